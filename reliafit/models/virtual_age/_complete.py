"""Records that include what nobody saw: the PM, and perhaps one draw of the failures."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeGuard

from reliafit._arrays import Floats
from reliafit.data._fleet import Fleet


@dataclass(frozen=True)
class CompletedFleet(Fleet):
    """A fleet whose records need not start at time 0.

    Attributes
    ----------
    origin : ndarray
        The time at which each system counts as new.
    lacks_failures : bool
        Whether the unseen failures are still to be integrated over.
    later : ndarray of shape (n_systems, 2), optional
        A number of failures and a cumulative intensity that simulations add to each record's own
        when they draw its frailty.
    """

    origin: Floats
    lacks_failures: bool = False
    later: Floats | None = None

    def __getitem__(self, systems: Any) -> Self:
        later = None if self.later is None else self.later[systems]
        return replace(super().__getitem__(systems), origin=self.origin[systems], later=later)


def origin_of(fleet: Fleet) -> Floats | None:
    """Return the times at which the systems were new, unless these are 0."""
    return fleet.origin if isinstance(fleet, CompletedFleet) else None


def lacks_failures(fleet: Fleet) -> TypeGuard[CompletedFleet]:
    """Tell whether a fleet has unseen failures that are still to be integrated over."""
    return isinstance(fleet, CompletedFleet) and fleet.lacks_failures
