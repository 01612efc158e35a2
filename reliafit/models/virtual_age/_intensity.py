"""The intensity, its integral and the virtual age along observed records."""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints
from reliafit._jit import helper, kernel
from reliafit._vector_math import exp
from reliafit.base._process import Intensity
from reliafit.baselines.hazard import Hazard, cumulative_hazards, log_hazards
from reliafit.data._fleet import Ages
from reliafit.data._risk_intervals import Records, RiskIntervals, cut, origin_of
from reliafit.models.virtual_age._ageing import Ageing, empty_ageing, fill_ages, set_speeds
from reliafit.models.virtual_age._kernel_process import KernelProcess


def intensity_at(process: KernelProcess, ages: Ages, after: bool) -> Intensity:
    """Evaluate the process at the given ages."""
    intervals, out = cut(process.records), np.empty((4, len(ages.time)))
    _fill_intensity(process, intervals, empty_ageing(intervals, process.effects), ages, after, out)
    return Intensity(out[0], out[1], {"virtual_age": out[2]}, out[3])


class _Work(NamedTuple):
    """By interval: coef'x, its exp and the integrated intensity. By age: what `_locate` finds."""

    log_risk: Floats
    risk: Floats
    whole: Floats
    place: Ints
    width: Floats
    parts: Floats


@helper
def _integrate_intervals(
    process: KernelProcess, intervals: RiskIntervals, ageing: Ageing, work: _Work
) -> None:
    cumulative_hazards(process.hazard, ageing.start, ageing.width, work.risk, work.whole)
    for system in range(len(intervals.offsets) - 1):
        for s in range(intervals.offsets[system], intervals.offsets[system + 1]):
            work.log_risk[s] = process.log_risk[system]
    for s in range(len(work.risk) if len(process.step_log_risk) else 0):
        work.log_risk[s] += process.step_log_risk[intervals.row[s]]
    for s in range(len(work.risk)):
        work.risk[s] = exp(work.log_risk[s])
    for s in range(len(work.risk)):
        work.whole[s] = work.risk[s] * work.whole[s] if intervals.at_risk[s] else 0.0


@helper
def _locate(
    records: Records, intervals: RiskIntervals, ageing: Ageing, ages: Ages, after: bool, work: _Work
) -> None:
    """Find the interval of each age, and the virtual age gained in it by then."""
    for system in range(len(intervals.offsets) - 1):
        s, last = intervals.offsets[system], intervals.offsets[system + 1] - 1
        begin = origin_of(records, system)
        for query in range(ages.offsets[system], ages.offsets[system + 1]):
            time = ages.time[query]
            while s < last and (time > intervals.stop[s] or (after and time == intervals.stop[s])):
                s, begin = s + 1, intervals.stop[s]
            width = time - begin
            if time == intervals.stop[s]:
                width = ageing.width[s]
            elif len(ageing.exponent) > 1:
                width *= math.exp(ageing.log_speed[s])
            work.place[query], work.width[query] = s, width


@helper
def _add_up(
    hazard: Hazard, intervals: RiskIntervals, ageing: Ageing, ages: Ages, work: _Work, out: Floats
) -> None:
    cumulative, log_intensity, virtual_age, increments = out[0], out[1], out[2], out[3]
    inside = False  # A score asks only at the stops of intervals, whose integrals are known.
    for query in range(len(increments)):
        virtual_age[query] = ageing.start[work.place[query]]
        inside |= work.width[query] != ageing.width[work.place[query]]
    if inside:
        cumulative_hazards(hazard, virtual_age, work.width, increments, work.parts)
    for query in range(len(increments)):
        virtual_age[query] += work.width[query]
    log_hazards(hazard, virtual_age, log_intensity)
    for system in range(len(intervals.offsets) - 1):
        s, total, since = intervals.offsets[system], 0.0, 0.0
        for query in range(ages.offsets[system], ages.offsets[system + 1]):
            while s < work.place[query]:
                s, total, since = s + 1, total + work.whole[s], since + work.whole[s]
            part = work.risk[s] * work.parts[query] if intervals.at_risk[s] else 0.0
            part = work.whole[s] if work.width[query] == ageing.width[s] else part
            cumulative[query], increments[query], since = total + part, since + part, -part
            log_intensity[query] += work.log_risk[s] + ageing.log_speed[s]


@kernel
def _fill_intensity(
    process: KernelProcess,
    intervals: RiskIntervals,
    ageing: Ageing,
    ages: Ages,
    after: bool,
    out: Floats,
) -> None:
    """Fill in the fields of `Intensity`, from integrals over whole risk intervals and parts."""
    m, n = len(ageing.start), len(ages.time)
    work = _Work(
        np.empty(m), np.empty(m), np.empty(m), np.empty(n, np.int64), np.empty(n), np.empty(n)
    )
    set_speeds(intervals, process.values, ageing)
    fill_ages(
        intervals, process.effects, process.values, (-1, -1), ageing, ageing.start, ageing.start
    )
    _integrate_intervals(process, intervals, ageing, work)
    _locate(process.records, intervals, ageing, ages, after, work)
    _add_up(process.hazard, intervals, ageing, ages, work, out)
