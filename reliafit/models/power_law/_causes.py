"""What the likelihood of a power law needs to know of each cause."""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints
from reliafit.data import Histories


class Failures(NamedTuple):
    """By cause: the number of failures, and the sum of the logs of their ages."""

    number: Floats
    log_age: Floats


def count_failures(histories: Histories, codes: Ints, n_causes: int) -> Failures:
    """Return the sufficient statistics of the failure times."""
    events = histories.events
    log_age = np.log(events.time[events.is_failure])
    if n_causes == 1:
        return Failures(np.array([float(len(log_age))]), np.array([log_age.sum()]))
    count = np.bincount(codes, minlength=n_causes).astype(float)
    return Failures(count, np.bincount(codes, log_age, n_causes).astype(float))
