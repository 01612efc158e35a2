"""The C callbacks through which kernels reach a baseline, and the memory that they share.

A kernel that took a baseline's functions as arguments would be compiled again for each baseline,
and never cached. So each function is compiled on its own, and kernels call it by its address.

A callback's first argument points to the hazard's memory: the addresses, a few numbers that every
baseline has, and from `CONSTANTS` on whatever this baseline keeps. Callbacks leave out the
intercept, which `hazard` and `derivatives` apply.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from reliafit._jit import CFunction

Pointer = Any  # It points to float64 values, and has neither a length nor slices.
Function = Callable[..., Any]


class Callbacks(NamedTuple):
    """A baseline's functions. Those left out are derived from the others by `_defaults`."""

    set_coordinates: Function
    log_hazard: Function
    cumulative_hazard: Function
    derivatives: Function
    inverse: Function | None = None
    width_to_hazard: Function | None = None
    block: Function | None = None
    log_hazards: Function | None = None
    cumulative_hazards: Function | None = None
    inverses: Function | None = None


SET_COORDINATES, LOG_HAZARD, CUMULATIVE_HAZARD, DERIVATIVES, INVERSE, WIDTH_TO_HAZARD = range(6)
FILL_BLOCK, LOG_HAZARDS, CUMULATIVE_HAZARDS, INVERSES = range(6, 10)
# PAIRS holds the position of the list of pairs, which follows the constants.
N_COORDINATES, N_PAIRS, PAIRS, UNIT, INTERCEPT, FACTOR = range(10, 16)
# These flags change what a block holds. With SMOOTH, its second derivative in age leaves out the
# hazard's corners. With UNMIXED, it need not fill what follows from `BaselineTransform.spans`; and
# with FIXED_AGES, neither h nor any derivative in age.
SMOOTH, UNMIXED, FIXED_AGES, CONSTANTS = range(16, 20)

POINTER = types.CPointer(types.float64)
_OF_TWO_NUMBERS = types.float64(POINTER, types.float64, types.float64)
_OF_TWO_ARRAYS = types.void(POINTER, types.int64, POINTER, POINTER, POINTER, POINTER)
SIGNATURES = Callbacks(
    set_coordinates=types.void(POINTER, POINTER),
    log_hazard=types.float64(POINTER, types.float64),
    cumulative_hazard=_OF_TWO_NUMBERS,
    derivatives=types.void(POINTER, types.float64, POINTER),
    inverse=_OF_TWO_NUMBERS,
    width_to_hazard=_OF_TWO_NUMBERS,
    block=types.void(POINTER, types.int64, POINTER, POINTER, POINTER),
    log_hazards=types.void(POINTER, types.int64, POINTER, POINTER),
    cumulative_hazards=_OF_TWO_ARRAYS,
    inverses=_OF_TWO_ARRAYS,
)


@functools.cache
def _compiled(function: Function, signature: Any) -> CFunction:
    # The cache also keeps the machine code alive for as long as its address may be in use.
    return CFunction(function, signature)


def as_float(address: int) -> float:
    """Return the float that has the bits of an address."""
    return float(np.uint64(address).view(np.float64))


@functools.cache
def addresses(callbacks: Callbacks, defaults: Callbacks) -> tuple[float, ...]:
    """Compile or load the callbacks, and return the start of a hazard's memory."""
    return tuple(
        as_float(_compiled(own or default, signature).address)
        for own, default, signature in zip(callbacks, defaults, SIGNATURES, strict=True)
    )


def _as_c_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.int64)
    return value


def _calling(result: Any, memory: Any, slot: Any, arguments: Any) -> Any:
    """Return the signature and the code of a call to the address in ``memory[slot]``."""
    for kind in (memory, *arguments):
        if isinstance(kind, types.Array) and (kind.layout != "C" or kind.dtype != types.float64):
            return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = [
            _as_c_value(context, builder, kind, builder.extract_value(values[2], i))
            for i, kind in enumerate(arguments)
        ]
        returned = ir.VoidType() if result == types.void else ir.DoubleType()
        function = ir.FunctionType(returned, [value.type for value in passed])
        start = _as_c_value(context, builder, memory, values[0])
        bits = builder.bitcast(builder.load(builder.gep(start, [values[1]])), ir.IntType(64))
        value = builder.call(builder.inttoptr(bits, function.as_pointer()), passed)
        return context.get_dummy_value() if result == types.void else value

    return result(memory, types.int64, arguments), generate


@intrinsic
def _evaluate(typing_context: Any, memory: Any, slot: Any, arguments: Any) -> Any:
    return _calling(types.float64, memory, slot, arguments)


@intrinsic
def _run(typing_context: Any, memory: Any, slot: Any, arguments: Any) -> Any:
    return _calling(types.void, memory, slot, arguments)


@intrinsic
def _advanced(typing_context: Any, pointer: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.int64), generate


@intrinsic
def _distinct_pointers(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        return context.get_dummy_value()

    return types.void(), generate


# evaluate(memory, slot, arguments) calls a callback that returns a number, and run(...) one that
# returns nothing. Arrays are passed as pointers. advanced(pointer, count) points further on.
evaluate: Callable[[Pointer, int, tuple[Any, ...]], float] = _evaluate
run: Callable[[Pointer, int, tuple[Any, ...]], None] = _run
advanced: Callable[[Pointer, int], Pointer] = _advanced
# By this call, a function promises that what it writes through one of its arguments it reaches
# through no other. Its loops are then vectorised without tests for overlap, which can cost as much.
distinct_pointers: Callable[[], None] = _distinct_pointers
