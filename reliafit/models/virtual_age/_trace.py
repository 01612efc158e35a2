"""The intensity, its integral and the virtual age along observed records."""

import math

import numpy as np

from reliafit._arrays import Floats
from reliafit._jit import kernel
from reliafit.base._fleet import Ages, Trace
from reliafit.baselines.curves import increment, log_hazard
from reliafit.models.virtual_age._process import Process
from reliafit.models.virtual_age._segments import (
    Ageing,
    Segments,
    cut,
    empty_ageing,
    set_speeds,
    sweep,
)


def trace(process: Process, ages: Ages, after: bool) -> Trace:
    """Evaluate the process at the given ages."""
    segments = cut(process.records, process.effects)
    out = np.empty((4, len(ages.time)))
    _trace(process, segments, empty_ageing(segments, process.effects), ages, after, out)
    return Trace(out[0], out[1], {"virtual_age": out[2]}, out[3])


@kernel
def _trace(
    process: Process, segments: Segments, ageing: Ageing, ages: Ages, after: bool, out: Floats
) -> None:
    curve = process.curve
    set_speeds(segments, process.values, ageing)
    sweep(segments, process.effects, process.values, (-1, -1), ageing, ageing.start, ageing.start)
    for system in range(len(segments.offsets) - 1):
        query, begin, spent, since = ages.offsets[system], 0.0, 0.0, 0.0
        last = segments.offsets[system + 1] - 1
        for s in range(segments.offsets[system], last + 1):
            log_risk = process.log_risk[system]
            if len(process.step_log_risk):
                log_risk += process.step_log_risk[segments.row[s]]
            risk, start, stop = math.exp(log_risk), ageing.start[s], segments.stop[s]
            whole = risk * increment(curve, start, ageing.width[s]) if segments.exposed[s] else 0.0
            while query < ages.offsets[system + 1]:
                time = ages.time[query]
                if s < last and (time > stop or (after and time == stop)):
                    break
                width, part = ageing.width[s], whole
                if time != stop:
                    width = (time - begin) * math.exp(ageing.log_speed[s])
                    part = risk * increment(curve, start, width) if segments.exposed[s] else 0.0
                out[0, query] = spent + part
                out[1, query] = log_risk + ageing.log_speed[s] + log_hazard(curve, start + width)
                out[2, query] = start + width
                out[3, query], since = since + part, -part
                query += 1
            spent, since, begin = spent + whole, since + whole, stop
