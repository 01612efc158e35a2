"""Finds the virtual ages among which a baseline's knots are placed."""

from collections.abc import Callable, Mapping

import numpy as np

from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit.base._causes import cause_codes
from reliafit.baselines.transform import BaselineTransform
from reliafit.data._fleet import Fleet
from reliafit.exceptions import DataError
from reliafit.inference.parameters import ParameterSpace, checked_values
from reliafit.models.virtual_age._ages import STEADY
from reliafit.models.virtual_age._complete import lacks_failures
from reliafit.models.virtual_age._objectives import objective_for
from reliafit.models.virtual_age._process import VirtualAgeProcess
from reliafit.models.virtual_age._search import LARGE_FLEET
from reliafit.models.virtual_age._unseen_objective import UnseenPastObjective

_SAMPLE_FAILURES = 2000
_CLEAR_GAIN = 8.0  # in AIC, as the stepwise search asks of any effect
_CLEAR_WEAR = 1.25  # Above this shape, gaps are too regular for minimal repair to be a rival.

# aic_of(fleet, ages, minimal) fits the model with knots among these ages; `minimal` sets repair.
Trial = Callable[[Fleet, Floats, bool], float]


def ages_for_knots(
    weibull: VirtualAgeProcess, fleet: Fleet, fixed: Mapping[str, float], aic_of: Trial | None
) -> Floats:
    """Return the ages at failure under a Weibull fit, or under minimal repair if that does as well.

    A Weibull can mistake bursts of failures for a repair effect. Its ages are then all small, and
    knots among them would keep a flexible baseline from finding that the true rho is near 0.
    """
    ages, params = _pilot(weibull, fleet, fixed)
    repair, shapes = (
        weibull.maintenance.effects[0],
        (params[f"shape{s}"] for s in weibull.structure.suffixes),
    )
    estimated = repair.rho is None and not any(name.startswith("repair_rho") for name in fixed)
    if aic_of is None or not estimated or repair.on_intensity or repair.growth != STEADY:
        return ages
    if min(shapes) > _CLEAR_WEAR or lacks_failures(weibull.completed(fleet)):
        return ages
    rhos = [f"repair_rho{suffix}" for suffix in weibull.structure.suffixes]
    if not any(params[name] for name in rhos):
        return ages
    rival = _pilot(weibull, fleet, {**fixed, **dict.fromkeys(rhos, 0.0)})[0]
    stride = min(len(ages) // _SAMPLE_FAILURES, len(fleet) // 20)
    sample = fleet[::stride] if len(ages) > LARGE_FLEET and stride > 1 else fleet
    try:
        to_beat = aic_of(sample, ages, False) + _CLEAR_GAIN
        # A fit under minimal repair is quick, and often settles it.
        kept = all(aic_of(sample, rival, minimal) > to_beat for minimal in (True, False))
    except DataError:  # If the whole fit cannot be made either, it says why.
        return ages
    return ages if kept else rival


def _pilot(
    process: VirtualAgeProcess, fleet: Fleet, fixed: Mapping[str, float]
) -> tuple[Floats, Params]:
    """Return the virtual ages at failure under a process that is fitted without covariates.

    Also return its parameters.
    """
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
        return ages[0], fitted.params
    causes = cause_codes(plain.histories, process.structure.groups, process.causes)
    return np.array(ages)[causes, np.arange(len(causes))], fitted.params
