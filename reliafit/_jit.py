"""How reliafit compiles: lazily, serially, without the GIL, and cached where that is possible."""

import functools
import hashlib
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-add only: the other fast-math flags would break the tests for NaN and infinity.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: F, *, allocates: bool = True) -> F:
    """Compile an entry point that Python calls, on its first use.

    One that takes a tuple of arrays back from a `helper` must say that it allocates nothing.
    """
    options = {**_OPTIONS, "nogil": True, "_nrt": allocates, "no_cfunc_wrapper": True}
    # numba checks only the kernel's own file for edits. Naming the cache entry after every
    # source that the kernel can reach keeps an upgrade from loading stale machine code.
    closed_over = [cell.cell_contents for cell in function.__closure__ or ()]
    function.__qualname__ += "_" + _digest([function, *closed_over])[:10]
    try:
        return cast(F, njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(F, njit(**options)(function))


def lean_kernel(function: F) -> F:
    """Make a `kernel` that creates no arrays, and so spends no time on counting references."""
    return kernel(function, allocates=False)


def allocating(function: F) -> F:
    """Make a function that creates arrays callable from kernels."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def helper(function: F) -> F:
    """Make a function callable from kernels. It may not create arrays.

    It counts no references, so passing a tuple of arrays costs nothing. For the same reason it
    may return such a tuple only to another helper: a caller that counts would free the arrays.
    """
    return cast(F, register_jitable(_nrt=False, **_OPTIONS)(function))


def inline(function: F) -> F:
    """Make a `helper` that is always inlined, so that the loop around it can be vectorised."""
    return cast(F, register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function))


def view(function: F) -> F:
    """Make a function that returns a slice of an array: its body is pasted into each caller."""
    return cast(F, njit(inline="always")(function))


def summing(function: F) -> F:
    """Make a `helper` whose sums may be reordered, so that they can be vectorised."""
    options = {**_OPTIONS, "fastmath": {"contract", "reassoc"}}
    return cast(F, register_jitable(_nrt=False, **options)(function))


def _digest(objects: Iterable[Any], skip: str = "") -> str:
    names = {str(getattr(item, "__module__", "")) for item in objects} - {skip}
    digests = [_module_digest(name) for name in sorted(names) if _holds_compiled_code(name)]
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def _holds_compiled_code(name: str) -> bool:
    members = vars(sys.modules[name]).values() if name in sys.modules else ()
    return any(getattr(member, "__module__", None) == __name__ for member in list(members))


@functools.cache
def _module_digest(name: str) -> str:
    module = sys.modules[name]
    path = Path(getattr(module, "__file__", None) or "")
    source = path.read_bytes() if path.is_file() else b""
    return hashlib.sha256(source).hexdigest() + _digest(list(vars(module).values()), skip=name)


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
