"""Warns of answers that lie far outside the ages at which a model was fitted."""

from reliafit._warnings import warn
from reliafit.base import RecurrentEventModel
from reliafit.exceptions import DataWarning

_FAR = 2.0  # times the oldest age in the training data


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
