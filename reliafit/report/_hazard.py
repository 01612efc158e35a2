"""How the chosen model's hazard changes with age, and how sure that is."""

from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats
from reliafit.base._causes import cause_codes, group_causes
from reliafit.baselines import get_baseline
from reliafit.baselines.transform import without_suffix
from reliafit.evaluation._candidates import is_virtual_age
from reliafit.models import MaskedSRP, PLPFrailtyDPM
from reliafit.report._words import LEVEL

_N_DRAWS = 256
_SHARES = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98])  # of the failures
_CLEAR = 2.58  # standard errors, for a test at 1%
_LEAST_CHANGE = np.log(1.15)  # Beside another phase, a smaller change is not worth a name.


class Phase(NamedTuple):
    """Two ages, and the hazard at the later over that at the earlier, with its range."""

    start: float
    stop: float
    ratio: tuple[float, float, float]


class Hazard(NamedTuple):
    """One cause's log hazard at some ages: the estimate, and a row for each draw."""

    cause: str | None
    ages: Floats
    estimate: Floats
    draws: Floats
    typical: Floats

    def phase(self, start: float, stop: float) -> Phase:
        """Return the change between the ages of the grid that are nearest to two."""
        i, j = (int(np.abs(np.log(self.ages / age)).argmin()) for age in (start, stop))
        limits = np.quantile(
            self.draws[:, j] - self.draws[:, i], [0.5 - LEVEL / 2, 0.5 + LEVEL / 2]
        )
        estimate, lower, upper = np.exp(
            np.clip([self.estimate[j] - self.estimate[i], *limits], -700, 700)
        ).tolist()
        return Phase(float(self.ages[i]), float(self.ages[j]), (estimate, lower, upper))

    def middle(self) -> Phase:
        """Return the change over the ages at which the middle 80% of the failures came."""
        return self.phase(self.typical[1], self.typical[-2])

    def _is_clear(self, i: int, j: int, sign: int) -> bool:
        change = self.draws[:, j] - self.draws[:, i]
        low, high = np.quantile(change, [0.16, 0.84])
        return bool(
            sign * (self.estimate[j] - self.estimate[i])
            > max(_CLEAR * 0.5 * (high - low), _LEAST_CHANGE)
        )

    def is_clear(self, phase: Phase) -> bool:
        """Tell whether a change is more than chance explains, at 1%."""
        i, j = self.ages.searchsorted([phase.start, phase.stop])
        return self._is_clear(i, j, 1 if phase.ratio[0] > 1.0 else -1)

    def course(self) -> tuple[str, list[Phase]]:
        """Name the shape of a hazard that is known not to be constant, and give its phases."""
        places = self.ages.searchsorted(self.typical)
        low = places[self.estimate[places].argmin()]
        falls, rises = self._is_clear(places[0], low, -1), self._is_clear(low, places[-1], 1)
        if falls and rises:
            return "bathtub", [
                self.phase(self.typical[0], self.ages[low]),
                self.phase(self.ages[low], self.typical[-1]),
            ]
        middle = self.middle()
        if rises and middle.ratio[0] <= 1.0:  # The rise comes late.
            middle = self.phase(self.ages[low], self.typical[-1])
        return "rising" if middle.ratio[0] > 1.0 else "falling", [middle]


def _ages_at_failure(model: Any) -> list[Floats]:
    """Return the ages on which the hazard acts, at each cause's failures."""
    fleet, process = (
        model.result_.training[:: -(-len(model.result_.training) // 2000)],
        model.process_,
    )
    fleet = fleet if fleet.total_failures >= 200 else model.result_.training
    failures, causes = fleet.failures(), model.causes_ or [None]
    ages = [failures.time] * len(causes)
    if is_virtual_age(model) and (
        model.repair != "minimal" or (model.pm_kinds_ and model.pm is not None)
    ):
        state = process.conditional(fleet, failures).state
        ages = [state[name] for name in process.state_names[: len(causes)]]
    if len(causes) > 1:
        groups = group_causes(model.result_.training.histories, model.min_cause_failures)
        codes = cause_codes(fleet.histories, groups, model.causes_)
        ages = [own[codes == k] if np.sum(codes == k) > 4 else own for k, own in enumerate(ages)]
    return [own[own > 0] if (own > 0).any() else fleet.histories.end for own in ages]


def hazards(model: Any) -> list[Hazard]:
    """Return the hazard of each cause; of one component for a masked model."""
    baseline = getattr(model, "baseline_", None) or get_baseline(
        getattr(model, "baseline", "weibull")
    )
    result, found = model.result_, []
    draws = [result.params, *result.draw(_N_DRAWS, np.random.default_rng(0))]
    for cause, ages in zip(model.causes_ or [None], _ages_at_failure(model), strict=True):
        typical = np.quantile(ages, _SHARES)
        if isinstance(model, MaskedSRP) or typical[1] > 0.5 * typical[-2]:
            typical[:2] = np.minimum(typical[:2], 0.5 * typical[-2])
        grid = np.union1d(np.linspace(typical[0], typical[-1], 40), typical)
        rows = []
        for params in draws:
            own = dict(without_suffix(params, "" if cause is None else f"_{cause}"))
            if isinstance(model, PLPFrailtyDPM):
                own["scale"] = model.reference_time_ * own["expected_failures"] ** (
                    -1.0 / own["shape"]
                )
            rows.append(baseline.log_hazard(grid, own))
        logs = np.nan_to_num(np.array(rows), nan=0.0, posinf=700.0, neginf=-700.0)
        found.append(Hazard(cause, grid, logs[0], logs[1:], typical))
    return found
