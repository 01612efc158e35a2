"""Picks the likelihood that suits what a log saw: whole records, parts of them, or counts."""

from reliafit._arrays import Floats
from reliafit.base._counts import maximize_from
from reliafit.data._fleet import Fleet
from reliafit.inference.estimate import Estimate
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.models.virtual_age._complete import lacks_failures
from reliafit.models.virtual_age._objective import VirtualAgeObjective
from reliafit.models.virtual_age._process import VirtualAgeProcess
from reliafit.models.virtual_age._unseen_objective import UnseenPastObjective


class CountsObjective(VirtualAgeObjective):
    """The likelihood of counts by period, whose fit starts from that of their spread times."""

    values, total = Objective.values, Objective.total
    by_system, derivatives = Objective.by_system, Objective.derivatives

    def _maximum(self, near: Floats | None) -> Estimate:
        spread = VirtualAgeObjective(self.process, self.fleet, self.space)
        return maximize_from(self, spread._maximum(near))

    def _like(self, process: VirtualAgeProcess, space: ParameterSpace) -> VirtualAgeObjective:
        return CountsObjective(process, self.fleet, space)


def objective_for(
    process: VirtualAgeProcess, fleet: Fleet, space: ParameterSpace
) -> VirtualAgeObjective:
    """Return the likelihood of a fleet under a process."""
    fleet = (process.with_params(space.fixed) if space.fixed else process).completed(fleet)
    if lacks_failures(fleet):
        return UnseenPastObjective(process, fleet, space)
    if fleet.histories.periods is not None and process.counts_are_exact():
        return CountsObjective(process, fleet, space)
    return VirtualAgeObjective(process, fleet, space)
