"""The data as kernels take it, and the likelihood of lives whose beginnings are known.

A *slot* is a moment at which a component was new: slot 0 is age 0, shared by all sockets, and
slot j is the system's j-th failure. Each failure ends the life of one earlier slot.
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints, frozen
from reliafit._jit import allocating, helper, kernel
from reliafit._random import Stream, start_stream
from reliafit.baselines.curves import Curve
from reliafit.baselines.jets import Jet, jets
from reliafit.data._fleet import Ages

# A row of terms: the value, the gradient in (P, Q, LEVEL), and the Hessian's lower triangle.
N_TERMS = 10
GRADIENT = slice(1, 4)
HESSIAN = np.array([[4, 5, 7], [5, 6, 8], [7, 8, 9]])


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


class Record(NamedTuple):
    """One system, and the law of its components' lives. `origin` is the jet of H at age 0."""

    start: Floats
    end: float
    n_sockets: int
    curve: Curve
    log_risk: float
    risk: float
    origin: Jet


@allocating
def record_of(sockets: Sockets, system: int, curve: Curve, log_risk: float) -> Record:
    """Pick one system."""
    start = sockets.start[sockets.offsets[system] : sockets.offsets[system + 1]]
    origin = jets(curve, 0.0)[0]
    end, n_sockets = sockets.end[system], sockets.n_sockets[system]
    return Record(start, end, n_sockets, curve, log_risk, math.exp(log_risk), origin)


@helper
def seed_for(record: Record, seed: int, stream: Stream) -> None:
    """Start a stream that depends on the system's own record, but not on its label or its unit."""
    key = record.start[1] / record.start[2] if len(record.start) > 2 else 0.0
    start_stream(stream, seed, int(key * 1e6 * math.pi))


@helper
def log_weight(record: Record, life: float, failed: bool) -> float:
    """Return the log-density of a life, or its log survival if it has not failed."""
    if life == 0.0:
        return -math.inf if failed else 0.0
    cumulative, log_hazard = jets(record.curve, life)
    spent = record.risk * (cumulative.f - record.origin.f)
    value = record.log_risk + log_hazard.f - spent if failed else -spent
    return value if value < math.inf else -math.inf


@helper
def add_terms(record: Record, life: float, failed: bool, weight: float, out: Floats) -> None:
    """Add `weight` times the log-likelihood terms of one life to a row."""
    if life == 0.0 or weight == 0.0:
        return
    (h, g), origin = jets(record.curve, life), record.origin
    risk, hit = -weight * record.risk, weight * failed
    spent, by_p, by_q = risk * (h.f - origin.f), risk * (h.p - origin.p), risk * (h.q - origin.q)
    out[0] += spent + hit * (record.log_risk + g.f)
    out[1] += by_p + hit * g.p
    out[2] += by_q + hit * g.q
    out[3] += spent + hit
    out[4] += risk * (h.pp - origin.pp) + hit * g.pp
    out[5] += risk * (h.pq - origin.pq) + hit * g.pq
    out[6] += risk * (h.qq - origin.qq) + hit * g.qq
    out[7] += by_p
    out[8] += by_q
    out[9] += spent


class Lives(NamedTuple):
    """Weighted lives of all systems: what the M step maximises the likelihood of."""

    offsets: Ints
    life: Floats
    weight: Floats
    failed: Floats


@kernel
def complete_terms(
    sockets: Sockets, lives: Lives, curve: Curve, log_risk: Floats, out: Floats
) -> None:
    """Add each system's log-likelihood terms to its row."""
    for system in range(len(log_risk)):
        record, row = record_of(sockets, system, curve, log_risk[system]), out[system]
        for i in range(lives.offsets[system], lives.offsets[system + 1]):
            add_terms(record, lives.life[i], lives.failed[i] > 0.0, lives.weight[i], row)
