"""The stretch of the calendar that a dated log covers."""

import numpy as np

from reliafit.data._histories import Histories

_TOGETHER = 0.1  # Systems start together if their dates span less than this share of the log.


def period(histories: Histories) -> tuple[np.datetime64, np.datetime64]:
    """Return the first and last dates on which some system of a dated log was observed."""
    calendar, watched = histories.calendar, histories.end > histories.entry
    assert calendar is not None
    first, last = calendar.dates(histories.entry), calendar.dates(histories.end)
    return first[watched].min(), last[watched].max()


def start_together(histories: Histories) -> bool:
    """Tell whether the log has dates, and its systems entered service at about the same one."""
    if histories.calendar is None:
        return False
    first, last = period(histories)
    return bool(np.ptp(histories.calendar.in_service) < _TOGETHER * (last - first))
