"""What a saved forecaster holds: its settings, its record, and each model as if saved alone."""

import os
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from reliafit.base import RecurrentEventModel
from reliafit.base._archive import write_archive
from reliafit.base._saving import restore_model, saved_contents
from reliafit.planning._scores import Backtest


def _plain(model: Any) -> RecurrentEventModel:
    if not isinstance(model, RecurrentEventModel):
        raise ValueError(
            f"A forecaster that holds a {type(model).__name__} cannot be saved, since the file "
            "holds no code. Put the Pipeline's steps before the forecaster, or use joblib.dump."
        )
    return model


def _each_model(given: Any, convert: Callable[[Any], Any]) -> Any:
    """Convert the models in the setting ``estimators``, which keeps its form."""
    if given is None or isinstance(given, Mapping):
        return given and {name: convert(each) for name, each in given.items()}
    return [
        (each[0], convert(each[1])) if isinstance(each, tuple) else convert(each) for each in given
    ]


def save_forecaster(forecaster: Any, seed: int, path: str | os.PathLike[str]) -> None:
    """Write a fitted forecaster."""
    settings, record = forecaster.get_params(deep=False), forecaster.backtest_
    settings["estimators"] = _each_model(
        settings["estimators"],
        lambda each: [type(each).__name__, _plain(each).get_params(deep=False)],
    )
    if hasattr(settings["horizon"], "isoformat"):
        settings["horizon"] = settings["horizon"].isoformat()
    attributes = {k: v for k, v in vars(forecaster).items() if k[-1] == "_" and k[0] != "_"}
    attributes["estimators_"] = _each_model(
        forecaster.estimators_, lambda each: saved_contents(_plain(each))
    )
    attributes["backtest_"] = record and {f.name: getattr(record, f.name) for f in fields(record)}
    write_archive(
        path,
        {
            "class": "FleetForecaster",
            "settings": settings,
            "attributes": attributes,
            "seed": seed,
        },
    )


def restore_forecaster(
    cls: Any, contents: Mapping[str, Any], class_of: Callable[[str], Any]
) -> Any:
    """Return the forecaster that `save_forecaster` described."""
    settings, saved = contents["settings"], contents["attributes"]
    given = _each_model(settings["estimators"], lambda each: class_of(each[0])(**each[1]))
    forecaster = cls(**settings | {"estimators": given})
    vars(forecaster).update({k: v for k, v in saved.items() if k[-1] == "_" and k[0] != "_"})
    forecaster.estimators_ = _each_model(
        saved["estimators_"], lambda each: restore_model(class_of(each["class"]), each)
    )
    forecaster.backtest_ = saved["backtest_"] and Backtest(**saved["backtest_"])
    vars(forecaster).update(_seed=int(contents["seed"]), _adjustments={})
    return forecaster
