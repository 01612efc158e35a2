"""One system of a `Histories`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from reliafit._arrays import Floats

if TYPE_CHECKING:
    from reliafit.data._histories import Histories


@dataclass(frozen=True, eq=False, slots=True)
class SystemRecord:
    """One system, as given by ``histories[i]``.

    It has no length, so that numpy keeps it whole in an object array.

    Attributes
    ----------
    id : int or str
        Label of the system.
    entry, end : float
        Ages at which observation starts and stops.
    n_failures : int
        Number of failures.
    failure_stopped : bool
        Whether observation stopped because of the last failure.
    source : Histories
        The histories that hold the system.
    position : int
        Its position in `source`.
    """

    id: Any
    entry: float
    end: float
    n_failures: int
    failure_stopped: bool
    source: Histories = field(repr=False)
    position: int = field(repr=False)

    @property
    def failure_times(self) -> Floats:
        """Ages at the failures."""
        return self._times(failures=True)

    @property
    def pm_times(self) -> Floats:
        """Ages at the preventive maintenances."""
        return self._times(failures=False)

    def _times(self, *, failures: bool) -> Floats:
        events = self.source.events
        rows = slice(events.offsets[self.position], events.offsets[self.position + 1])
        own = events._replace(kind=events.kind[rows])
        return events.time[rows][own.is_failure if failures else own.is_pm]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SystemRecord):
            return NotImplemented
        return self.source[[self.position]] == other.source[[other.position]]
