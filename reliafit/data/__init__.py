"""Event histories of repairable systems, and the ways to build them."""

from reliafit.data._coerce import as_histories, is_histories
from reliafit.data._histories import Histories
from reliafit.data._layout import FAILURE, Calendar, CovariatePaths, Events
from reliafit.data._reader import read_histories
from reliafit.data._record import SystemRecord
from reliafit.data._spans import Spans

__all__ = [
    "FAILURE",
    "Calendar",
    "CovariatePaths",
    "Events",
    "Histories",
    "Spans",
    "SystemRecord",
    "as_histories",
    "is_histories",
    "read_histories",
]
