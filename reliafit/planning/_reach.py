"""Warns of answers that lie far outside the ages at which a model was fitted."""

from dataclasses import replace

import numpy as np

from reliafit._arrays import Floats
from reliafit._warnings import warn
from reliafit.base import RecurrentEventModel
from reliafit.exceptions import DataWarning, FitWarning
from reliafit.planning._costs import Costs

_FAR = 2.0  # times the oldest age in the training data
_CLEARLY_LESS = 0.9


def warn_if_beyond_the_data(model: RecurrentEventModel, age: float, what: str = "horizon") -> None:
    """Warn if a result rests on the model's form alone."""
    if model.result_.training is not None and age > _FAR * (
        oldest := model.result_.training.histories.end.max()
    ):
        clock = "age" if model.result_.training.histories.age_known else "time"
        warn(
            f"The {what} reaches {clock} {age:.4g}, far beyond the data, which end at "
            f"{oldest:.4g}. The result is an extrapolation, and its interval assumes that the "
            "model still holds.",
            DataWarning,
        )


def warn_if_it_pays_within_the_data(
    model: RecurrentEventModel, costs: Costs, intervals: Floats, rates: Floats
) -> None:
    """Warn if running to failure wins only because the hazard falls beyond the ages observed."""
    if (training := model.result_.training) is None:
        return
    oldest = float(training.histories.end.max())
    tried = np.where(intervals < oldest, rates, np.inf)
    without = replace(costs, horizon=oldest).rate(costs.process.params, None)
    if tried.min() < _CLEARLY_LESS * without:
        warn(
            f"PM does not pay in the long run only because the hazard is taken to stay low beyond "
            f"the data, which end at {oldest:.4g}. Up to there, an interval of about "
            f"{intervals[tried.argmin()]:.3g} does pay. Give the system's life as horizon.",
            FitWarning,
        )
