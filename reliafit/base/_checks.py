"""Checks on the data that several model families need."""

import numpy as np

from reliafit._arrays import owners
from reliafit._warnings import warn
from reliafit.data import Histories
from reliafit.data._labels import listing
from reliafit.exceptions import DataError, DataWarning


def refuse_failure_when_new(histories: Histories) -> None:
    """Refuse a failure at age 0, for a hazard that can be 0 or infinite there."""
    events = histories.events
    at_zero = (events.time == 0.0) & events.is_failure
    if at_zero.any():
        systems = histories.ids[np.unique(owners(events.offsets)[at_zero])]
        raise DataError(
            f"System {listing(systems)} has a failure at age 0, where this model's hazard is 0 or "
            "infinite. Give it a small positive age, such as half the resolution of the log, or "
            "leave it out if the system was dead on arrival."
        )


def warn_of_unknown_ages(histories: Histories) -> None:
    """Warn that a model with memory takes systems of unknown age as new when their records open."""
    if not histories.age_known:
        warn(
            "The systems' ages are unknown, but this model takes each as new when its record "
            "opens, which biases the estimates. A Poisson model (minimal repair, and no effect of "
            "PM) needs no such assumption.",
            DataWarning,
        )


def warn_of_unseen_past(histories: Histories) -> None:
    """Warn that a model with memory takes the time before a delayed entry as free of failures."""
    if histories.entry.any():
        warn(
            f"System {listing(histories.ids[histories.entry > 0])} has delayed entry. This model "
            "assumes that there was no failure before it; a Poisson model (minimal repair) needs "
            "no such assumption.",
            DataWarning,
        )
