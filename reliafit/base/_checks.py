"""Checks on the data that several model families need."""

from typing import Any

import numpy as np

from reliafit._arrays import owners
from reliafit._warnings import warn
from reliafit.data import Histories
from reliafit.data._labels import listing
from reliafit.data._rounding import coarse_step, describe_step
from reliafit.exceptions import DataError, DataWarning


def refuse_failure_when_new(histories: Histories) -> None:
    """Refuse a failure at age 0, for a hazard that can be 0 or infinite there."""
    events = histories.events
    if np.count_nonzero(events.time) == len(events.time):
        return
    at_zero = (events.time == 0.0) & events.is_failure
    if at_zero.any():
        systems = histories.ids[np.unique(owners(events.offsets)[at_zero])]
        raise DataError(
            f"System {listing(systems)} has a failure at age 0, where this model's hazard is 0 or "
            "infinite. Give it a small positive age, such as half the resolution of the log, or "
            "leave it out if the system was dead on arrival."
        )


def refuse_unsupported(process: Any, histories: Histories) -> None:
    """Refuse gaps, downtime and counts where a model has no likelihood for them."""
    if histories.periods is not None and not process.takes_counts:
        raise DataError(
            f"{process.name} needs the times of failures, and these were only counted by period. "
            "Use PowerLawProcess or VirtualAgeCoxModel."
        )
    if (lost := histories.not_at_risk) is not None and not process.takes_gaps:
        what = "downtime" if histories.unobserved is None else "several windows of observation"
        raise DataError(
            f"System {listing(histories.ids[np.unique(lost.system)])} has {what}, which "
            f"{process.name} cannot take. Use VirtualAgeCoxModel, PowerLawProcess or AndersenGill."
        )


def rounding_warnings(histories: Histories) -> list[str]:
    """Return a warning if the times lie on a coarse grid, and were not declared as rounded."""
    if (step := coarse_step(histories)) is None:
        return []
    return [
        f"The times of failure are {describe_step(histories, step)}, which is coarse beside the "
        "time between failures, and was taken as exact. Rounding can pass for wear. Read the log "
        f"with resolution='auto', or resolution={step:.6g}."
    ]


def warn_of_unknown_ages(histories: Histories) -> None:
    """Warn that a model with memory takes systems of unknown age as new when their records open."""
    if not histories.age_known:
        warn(
            "The systems' ages are unknown, but this model takes each as new when its record "
            "opens, which biases the estimates. A Poisson model (minimal repair) needs no such "
            "assumption, nor does a VirtualAgeCoxModel with a steady state, such as that of "
            "repair='perfect' or 'ara_inf'.",
            DataWarning,
        )


def warn_of_unseen_past(histories: Histories) -> None:
    """Warn that a model with memory takes the time that nobody watched as free of failures."""
    late, what, when = histories.entry > 0, "delayed entry", "before it"
    if histories.unobserved is not None:
        late[histories.unobserved.system] = True
        what, when = "delayed entry or gaps in its record", "while it was not observed"
    if late.any():
        warn(
            f"System {listing(histories.ids[late])} has {what}. This model assumes that there was "
            f"no failure {when}; VirtualAgeCoxModel(unseen='integrate'), and a Poisson model "
            "(minimal repair), need no such assumption.",
            DataWarning,
        )
