"""Which causes get parameters of their own, and what the likelihood needs to know of each."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints
from reliafit.data import Histories

OTHER = "other"


def group_causes(histories: Histories, min_failures: float) -> dict[str, str]:
    """Map each cause that occurs to itself, or to `OTHER` if rare. Empty if all are pooled."""
    cause = histories.events.cause
    counts = np.bincount(cause[cause >= 0], minlength=len(histories.causes))
    present = {name: int(n) for name, n in zip(histories.causes, counts, strict=True) if n}
    pooled = [name for name, n in present.items() if n < min_failures]
    if not pooled:
        return {name: name for name in present}
    if OTHER in present and OTHER not in pooled:
        pooled.append(OTHER)
    rest = sorted((name for name in present if name not in pooled), key=present.__getitem__)
    if rest and sum(present[name] for name in pooled) < min_failures:
        pooled.append(rest.pop(0))
    return {name: OTHER if name in pooled else name for name in present} if rest else {}


class Failures(NamedTuple):
    """By cause: the number of failures, and the sum of the logs of their ages."""

    number: Floats
    log_age: Floats


def cause_codes(histories: Histories, groups: Mapping[str, str], causes: tuple[str, ...]) -> Ints:
    """Return the position in `causes` of each failure's cause."""
    events = histories.events
    codes = [causes.index(groups[name]) if name in groups else 0 for name in histories.causes]
    return np.array([*codes, 0])[events.cause[events.is_failure]]


def count_failures(histories: Histories, codes: Ints, n_causes: int) -> Failures:
    """Return the sufficient statistics of the failure times."""
    events = histories.events
    log_age = np.log(events.time[events.is_failure])
    if n_causes == 1:
        return Failures(np.array([float(len(log_age))]), np.array([log_age.sum()]))
    count = np.bincount(codes, minlength=n_causes).astype(float)
    return Failures(count, np.bincount(codes, log_age, n_causes).astype(float))
