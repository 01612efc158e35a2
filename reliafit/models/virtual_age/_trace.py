"""The intensity, its integral and the virtual age along observed records."""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints
from reliafit._jit import helper, kernel
from reliafit._vector_math import exp
from reliafit.base._process import Intensity
from reliafit.baselines.bulk import increments, log_hazards
from reliafit.baselines.curves import Curve
from reliafit.data._fleet import Ages
from reliafit.models.virtual_age._kernel_process import KernelProcess
from reliafit.models.virtual_age._segments import Segments, cut
from reliafit.models.virtual_age._sweep import Ageing, empty_ageing, set_speeds, sweep


def trace(process: KernelProcess, ages: Ages, after: bool) -> Intensity:
    """Evaluate the process at the given ages."""
    out = np.empty((4, len(ages.time)))
    _trace(process, ages, after, out)
    return Intensity(out[0], out[1], {"virtual_age": out[2]}, out[3])


class _Work(NamedTuple):
    """By segment: coef'x, its exp, and the integrated intensity; by age: what `_locate` finds."""

    log_risk: Floats
    risk: Floats
    whole: Floats
    place: Ints
    width: Floats
    parts: Floats


@helper
def _integrate_segments(
    process: KernelProcess, segments: Segments, ageing: Ageing, work: _Work
) -> None:
    increments(process.curve, ageing.start, ageing.width, work.risk, work.whole)
    for system in range(len(segments.offsets) - 1):
        for s in range(segments.offsets[system], segments.offsets[system + 1]):
            work.log_risk[s] = process.log_risk[system]
    for s in range(len(work.risk) if len(process.step_log_risk) else 0):
        work.log_risk[s] += process.step_log_risk[segments.row[s]]
    for s in range(len(work.risk)):
        work.risk[s] = exp(work.log_risk[s])
    for s in range(len(work.risk)):
        work.whole[s] = work.risk[s] * work.whole[s] if segments.exposed[s] else 0.0


@helper
def _locate(segments: Segments, ageing: Ageing, ages: Ages, after: bool, work: _Work) -> None:
    """Find the segment of each age, and the virtual age gained in it by then."""
    for system in range(len(segments.offsets) - 1):
        s, last, begin = segments.offsets[system], segments.offsets[system + 1] - 1, 0.0
        for query in range(ages.offsets[system], ages.offsets[system + 1]):
            time = ages.time[query]
            while s < last and (time > segments.stop[s] or (after and time == segments.stop[s])):
                s, begin = s + 1, segments.stop[s]
            width = time - begin
            if time == segments.stop[s]:
                width = ageing.width[s]
            elif len(segments.exponent) > 1:
                width *= math.exp(ageing.log_speed[s])
            work.place[query], work.width[query] = s, width


@helper
def _add_up(
    curve: Curve, segments: Segments, ageing: Ageing, ages: Ages, work: _Work, out: Floats
) -> None:
    cumulative, log_intensity, virtual_age, rise = out[0], out[1], out[2], out[3]
    for query in range(len(rise)):
        virtual_age[query] = ageing.start[work.place[query]]
    increments(curve, virtual_age, work.width, rise, work.parts)
    for query in range(len(rise)):
        virtual_age[query] += work.width[query]
    log_hazards(curve, virtual_age, log_intensity)
    for system in range(len(segments.offsets) - 1):
        s, spent, since = segments.offsets[system], 0.0, 0.0
        for query in range(ages.offsets[system], ages.offsets[system + 1]):
            while s < work.place[query]:
                s, spent, since = s + 1, spent + work.whole[s], since + work.whole[s]
            part = work.risk[s] * work.parts[query] if segments.exposed[s] else 0.0
            part = work.whole[s] if work.width[query] == ageing.width[s] else part
            cumulative[query], rise[query], since = spent + part, since + part, -part
            log_intensity[query] += work.log_risk[s] + ageing.log_speed[s]


@kernel
def _trace(process: KernelProcess, ages: Ages, after: bool, out: Floats) -> None:
    """Fill in the fields of `Intensity`, from the rise of H over whole segments and over parts."""
    segments = cut(process.records, process.effects)
    ageing = empty_ageing(segments, process.effects)
    m, n = len(ageing.start), len(ages.time)
    work = _Work(
        np.empty(m), np.empty(m), np.empty(m), np.empty(n, np.int64), np.empty(n), np.empty(n)
    )
    set_speeds(segments, process.values, ageing)
    sweep(segments, process.effects, process.values, (-1, -1), ageing, ageing.start, ageing.start)
    _integrate_segments(process, segments, ageing, work)
    _locate(segments, ageing, ages, after, work)
    _add_up(process.curve, segments, ageing, ages, work, out)
