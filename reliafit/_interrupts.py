"""Lets Ctrl-C reach compiled loops, and the threads that work for an interrupted caller."""

import ctypes
import sys
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

# Says whether the caller for whom this thread works has stopped waiting for it.
abandoned: ContextVar[Callable[[], bool]] = ContextVar("abandoned", default=bool)

_INT, _LONG, _POINTER = ir.IntType(32), ir.IntType(64), ir.IntType(8).as_pointer()
_TICK_BITS = 26  # A tick is 2**26 ns, or 67 ms.
_CLOCK_MONOTONIC_COARSE = 6


def check_interrupt() -> None:
    """Raise KeyboardInterrupt if Ctrl-C was pressed. Call it in every loop that can run long.

    It works in kernels, in helpers of every kind and in plain Python, but not in a `c_function`,
    which cannot raise. Compiled, it reads a clock, which takes about 10 ns, and takes the GIL
    once in 67 ms. It stops a loop from being vectorised, so put it in the loop over systems,
    paths or iterations. A task of `reliafit._parallel.Parallel` raises once its caller has.

    numba does not free the arrays of a kernel that raises, so pass large work arrays in.
    """
    # The interpreter runs pending signal handlers on entering any Python function.
    if abandoned.get()():
        raise KeyboardInterrupt


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _symbol(builder: Any, name: str) -> Any:
    known = builder.module.globals.get(name)
    return ir.GlobalVariable(builder.module, ir.IntType(8), name) if known is None else known


def _nanoseconds(builder: Any) -> Any:
    if sys.platform != "linux":
        if sys.version_info < (3, 13):
            return _call(builder, "_PyTime_GetMonotonicClock", _LONG)
        now = cgutils.alloca_once(builder, _LONG)
        _call(builder, "PyTime_MonotonicRaw", _INT, now)
        return builder.load(now)
    # Linux has a coarse clock that is several times cheaper to read.
    now = cgutils.alloca_once(builder, _LONG, size=2)
    _call(builder, "clock_gettime", _INT, _INT(_CLOCK_MONOTONIC_COARSE), now)
    seconds, rest = (builder.load(builder.gep(now, [_INT(i)])) for i in range(2))
    return builder.add(builder.mul(seconds, _LONG(10**9)), rest)


@intrinsic
def _check_once_a_tick(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        key = _symbol(builder, "reliafit_last_tick")
        tick = builder.inttoptr(builder.lshr(_nanoseconds(builder), _LONG(_TICK_BITS)), _POINTER)
        last = _call(builder, "PyThread_tss_get", _POINTER, key)
        with builder.if_then(builder.icmp_unsigned("!=", tick, last), likely=False):
            _call(builder, "PyThread_tss_set", _INT, key, tick)
            # A daemon thread can outlive the interpreter.
            with builder.if_then(
                cgutils.is_true(builder, _call(builder, "Py_IsInitialized", _INT))
            ):
                python = context.get_python_api(builder)
                gil = python.gil_ensure()
                check = _symbol(builder, "reliafit_check_interrupt")
                result = _call(builder, "PyObject_CallNoArgs", _POINTER, check)
                python.decref(result)
                python.gil_release(gil)
                with builder.if_then(cgutils.is_null(builder, result), likely=False):
                    context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(), generate


@overload(check_interrupt, jit_options={"_nrt": False}, strict=False)
def _compiled_check() -> Callable[[], None]:
    return lambda: _check_once_a_tick()  # type: ignore[call-arg]


def _define_symbols() -> None:
    """Name the addresses that compiled code needs, since cached code cannot hold them."""
    # Each thread keeps its own last tick, or a worker could take the main thread's turn.
    key = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_tss_alloc", ctypes.pythonapi))()
    ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(("PyThread_tss_create", ctypes.pythonapi))(key)
    binding.add_symbol("reliafit_last_tick", key)
    # Machine code keeps this address for good, even if the module is reloaded.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(check_interrupt))
    binding.add_symbol("reliafit_check_interrupt", id(check_interrupt))


_define_symbols()
