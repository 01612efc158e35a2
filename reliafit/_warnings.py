"""Warnings that point at the user's line, and that can be collected safely in any thread."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
Doubts = list[tuple[type[Warning], str]]
_collector: ContextVar[Doubts | None] = ContextVar("collector", default=None)


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning from the innermost frame outside the package, unless it is collected."""
    if (doubts := _collector.get()) is not None:
        doubts.append((category, message))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collecting() -> Iterator[Doubts]:
    """Keep this thread's warnings from `warn` in a list. `catch_warnings` is not thread-safe."""
    doubts: Doubts = []
    token = _collector.set(doubts)
    try:
        yield doubts
    finally:
        _collector.reset(token)
