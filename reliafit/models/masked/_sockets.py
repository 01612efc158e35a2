"""The data as kernels take it.

A *slot* is a moment at which a component was new: slot 0 is age 0, shared by all sockets, and
slot j is the system's j-th failure. Each failure ends the life of one earlier slot.
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints, frozen, owners
from reliafit._jit import allocating, helper, inline
from reliafit._random import Stream, start_stream
from reliafit.baselines.hazard import Hazard, cumulative_hazard, log_hazard
from reliafit.data._fleet import Ages


class Sockets(NamedTuple):
    """System i has its slots in ``start[offsets[i]:offsets[i + 1]]``."""

    offsets: Ints
    start: Floats
    end: Floats
    n_sockets: Ints


def sockets_of(failures: Ages, end: Floats, n_sockets: Ints) -> Sockets:
    """Put slot 0 before each system's failures."""
    offsets = failures.offsets + np.arange(len(failures.offsets))
    start = np.insert(failures.time, failures.offsets[:-1], 0.0)
    return Sockets(frozen(offsets, np.int64), frozen(start), end, frozen(n_sockets, np.int64))


def oldest_first_lives(sockets: Sockets) -> Floats:
    """Return the age at each failure, were it always the oldest component that failed."""
    system = owners(sockets.offsets)
    slot, first = np.arange(len(system)), sockets.offsets[system]
    installed = sockets.start[np.maximum(slot - sockets.n_sockets[system], first)]
    return np.asarray((sockets.start - installed)[slot > first])


class Record(NamedTuple):
    """One system, and the hazard of its components, which `risk` multiplies."""

    start: Floats
    end: float
    n_sockets: int
    hazard: Hazard
    log_risk: float
    risk: float


@allocating
def record_of(sockets: Sockets, system: int, hazard: Hazard, log_risk: float) -> Record:
    """Pick one system."""
    start = sockets.start[sockets.offsets[system] : sockets.offsets[system + 1]]
    end, n_sockets = sockets.end[system], sockets.n_sockets[system]
    return Record(start, end, n_sockets, hazard, log_risk, math.exp(log_risk))


@helper
def seed_for(record: Record, seed: int, stream: Stream) -> None:
    """Start a stream that depends on the system's own record, but not on its label or its unit."""
    key = record.start[1] / record.start[2] if len(record.start) > 2 else 0.0
    start_stream(stream, seed, int(key * 1e6 * math.pi))


@helper
def life_log_likelihood(record: Record, life: float, failed: bool) -> float:
    """Return the log-density of a life, or its log survival if it has not failed."""
    if life == 0.0:
        return -math.inf if failed else 0.0
    value = -record.risk * cumulative_hazard(record.hazard, 0.0, life)
    if failed:
        value += record.log_risk + log_hazard(record.hazard, life)
    return value if value < math.inf else -math.inf


@inline
def life_of(record: Record, item: int, slot: int) -> tuple[float, bool]:
    """Return the life from a slot to an item of a draw, and whether it ended in a failure."""
    failed = item + 1 < len(record.start)
    return (record.start[item + 1] if failed else record.end) - record.start[slot], failed
