"""What the contract tests need: every estimator, quick settings, data for all, an adapter."""

import inspect
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.utils import assert_all_finite, column_or_1d

import reliafit
from reliafit import Histories
from reliafit.base import RecurrentEventModel

# Constructor settings that a model needs, or that make it quick. Most models need no entry.
QUICK_SETTINGS = {
    "MaskedSRP": {"n_sockets": 4},
    "MaskedSRPWeibull": {"n_sockets": 4},
    "ImprovementFactorRegressor": {"n_points": 128},
    "PLPFrailtyDPM": {"n_draws": 100, "n_warmup": 100, "n_chains": 2},
}

ESTIMATORS = [
    member
    for _, member in inspect.getmembers(reliafit, inspect.isclass)
    if issubclass(member, RecurrentEventModel) and member is not RecurrentEventModel
]


_PAGE = (Path(__file__).parents[1] / "docs" / "own-model.md").read_text("utf-8")
OWN_MODEL_CODE = _PAGE.split("```python\n")[1].split("```")[0]


def _model_from_the_manual():
    exec(OWN_MODEL_CODE, globals())
    return globals()["DamageModel"]


DamageModel = _model_from_the_manual()
WITH_OWN_MODEL = [*ESTIMATORS, DamageModel]


def quick_settings(cls):
    seed = {"random_state": 0} if "random_state" in inspect.signature(cls).parameters else {}
    return QUICK_SETTINGS.get(cls.__name__, {}) | seed


def build(cls, **settings):
    return cls(**quick_settings(cls) | settings)


@cache
def fleet_table(n_systems=60):
    """A log that suits every family: wear, periodic PM, short histories from new, no ties.

    Repairs remove 40% of the age and PM 60%; `load` raises the intensity, `site` does nothing.
    """
    rng, rows = np.random.default_rng(0), []
    for system in range(n_systems):
        load, end = rng.uniform(-1, 1), rng.uniform(6, 10)
        attributes = (load, ["north", "south", "west"][system % 3])
        time = age = 0.0
        for stop in [*np.arange(3.0, end, 3.0), end]:
            while True:
                reached = (age**2.5 + 3**2.5 * rng.exponential() / np.exp(0.7 * load)) ** 0.4
                if time + reached - age >= stop:
                    break
                time, age = time + reached - age, 0.6 * reached
                rows.append((system, time, "failure", *attributes))
            time, age = stop, 0.4 * (age + stop - time)
            rows.append((system, stop, "end" if stop == end else "pm", *attributes))
    return pd.DataFrame(rows, columns=["system", "time", "event", "load", "site"])


def fleet(time_unit=1.0):
    """X and the histories of `fleet_table`, with times multiplied by `time_unit`."""
    histories = Histories.from_frame(fleet_table().assign(time=lambda t: t["time"] * time_unit))
    return histories.attributes[["load"]], histories


def _histories_from_numbers(y):
    """A short history for each number, whose failures come later the larger the number is."""
    y = column_or_1d(y, dtype=float, warn=True)
    assert_all_finite(y, input_name="y")
    stretch = 2 + np.tanh(y)
    pattern, words = [1.0, 1.4, 1.7, 2.1, 2.8, 3.0], ["failure", "pm", *["failure"] * 3, "end"]
    n = len(stretch)
    log = {"system": np.repeat(np.arange(n), 6), "time": np.outer(stretch, pattern).ravel()}
    return Histories.from_frame(pd.DataFrame(log | {"event": words * n}))


def _n_rows(X):
    return (X.shape if hasattr(X, "shape") else np.asarray(X).shape)[0]


class NumericTarget:
    """Lets scikit-learn's checks, which know only a numeric y, drive an estimator."""

    def fit(self, X, y=None):
        return super().fit(X, None if y is None else _histories_from_numbers(y))

    def score(self, X, y=None):
        return float(self.score_samples(X, y).mean())

    def score_samples(self, X, y=None):
        y = np.zeros(_n_rows(X)) if y is None else y
        return super().score_samples(X, _histories_from_numbers(y))

    def predict(self, X):
        return super().predict(X, n_paths=32)

    def transform(self, X):
        return super().transform(X, histories=_histories_from_numbers(np.zeros(_n_rows(X))))

    def fit_transform(self, X, y=None):
        return self.fit(X, y).transform(X)


def with_numeric_target(cls):
    """The subclass of `cls` for scikit-learn's checks, put where pickle will look for it."""
    name = f"NumericTarget{cls.__name__}"
    globals()[name] = type(name, (NumericTarget, cls), {"__module__": __name__})
    return globals()[name](**quick_settings(cls))
