"""A `Parallel` whose threads stop when their caller does."""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import joblib
from joblib import delayed
from sklearn import config_context, get_config

from reliafit._interrupts import abandoned, check_interrupt

__all__ = ["Parallel", "delayed"]


class _Call:
    """One call of `Parallel`, which its tasks can ask whether it is over."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.config = config
        self.over = threading.Event()
        self.outer_is_over = abandoned.get()

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process cannot see the event, and joblib stops it instead.
        return _Call, (self.config,)

    def is_over(self) -> bool:
        return self.over.is_set() or self.outer_is_over()

    def stream(self, results: Iterator[Any]) -> Iterator[Any]:
        try:
            yield from results
        finally:
            self.over.set()


class _Task:
    def __init__(self, call: _Call, function: Callable[..., Any]) -> None:
        self.call, self.function = call, function
        self.__name__ = getattr(function, "__name__", "task")

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        token = abandoned.set(self.call.is_over)
        try:
            check_interrupt()
            with config_context(**self.call.config):
                return self.function(*args, **kwargs)
        finally:
            abandoned.reset(token)


class Parallel(joblib.Parallel):
    """joblib's `Parallel`, but after Ctrl-C or an error its threads stop too.

    joblib cannot end a thread, which would compute on unseen. Here it stops at its next
    `check_interrupt`. Tasks get scikit-learn's configuration, as under scikit-learn's own
    `Parallel`, which also resets the warning filters that all threads share.
    """

    def __call__(self, iterable: Iterable[Any]) -> Any:
        """Run the tasks."""
        call = _Call(get_config())
        tasks = ((_Task(call, function), args, kwargs) for function, args, kwargs in iterable)
        try:
            results = super().__call__(tasks)
        except BaseException:
            call.over.set()
            raise
        return results if isinstance(results, list) else call.stream(results)
