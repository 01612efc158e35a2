"""The jumps of a mean cumulative function, and the sums over systems behind its variance."""

from typing import Any, NamedTuple, Self

import numpy as np

from reliafit._arrays import Floats, Ints, owners
from reliafit.data import Histories, Spans
from reliafit.data._labels import listing
from reliafit.data._spans import locate, sums_before
from reliafit.descriptive._select import failures_of
from reliafit.exceptions import DataError


class Jumps(NamedTuple):
    """Each event's stretch at risk, size and place among the distinct `times`.

    Stretch j is at risk at ``times[first[j]:last[j]]``, and system i owns the stretches
    ``offsets[i]:offsets[i + 1]``.
    """

    times: Floats
    stretch: Ints
    size: Floats
    place: Ints
    offsets: Ints
    first: Ints
    last: Ints

    @classmethod
    def of(cls, histories: Histories, cause: Any, cost: bool, times: Floats | None = None) -> Self:
        """Pick the failures, and place them among their own times or among the given ones."""
        return cls.placed(histories.at_risk, *chosen_failures(histories, cause, cost), times)

    @classmethod
    def placed(
        cls, at_risk: Spans, system: Ints, age: Floats, size: Floats, times: Floats | None
    ) -> Self:
        """Place events, which come in order of system and age."""
        if times is None:
            times, place = np.unique(age, return_inverse=True)
        else:
            place = np.searchsorted(times, age)
        one_each = len(at_risk.start) == len(at_risk.offsets) - 1
        stretch = system if one_each else locate(at_risk, system, age)
        # A system is at risk after its entry; at it too, if that is 0 or it fails there.
        first = np.where(at_risk.start > 0, np.searchsorted(times, at_risk.start, "right"), 0)
        at_entry = place < first[stretch]
        first[stretch[at_entry]] = place[at_entry]
        last = np.searchsorted(times, at_risk.stop, "right")
        return cls(times, stretch, size, place, at_risk.offsets, first, last)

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
        own = np.bincount(self.stretch, self.size * weight[self.place], len(self.first))
        return np.add.reduceat(
            own - (expected[self.last] - expected[self.first]), self.offsets[:-1]
        )

    def variance(self, at_risk: Floats, rate: Floats) -> Floats:
        """Return at each time the sum of the systems' squared influences until then.

        A system at risk has the influence B - C, where C is common to all and B changes only at
        its own events. So running sums of B and B^2 do, in place of a table of systems x times.
        """
        common = np.append(0.0, np.cumsum(rate / at_risk))
        jump = self.size / at_risk[self.place]
        total = np.bincount(self.stretch, jump, len(self.first))
        gained = total - (common[self.last] - common[self.first])
        carried = np.zeros(len(total))
        if len(total) >= len(self.offsets):
            carried = sums_before(self.offsets, gained)
        opening = common[self.first] + carried
        after = np.cumsum(jump) + (opening - (np.cumsum(total) - total))[self.stretch]

        def at_risk_sum(power: int) -> Floats:
            rise = after**power - (after - jump) ** power
            entered = self.running(self.first, opening**power) + self.running(self.place, rise)
            return entered - self.running(self.last, (opening + total) ** power)

        current = at_risk_sum(2) - 2.0 * common[1:] * at_risk_sum(1) + at_risk * common[1:] ** 2
        resting = self.running(self.last, (carried + gained) ** 2)
        return np.maximum(current + resting - self.running(self.first, carried**2), 0.0)


def chosen_failures(histories: Histories, cause: Any, cost: bool) -> tuple[Ints, Floats, Floats]:
    """Return the system, the age and the size of each failure that a curve counts."""
    events, chosen = histories.events, failures_of(histories, cause)
    size, system = np.ones(chosen.sum()), owners(events.offsets)[chosen]
    if cost:
        if events.cost is None:
            raise DataError("The histories have no costs. Name their column with cost=.")
        size = events.cost[chosen]
        if np.isnan(size).any():
            missing = histories.ids[np.unique(system[np.isnan(size)])]
            raise DataError(f"A failure of system {listing(missing)} has no cost. Fill it in.")
    return system, events.time[chosen], size
