"""Picks the failures that a descriptive tool looks at."""

from typing import Any

from reliafit._arrays import Flags
from reliafit.data import Histories
from reliafit.data._labels import label_text, listing
from reliafit.exceptions import DataError


def failures_of(histories: Histories, cause: Any) -> Flags:
    """Flag the events that are failures of this cause; of any cause for None."""
    if cause is None:
        return histories.events.is_failure
    if label_text(cause) not in histories.causes:
        known = f"Choose one of {listing(histories.causes)}" if histories.causes else "Leave it out"
        raise DataError(f"The histories have no cause {cause!r}. {known}.")
    return histories.events.cause == histories.causes.index(label_text(cause))
