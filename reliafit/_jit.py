"""How reliafit compiles: lazily, serially, without the GIL, and cached where that is possible.

Two rules keep Ctrl-C working. A kernel returns only numbers, and fills arrays that are passed
in. A loop that can run for more than a moment calls `check_interrupt()` on each turn.
"""

import gc
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import cached_property, partial
from traceback import walk_stack
from typing import Any, TypeVar, cast

from numba import config, njit, types
from numba.core import event, sigutils
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

from reliafit._helper_compiler import HELPER_COMPILER
from reliafit._interrupts import check_interrupt as check_interrupt
from reliafit._kernel_cache import KernelCache
from reliafit._kernel_digest import OPTIONS

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-add only: the other fast-math flags would break the tests for NaN and infinity.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_COMPILER_THREAD = "reliafit-compiler"


def kernel(function: F, *, allocates: bool = True) -> F:
    """Compile an entry point that Python calls, on its first use.

    It may return nothing, a number or a plain tuple of numbers; anything else is a TypeError.
    To return an array or a named tuple, numba runs Python code and ignores its errors, so a
    pending Ctrl-C would crash the interpreter.

    One that takes a tuple of arrays back from a `helper` must say that it allocates nothing.
    """
    if config.DISABLE_JIT:
        return function
    options = {"nopython": True, "nogil": True, "_nrt": allocates, "no_cfunc_wrapper": True}
    return cast(F, _Kernel(function, {}, _declare(function, _OPTIONS | options)))


def lean_kernel(function: F) -> F:
    """Make a `kernel` that creates no arrays, and so spends no time on counting references."""
    return kernel(function, allocates=False)


def allocating(function: F) -> F:
    """Make a function that creates arrays callable from kernels."""
    return _jitable(function)


def helper(function: F) -> F:
    """Make a function callable from kernels. It may not create arrays.

    It counts no references, so passing a tuple of arrays costs nothing. For the same reason it
    may return such a tuple only to another helper: a caller that counts would free the arrays.
    """
    return _jitable(function, _nrt=False)


def inline(function: F) -> F:
    """Make a `helper` that is always inlined, so that the loop around it can be vectorised."""
    return _jitable(function, _nrt=False, forceinline=True)


def view(function: F) -> F:
    """Make a function that returns a slice of an array: its body is pasted into each caller."""
    return cast(F, njit(**_declare(function, {"inline": "always"}))(function))


def summing(function: F) -> F:
    """Make a `helper` whose sums may be reordered, so that they can be vectorised."""
    return _jitable(function, _nrt=False, fastmath={"contract", "reassoc"})


def c_function(signature: Any) -> Callable[[Callable[..., Any]], "CFunction"]:
    """Make a C function, which kernels call through its `address`. It is cached like a kernel.

    Like a `helper`, it may not create arrays. It cannot raise, nor call `check_interrupt`.
    """
    return partial(CFunction, signature=signature)


class CFunction:
    """A numba `cfunc` that is compiled, or loaded, when its address is first read."""

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        self.__wrapped__, self._signature = function, signature
        self._options = _declare(function, _OPTIONS | {"_nrt": False})

    @cached_property
    def address(self) -> int:
        """The address of the machine code, which is valid only in this process."""
        signature = sigutils.normalize_signature(self._signature)
        self._compiled = cast(Any, CFunc(self.__wrapped__, signature, {}, self._options))
        self._compiled._cache = KernelCache(self.__wrapped__)
        _compile(self._compiled.compile, self.__wrapped__, self._compiled._cache)
        return int(self._compiled.address)


def _declare(function: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    """Leave the options on the function, where the cache's digest finds them."""
    frozen = {k: frozenset(v) if isinstance(v, set) else v for k, v in options.items()}
    setattr(function, OPTIONS, tuple(frozen.items()))
    return options


def _jitable(function: F, **options: Any) -> F:
    options = _declare(function, _OPTIONS | options)
    return cast(F, register_jitable(**options, pipeline_class=HELPER_COMPILER)(function))


class _Kernel(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> None:
        super().__init__(function, *args, **kwargs)
        self._cache = KernelCache(function)

    def compile(self, sig: Any) -> Any:
        return _compile(partial(super().compile, sig), self.py_func, self._cache)

    def add_overload(self, cres: Any) -> None:
        name, result = f"{self.__module__}.{self.__name__}", cres.signature.return_type
        if not _is_plain(result):
            raise TypeError(
                f"The kernel {name} returns {result}, which can crash the interpreter after "
                "Ctrl-C. Return numbers, and fill arrays that are passed in."
            )
        super().add_overload(cres)


def _is_plain(kind: Any) -> bool:
    if isinstance(kind, types.BaseAnonymousTuple):
        return all(map(_is_plain, kind))
    return isinstance(kind, types.Number | types.Boolean | types.NoneType)


def _compile(work: Callable[[], Any], function: Callable[..., Any], cache: KernelCache) -> Any:
    """Compile or load in a thread that signals do not reach, and wait for it.

    LLVM does not return for seconds, its callbacks swallow KeyboardInterrupt, and numba does
    not recover from one while it sets itself up. After Ctrl-C the thread finishes by itself.
    """
    # Symbols are named after the function, and closures of one function must not share them.
    function.__qualname__ = f"{function.__code__.co_qualname}_{cache.digest[:10]}"
    if threading.current_thread() is not threading.main_thread():
        return work()
    if global_compiler_lock.is_locked():  # This thread holds it, so no other could compile.
        return work()
    # numba imports each function's module, and would wait for one that this thread is importing.
    if any("frozen importlib" in frame.f_code.co_filename for frame, _ in walk_stack(None)):
        return work()
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            with _no_collections():
                outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name=_COMPILER_THREAD)
    try:
        thread.start()
    except RuntimeError:  # No more threads can be started.
        return work()
    while not outcome.done():
        wait([outcome], timeout=0.05)  # On Windows, Ctrl-C does not end a wait.
    thread.join()
    return outcome.result()


@contextmanager
def _no_collections() -> Iterator[None]:
    """Pause the garbage collector, which takes a tenth of the compiler's time and frees little."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def is_compiling() -> bool:
    """Return whether an interrupted compilation is still running, for which an exit would wait."""
    return any(thread.name == _COMPILER_THREAD for thread in threading.enumerate())


class _FirstCompilation(event.Listener):
    def __init__(self, callback: Callable[[], object]) -> None:
        self.pending = [callback]

    def on_start(self, event: event.Event) -> None:
        while self.pending:
            self.pending.pop()()

    def on_end(self, event: event.Event) -> None:
        pass


@contextmanager
def on_compile(callback: Callable[[], object]) -> Iterator[None]:
    """Call `callback` once if this process starts to compile inside the block."""
    with event.install_listener("numba:compile", _FirstCompilation(callback)):
        yield
