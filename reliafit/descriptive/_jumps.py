"""The jumps of a mean cumulative function, and the sums over systems behind its variance."""

from typing import Any, NamedTuple, Self

import numpy as np

from reliafit._arrays import Floats, Ints, owners
from reliafit.data import Histories
from reliafit.data._labels import listing
from reliafit.descriptive._select import failures_of
from reliafit.exceptions import DataError


class Jumps(NamedTuple):
    """Each event's system, size and place among the distinct `times`.

    System i is at risk at ``times[first[i]:last[i]]``.
    """

    times: Floats
    system: Ints
    size: Floats
    place: Ints
    first: Ints
    last: Ints

    @classmethod
    def of(cls, histories: Histories, cause: Any, cost: bool, times: Floats | None = None) -> Self:
        """Pick the events, and place them among their own times or among the given ones."""
        events, chosen = histories.events, failures_of(histories, cause)
        size, system = np.ones(chosen.sum()), owners(events.offsets)[chosen]
        if cost:
            if events.cost is None:
                raise DataError("The histories have no costs. Name their column with cost=.")
            size = events.cost[chosen]
            if np.isnan(size).any():
                missing = histories.ids[np.unique(system[np.isnan(size)])]
                raise DataError(f"A failure of system {listing(missing)} has no cost. Fill it in.")
        if times is None:
            times, place = np.unique(events.time[chosen], return_inverse=True)
        else:
            place = np.searchsorted(times, events.time[chosen])
        # A system is at risk after its entry; at it too, if that is 0 or it fails there.
        first = np.where(histories.entry > 0, np.searchsorted(times, histories.entry, "right"), 0)
        at_entry = place < first[system]
        first[system[at_entry]] = place[at_entry]
        return cls(
            times, system, size, place, first, np.searchsorted(times, histories.end, "right")
        )

    def running(self, place: Ints, values: Floats | None = None) -> Floats:
        """Return, at each time, the sum of the values placed at or before it."""
        return np.bincount(place, values, len(self.times) + 1)[:-1].cumsum().astype(float)

    def rates(self) -> tuple[Floats, Floats]:
        """Return at each time the number at risk, and their mean jump."""
        at_risk = self.running(self.first) - self.running(self.last)
        return at_risk, np.bincount(self.place, self.size, len(self.times)) / np.maximum(at_risk, 1)

    def influence(self, weight: Floats, rate: Floats) -> Floats:
        """Return each system's sum over its times at risk of weight x (its jump - the mean)."""
        expected = np.append(0.0, np.cumsum(weight * rate))
        own = np.bincount(self.system, self.size * weight[self.place], len(self.first))
        return own - (expected[self.last] - expected[self.first])

    def variance(self, at_risk: Floats, rate: Floats) -> Floats:
        """Return at each time the sum of the systems' squared influences until then.

        A system at risk has the influence B - C, where C is common to all and B changes only at
        its own events. So running sums of B and B^2 do, in place of a table of systems x times.
        """
        common = np.append(0.0, np.cumsum(rate / at_risk))
        jump, opening = self.size / at_risk[self.place], common[self.first]
        total = np.bincount(self.system, jump, len(self.first))
        after = np.cumsum(jump) + (opening - (np.cumsum(total) - total))[self.system]
        closing = opening + total

        def at_risk_sum(power: int) -> Floats:
            rise = after**power - (after - jump) ** power
            entered = self.running(self.first, opening**power) + self.running(self.place, rise)
            return entered - self.running(self.last, closing**power)

        current = at_risk_sum(2) - 2.0 * common[1:] * at_risk_sum(1) + at_risk * common[1:] ** 2
        return np.maximum(
            current + self.running(self.last, (closing - common[self.last]) ** 2), 0.0
        )
