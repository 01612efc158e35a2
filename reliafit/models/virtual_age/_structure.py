"""What a virtual age model is made of, apart from the values of its parameters."""

from dataclasses import dataclass, field

import numpy as np

from reliafit._arrays import Floats, frozen
from reliafit._parameter import Variance
from reliafit._transform import Link, ParameterTransform
from reliafit.base._causes import OTHER
from reliafit.baselines import Baseline
from reliafit.data import FAILURE, Histories
from reliafit.data._risk_intervals import IGNORED, Records, records_of
from reliafit.models.virtual_age._effects import Maintenance
from reliafit.models.virtual_age._reduced_limits import RisingTransform, require_reducible
from reliafit.models.virtual_age._terms import Levels
from reliafit.terms import Term

_VARIANCE = Link(Variance("frailty_variance", closed=True), "identity", 0.5, 0.0, 1e4, 1.0)


@dataclass(frozen=True)
class Structure:
    """The baseline and the effects, which each cause has a copy of, and what the causes share.

    `groups` maps each cause in the log to the one of the model that it counts as. It is empty
    for a model that does not tell causes apart. `searched` says that the date of a change was
    taken from the data.
    """

    baseline: Baseline
    maintenance: Maintenance
    terms: tuple[Term, ...] = ()
    frailty: bool = False
    groups: dict[str, str] = field(default_factory=dict)
    searched: bool = False

    def __post_init__(self) -> None:
        if self.maintenance.reduces_intensity:
            require_reducible(self.baseline, self.maintenance)

    @property
    def causes(self) -> tuple[str, ...]:
        """The causes that the model tells apart."""
        return tuple(dict.fromkeys(self.groups.values()))

    @property
    def suffixes(self) -> list[str]:
        """The ending of the names of each cause's parameters."""
        return [f"_{cause}" for cause in self.causes] if self.groups else [""]

    def transforms(self, typical_age: float) -> list[ParameterTransform]:
        """Return each cause's baseline and effects, then the terms, then the frailty's variance."""
        blocks: list[ParameterTransform] = []
        for suffix in self.suffixes:
            if self.maintenance.reduces_intensity:
                blocks.append(RisingTransform(self.baseline, typical_age, suffix))
            else:
                blocks.append(self.baseline.transform(typical_age, suffix))
            blocks += self.maintenance.with_suffix(suffix).links()
        blocks += map(Levels, self.terms)
        return blocks + [_VARIANCE] * self.frailty

    def records(self, histories: Histories, q: int, origin: Floats | None = None) -> Records:
        """Return the records as cause q sees them: other failures are events that do nothing."""
        actions = self.maintenance.actions(histories.pm_kinds)
        if not self.groups:
            return records_of(histories, actions, origin)
        own = [self.groups.get(name, OTHER) == self.causes[q] for name in histories.causes]
        events = histories.events
        other = (events.kind == FAILURE) & ~np.array([*own, False])[events.cause]
        kind = frozen(np.where(other, len(histories.pm_kinds), events.kind), np.int32)
        actions = frozen([*actions, IGNORED], np.int64)
        return records_of(histories, actions, origin)._replace(kind=kind)
