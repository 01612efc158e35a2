"""A Poisson process whose rate steps at the knots, and wherever a covariate does."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from reliafit._arrays import Floats, Ints, frozen, owners
from reliafit._jit import helper
from reliafit.base._checks import refuse_failure_when_new
from reliafit.base._process import Intensity, Process
from reliafit.baselines import Piecewise
from reliafit.data import Events, Spans
from reliafit.data._fleet import Ages, Fleet
from reliafit.data._spans import complement, elapsed
from reliafit.models.andersen_gill._steps import knots_and_rates
from reliafit.simulation.sample_paths import (
    SamplePath,
    draw_exponential,
    later,
    record_failure,
    simulation_kernel,
)
from reliafit.simulation.spec import SimulationSpec


class _Risks(NamedTuple):
    """Each system's factor on the baseline, which holds from `time` until its next row."""

    offsets: Ints
    time: Floats
    log_risk: Floats


class _Sampler(NamedTuple):
    knots: Floats
    rates: Floats
    risks: _Risks


@helper
def _simulate(model: _Sampler, path: SamplePath) -> None:
    knots, risks = model.knots, model.risks
    row, last_row = risks.offsets[path.system], risks.offsets[path.system + 1] - 1
    now, piece, left = path.start, 0, draw_exponential(path)
    while True:
        while piece < len(knots) and knots[piece] <= now:
            piece += 1
        while row < last_row and risks.time[row + 1] <= now:
            row += 1
        change = knots[piece] if piece < len(knots) else math.inf
        change = min(change, risks.time[row + 1]) if row < last_row else change
        rate = model.rates[piece] * math.exp(risks.log_risk[row])
        while change == math.inf or left <= rate * (change - now):
            now = later(path, now, left / rate)
            if not record_failure(path, now, -1):
                return
            left = draw_exponential(path)
        if change >= path.end:
            return
        now, left = max(now, change), left - rate * max(change - now, 0.0)


_simulate_paths = simulation_kernel(_simulate)


class ProportionalRates(Process):
    """The rate h(t) exp(coef'x(t)), which neither repairs nor PM change."""

    takes_gaps = True

    def baseline(self) -> tuple[Piecewise, dict[str, float]]:
        """Return h, and its own parameters."""
        knots, rates = knots_and_rates(self.params)
        if not len(knots):
            knots, rates = np.array([self.params["scale"]]), rates.repeat(2)
        baseline = Piecewise(knots.tolist())
        return baseline, dict(zip(baseline.intercepts, rates.tolist(), strict=True))

    def _risks(self, fleet: Fleet) -> _Risks:
        paths, log_risk = fleet.histories.paths, self.log_risk(fleet)
        offsets: Ints = np.arange(len(fleet) + 1)
        time = frozen(np.zeros(len(fleet)))
        if paths.names:
            offsets, time = paths.offsets, paths.time.copy()
            time[offsets[:-1]] = 0.0
            of_paths = fleet.path_log_risk(self.params, self.centre)
            log_risk = frozen(log_risk[owners(offsets)] + of_paths)
        return _Risks(frozen(offsets, np.int64), frozen(time), frozen(log_risk))

    def check(self, fleet: Fleet) -> None:
        refuse_failure_when_new(fleet.histories)

    def intensity(self, fleet: Fleet, ages: Ages, after: bool = False) -> Intensity:
        found, lost = self._from_entry(fleet, ages, after), fleet.histories.not_at_risk
        if lost is not None:
            limits = (Ages(lost.offsets, each) for each in lost[1:])
            start, stop = (self._from_entry(fleet, each, False).compensator for each in limits)
            # On the scale of the compensator, the stretches at risk are stretches again.
            ends = np.zeros(len(fleet)), np.full(len(fleet), np.inf)
            at_risk = complement(Spans(lost.offsets, start, stop), *ends)
            found.compensator = elapsed(at_risk, ages.system, found.compensator)
        return found

    def _from_entry(self, fleet: Fleet, ages: Ages, after: bool) -> Intensity:
        (baseline, rates), risks, system = self.baseline(), self._risks(fleet), ages.system
        owner, row, risk = owners(risks.offsets), system, np.exp(risks.log_risk)
        opened = np.maximum(risks.time, fleet.histories.entry[owner])
        at_opening, before = baseline.cumulative_hazard(opened, rates), np.zeros(len(owner))
        if len(owner) > len(fleet):
            # Complex numbers are ordered by their real part, then their imaginary part.
            keys, wanted = owner + 1j * risks.time, system + 1j * ages.time
            row = keys.searchsorted(wanted, "right" if after else "left") - 1
            row = np.maximum(row, risks.offsets[system])
            before[1:] = risk[:-1] * np.diff(at_opening)
            before[risks.offsets[:-1]] = 0.0
            before[:] = pd.Series(before).groupby(owner).cumsum().to_numpy()
        since = np.maximum(baseline.cumulative_hazard(ages.time, rates) - at_opening[row], 0.0)
        log_rate = baseline.log_hazard(
            np.nextafter(ages.time, np.inf) if after else ages.time, rates
        )
        return Intensity(before[row] + risk[row] * since, log_rate + risks.log_risk[row])

    def has_exact_mean(self, spec: SimulationSpec) -> bool:
        return True

    def cumulative_intensity(self, spec: SimulationSpec, ages: Floats) -> Floats:
        ages = np.column_stack([spec.request.start, ages])
        total = self.intensity(spec.past, Ages.from_matrix(ages)).compensator.reshape(ages.shape)
        return np.maximum(total[:, 1:] - total[:, :1], 0.0)

    def long_run_rate(self, system: Fleet) -> float | None:
        return float(knots_and_rates(self.params)[1][-1] * np.exp(self._risks(system).log_risk[-1]))

    def simulate(self, spec: SimulationSpec) -> Events:
        sampler = _Sampler(*knots_and_rates(self.params), self._risks(spec.past))
        return spec.run(_simulate_paths, sampler)
