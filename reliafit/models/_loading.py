"""Reads saved models."""

import os
from importlib import import_module
from typing import Any

from reliafit.base import RecurrentEventModel
from reliafit.base._archive import MALFORMED, MAX_BYTES, damaged, read_archive
from reliafit.base._saving import restore_model
from reliafit.exceptions import DataError
from reliafit.models.andersen_gill import AndersenGill
from reliafit.models.improvement import ImprovementFactorRegressor
from reliafit.models.masked import MaskedSRP, MaskedSRPWeibull
from reliafit.models.power_law import PLPFrailtyDPM, PowerLawProcess
from reliafit.models.virtual_age import VirtualAgeCoxModel

_MODELS = (
    AndersenGill,
    ImprovementFactorRegressor,
    MaskedSRP,
    MaskedSRPWeibull,
    PLPFrailtyDPM,
    PowerLawProcess,
    VirtualAgeCoxModel,
)


def load_model(
    path: str | os.PathLike[str],
    *,
    model_class: type[RecurrentEventModel] | None = None,
    max_bytes: int = MAX_BYTES,
) -> Any:
    """Read a model or a forecaster that ``save`` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path
        The file.
    model_class : type, optional
        The class, if the model is one of your own: a file never causes an import.
    max_bytes : int, default=2**32
        The most that the file may unpack to.

    Returns
    -------
    model
        It gives the same scores, predictions and seeded samples as the one that was saved.

    Raises
    ------
    DataError
        If the file is damaged, of another kind, or from a newer release.

    See Also
    --------
    reliafit.base.RecurrentEventModel.save : Writes the file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from reliafit import PowerLawProcess, load_model
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.reliafit")
    ...     _ = PowerLawProcess.from_params({"scale": 100, "shape": 2}).save(path)
    ...     float(load_model(path).params_["shape"])
    2.0
    """
    contents = read_archive(path, max_bytes)
    classes: list[type] = [*_MODELS, *filter(None, [model_class])]
    known = {cls.__name__: cls for cls in classes}

    def class_of(name: object) -> Any:
        if name not in known:
            raise DataError(
                f"{path} holds a model of class {name!r}. Pass that class as model_class=."
            )
        return known[name]

    try:
        if (name := str(contents.get("class"))) == "FleetForecaster":
            # The forecaster lies in a higher layer, and is needed only for its own files.
            forecaster = import_module("reliafit.planning").FleetForecaster
            saving = import_module("reliafit.planning._saving")
            return saving.restore_forecaster(forecaster, contents, class_of)
        if model_class is not None:
            known = {model_class.__name__: model_class}
        return restore_model(class_of(name), contents)
    except DataError:
        raise
    except MALFORMED as error:
        raise damaged(path, error) from None
