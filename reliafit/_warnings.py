"""Warnings that point at the user's line, and that can be collected safely in any thread."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
Caught = list[tuple[type[Warning], str]]
_collector: ContextVar[Caught | None] = ContextVar("collector", default=None)


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning from the innermost frame outside the package, unless it is collected."""
    if (caught := _collector.get()) is not None:
        caught.append((category, message))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collecting() -> Iterator[Caught]:
    """Keep this thread's warnings from `warn` in a list. `catch_warnings` is not thread-safe."""
    caught: Caught = []
    token = _collector.set(caught)
    try:
        yield caught
    finally:
        _collector.reset(token)
