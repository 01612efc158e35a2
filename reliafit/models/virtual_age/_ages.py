"""The virtual age as a stack of layers, one for each interval between maintenances."""

import math
from typing import NamedTuple

from reliafit._arrays import Flags, Floats, Ints
from reliafit._jit import helper, inline

ALL = -1  # An effect with this memory scales every layer.
STEADY, _LINEAR, _SQRT, _LOG = range(4)
GROWTHS = {"linear": _LINEAR, "sqrt": _SQRT, "log": _LOG}


class Effects(NamedTuple):
    """What each type of maintenance does. `depth` is how many past layers are kept apart."""

    memory: Ints
    growth: Ints
    renews: Flags
    depth: int


class Dual(NamedTuple):
    """A value with its derivatives in two parameters i and j, and the mixed second one."""

    f: float
    i: float
    j: float
    ij: float


@inline
def plain(value: float) -> Dual:
    """Return a value that depends on no parameter."""
    return Dual(value, 0.0, 0.0, 0.0)


@inline
def plus(a: Dual, b: Dual) -> Dual:
    """Return a + b."""
    return Dual(a.f + b.f, a.i + b.i, a.j + b.j, a.ij + b.ij)


@inline
def scaled(a: Dual, keep: Dual) -> Dual:
    """Return a times a factor that is linear in the parameters."""
    mixed = a.ij * keep.f + (a.i * keep.j + a.j * keep.i)
    return Dual(a.f * keep.f, a.i * keep.f + a.f * keep.i, a.j * keep.f + a.f * keep.j, mixed)


@inline
def merge(older: Dual, layer: Dual, memory: int, keep: Dual) -> Dual:
    """Add a layer to the old ones, which only an effect with unlimited memory reaches.

    With the newest layer scaled by `keep`, this is all of `maintain` when none is kept apart.
    """
    return plus(scaled(older, keep) if memory == ALL else older, layer)


@inline
def maintain_one(older: Dual, layer: float, memory: int, keep: Dual) -> Dual:
    """Do as `maintain` when no layer is kept apart, and the newest depends on no parameter."""
    if memory == ALL:
        return scaled(Dual(older.f + layer, older.i, older.j, older.ij), keep)
    f, i, j = older.f + layer * keep.f, older.i + layer * keep.i, older.j + layer * keep.j
    return Dual(f, i, j, older.ij)


@inline
def maintain(
    older: Dual, recent: Floats, newest: Dual, memory: int, keep: Dual
) -> tuple[Dual, Dual]:
    """Add a layer and scale the newest `memory` layers by `keep`.

    `recent` has a row for each past layer that is kept apart, newest first, and is updated in
    place; `older` is the sum of the rest. Returns the new `older`, and the new age.
    """
    carried, apart = scaled(newest, keep), plain(0.0)
    for k in range(len(recent)):
        layer = Dual(recent[k, 0], recent[k, 1], recent[k, 2], recent[k, 3])
        recent[k, 0], recent[k, 1], recent[k, 2], recent[k, 3] = carried
        apart = plus(apart, carried)
        carried = scaled(layer, keep) if memory == ALL or k + 1 < memory else layer
    older = merge(older, carried, memory, keep)
    return older, plus(older, apart)


@inline
def clear(recent: Floats) -> None:
    """Empty the layers, for a new system."""
    for k in range(len(recent)):
        recent[k, 0], recent[k, 1], recent[k, 2], recent[k, 3] = plain(0.0)


@inline
def tally(effects: Effects, counts: Floats, action: int) -> None:
    """Count a maintenance, or forget all counts if it renews the system."""
    counts[action] += 1.0
    if effects.renews[action]:
        for effect in range(len(counts)):
            counts[effect] = 0.0


@helper
def speed_exponent(growth: int, count: float) -> float:
    """Return -f(K): the log speed is the sum over effects of this times the log ratio."""
    if growth == STEADY:
        return 0.0
    if growth == _LINEAR:
        return -count
    return -math.sqrt(count) if growth == _SQRT else -math.log1p(count)
