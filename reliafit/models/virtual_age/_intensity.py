"""The intensity, its integral and the virtual age along observed records."""

import math
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints
from reliafit._jit import helper, lean_kernel
from reliafit._vector_math import exp
from reliafit.base._process import Intensity
from reliafit.baselines.hazard import Hazard, cumulative_hazards, log_hazards
from reliafit.data._fleet import Ages
from reliafit.data._risk_intervals import RiskIntervals
from reliafit.models.virtual_age._ageing import Ageing, empty_ageing, fill_ages, set_speeds
from reliafit.models.virtual_age._ages import Effects
from reliafit.models.virtual_age._kernel_process import KernelProcess

Plain = tuple[Any, ...]


class AlongRecords:
    """One cause's process along the records, which are integrated once for any number of calls."""

    def __init__(self, process: KernelProcess, intervals: RiskIntervals) -> None:
        ageing, integrals = (
            empty_ageing(intervals, process.effects),
            np.empty((3, len(intervals.stop))),
        )
        # numba finds the types of plain tuples several times faster than those of named ones.
        self._record = tuple(process.hazard), tuple(intervals), tuple(ageing), integrals
        risks, self._origin = (process.log_risk, process.step_log_risk), process.records.origin
        _integrate(*self._record, tuple(process.effects), process.values, *risks)

    def __call__(self, ages: Ages, after: bool) -> Intensity:
        """Evaluate the process at the given ages."""
        n = len(ages.time)
        out, work = np.empty((4, n)), (np.empty(n, np.int64), np.empty(n), np.empty(n))
        _evaluate(*self._record, self._origin, *ages, after, work, out)
        return Intensity(out[0], out[1], {"virtual_age": out[2]}, out[3])


@lean_kernel
def _integrate(
    hazard: Plain,
    cut: Plain,
    aged: Plain,
    integrals: Floats,
    effects: Plain,
    values: Floats,
    system_log_risk: Floats,
    step_log_risk: Floats,
) -> None:
    """Fill in the ages; and by interval, coef'x, its exp and the integrated intensity."""
    intervals, ageing = RiskIntervals(*cut), Ageing(*aged)
    log_risk, risk, whole = integrals[0], integrals[1], integrals[2]
    set_speeds(intervals, values, ageing)
    fill_ages(intervals, Effects(*effects), values, (-1, -1), ageing, ageing.start, ageing.start)
    cumulative_hazards(Hazard(*hazard), ageing.start, ageing.width, risk, whole)
    for system in range(len(intervals.offsets) - 1):
        for s in range(intervals.offsets[system], intervals.offsets[system + 1]):
            log_risk[s] = system_log_risk[system]
    for s in range(len(risk) if len(step_log_risk) else 0):
        log_risk[s] += step_log_risk[intervals.row[s]]
    for s in range(len(risk)):
        risk[s] = exp(log_risk[s]) if intervals.at_risk[s] else 0.0
    for s in range(len(risk)):
        whole[s] = risk[s] * whole[s] if intervals.at_risk[s] else 0.0


class _Places(NamedTuple):
    """For each age: its interval, and the virtual age and hazard gained in that by then."""

    interval: Ints
    width: Floats
    part: Floats


@helper
def _locate(
    intervals: RiskIntervals,
    ageing: Ageing,
    whole: Floats,
    origin: Floats,
    ages: Ages,
    after: bool,
    places: _Places,
    out: Floats,
) -> None:
    """Find the places, and sum the whole intervals before each, and between it and the last."""
    stop, before, between, steady = intervals.stop, out[0], out[3], len(ageing.exponent) == 1
    for system in range(len(intervals.offsets) - 1):
        s, last = np.uint64(intervals.offsets[system]), np.uint64(intervals.offsets[system + 1] - 1)
        begin, total, visited = origin[system] if len(origin) else 0.0, 0.0, False
        for query in range(np.uint64(ages.offsets[system]), np.uint64(ages.offsets[system + 1])):
            time, since = ages.time[query], 0.0
            while s < last and (time > stop[s] or (after and time == stop[s])):
                total, since = total + whole[s], since + (0.0 if visited else whole[s])
                s, begin, visited = s + np.uint64(1), stop[s], False
            width = time - begin if steady else (time - begin) * math.exp(ageing.log_speed[s])
            places.interval[query] = s
            places.width[query] = ageing.width[s] if time == stop[s] else width
            before[query], between[query], visited = total, since, True


@lean_kernel
def _evaluate(
    plain_hazard: Plain,
    cut: Plain,
    aged: Plain,
    integrals: Floats,
    origin: Floats,
    offsets: Ints,
    time: Floats,
    after: bool,
    work: Plain,
    out: Floats,
) -> None:
    """Fill in the fields of `Intensity`, from integrals over whole risk intervals and parts."""
    hazard, intervals, ageing = Hazard(*plain_hazard), RiskIntervals(*cut), Ageing(*aged)
    log_risk, risk, whole, places = integrals[0], integrals[1], integrals[2], _Places(*work)
    cumulative, log_intensity, virtual_age, increments = out[0], out[1], out[2], out[3]
    _locate(intervals, ageing, whole, origin, Ages(offsets, time), after, places, out)
    inside = False  # A score asks only at the stops of intervals, whose integrals are known.
    for query in range(len(time)):
        s = np.uint64(places.interval[query])
        virtual_age[query] = ageing.start[s]
        inside |= places.width[query] != ageing.width[s]
    if inside:
        cumulative_hazards(hazard, virtual_age, places.width, log_intensity, places.part)
    for query in range(len(time)):
        virtual_age[query] += places.width[query]
    log_hazards(hazard, virtual_age, log_intensity)
    for system in range(len(offsets) - 1):
        last, last_part, rest = np.uint64(intervals.offsets[system]), 0.0, 0.0
        for query in range(np.uint64(offsets[system]), np.uint64(offsets[system + 1])):
            s = np.uint64(places.interval[query])
            own, full = risk[s] * places.part[query], whole[s]
            part = full if places.width[query] == ageing.width[s] else own if risk[s] else 0.0
            cumulative[query] += part
            increments[query] += part + (-last_part if s == last else rest)
            log_intensity[query] += log_risk[s] + ageing.log_speed[s]
            last, last_part, rest = s, part, full - part
