"""Picks the likelihood that suits what a log saw: whole records, parts of them, or counts."""

from collections.abc import Mapping

import numpy as np

from reliafit._arrays import Floats
from reliafit.base._causes import cause_codes
from reliafit.base._counts import maximize_from
from reliafit.baselines.transform import BaselineTransform
from reliafit.data._fleet import Fleet
from reliafit.inference.estimate import Estimate
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace, checked_values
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
    fleet = process.with_params(space.fixed).completed(fleet)
    if lacks_failures(fleet):
        return UnseenPastObjective(process, fleet, space)
    if fleet.histories.periods is not None and process.counts_are_exact():
        return CountsObjective(process, fleet, space)
    return VirtualAgeObjective(process, fleet, space)


def pilot_ages(process: VirtualAgeProcess, fleet: Fleet, fixed: Mapping[str, float]) -> Floats:
    """Return the virtual ages at failure under a process that is fitted without covariates."""
    transforms = process.structure.transforms(fleet.typical_age())
    links = [each for each in transforms if not isinstance(each, BaselineTransform)]
    names = {name for link in links for name in link.names}
    known = checked_values({k: v for k, v in dict(fixed).items() if k in names}, links, "fixed")
    plain = Fleet(fleet.histories.replace(paths=None), fleet.X[:, :0], ())
    objective = objective_for(process, plain, ParameterSpace(transforms, known))
    if isinstance(objective, UnseenPastObjective):
        objective = objective.pilot()
    plain, fitted = objective.fleet, objective.process.with_params(objective.maximize().params)
    ages = list(fitted.conditional(plain, plain.failures()).state.values())
    if not process.causes:
        return ages[0]
    causes = cause_codes(plain.histories, process.structure.groups, process.causes)
    return np.array(ages)[causes, np.arange(len(causes))]
