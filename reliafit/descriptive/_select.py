"""Picks the failures that a descriptive tool looks at."""

from typing import Any

from reliafit._arrays import Flags
from reliafit._warnings import warn
from reliafit.data import Histories
from reliafit.data._labels import label_text, listing
from reliafit.data._rounding import spread
from reliafit.exceptions import DataError, DataWarning


def failures_of(histories: Histories, cause: Any) -> Flags:
    """Flag the events that are failures of this cause; of any cause for None."""
    if cause is None:
        return histories.events.is_failure
    if label_text(cause) not in histories.causes:
        known = f"Choose one of {listing(histories.causes)}" if histories.causes else "Leave it out"
        raise DataError(f"The histories have no cause {cause!r}. {known}.")
    return histories.events.cause == histories.causes.index(label_text(cause))


def with_times(histories: Histories, what: str) -> Histories:
    """Spread rounded or counted failures, and warn that the times of counted ones are made up."""
    if histories.periods is not None and not histories.is_spread:
        warn(
            f"The failures were only counted by period. {what} rests on times that are spread at "
            "random over each period. PowerLawProcess fits counts exactly.",
            DataWarning,
        )
    return spread(histories)
