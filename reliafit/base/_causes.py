"""Which causes get parameters of their own."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from reliafit._arrays import Ints
from reliafit.data import Histories

OTHER = "other"


def check_min_failures(value: Any) -> None:
    """Refuse a bad setting of ``min_cause_failures``."""
    if not isinstance(value, Real) or not float(value) >= 0:
        raise ValueError(f"min_cause_failures is {value!r}; give a number from 0.")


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


def cause_codes(histories: Histories, groups: Mapping[str, str], causes: tuple[str, ...]) -> Ints:
    """Return the position in `causes` of each failure's cause."""
    events = histories.events
    codes = [causes.index(groups[name]) if name in groups else 0 for name in histories.causes]
    return np.array([*codes, 0])[events.cause[events.is_failure]]
