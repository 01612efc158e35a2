"""Runs numbered replicates of a random task, with the same results wherever they run."""

import functools
import hashlib
import math
import pickle
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import cloudpickle
import joblib
import numpy as np
from joblib.parallel import get_active_backend

from reliafit._interrupts import check_interrupt
from reliafit._parallel import Parallel, delayed
from reliafit._progress import progress_bar
from reliafit._warnings import collecting, warn
from reliafit.exceptions import FitWarning, SimulationError

T = TypeVar("T")


@dataclass(frozen=True)
class Stages:
    """A task in stages. Each takes the number, and the last one's result or else the generator.

    A batch of replicates goes through them in step, which keeps each one's code in the cache.
    """

    stages: Sequence[Callable[[int, Any], Any]]


Task = Callable[[int, np.random.Generator], T] | Stages

_TRIAL_SECONDS = 0.25  # run here first, to compile once and to learn the pace
_START_UP_SECONDS = 5.0  # less work than this does not repay starting processes
_BATCH_SECONDS = 0.5
_IN_STEP = 32  # So many replicates are held in memory at once.
_STEP_SECONDS = 0.01  # of a batch that is run here


class _Failure(NamedTuple):
    reason: str


@dataclass(frozen=True)
class Replicates(Generic[T]):
    """The results by number of the replicates that ran, and the reasons of those that failed."""

    results: dict[int, T]
    errors: dict[int, str]

    @property
    def reasons(self) -> dict[str, int]:
        """How often each reason occurred, the commonest first."""
        return dict(Counter(self.errors.values()).most_common())


def _run_batch(task: Task[T], entropy: int, numbers: range) -> list[tuple[int, Any]]:
    if len(numbers) > _IN_STEP:
        parts = (numbers[k : k + _IN_STEP] for k in range(0, len(numbers), _IN_STEP))
        return [outcome for part in parts for outcome in _run_batch(task, entropy, part)]
    seeds = (np.random.SeedSequence(entropy, spawn_key=(number,)) for number in numbers)
    states: list[Any] = [np.random.default_rng(seed) for seed in seeds]
    with collecting():
        for stage in task.stages if isinstance(task, Stages) else [task]:
            for k, number in enumerate(numbers):
                check_interrupt()
                try:
                    if not isinstance(states[k], _Failure):
                        states[k] = stage(number, states[k])
                except Exception as error:  # a model may be anyone's code; the failure is reported
                    states[k] = _Failure(f"{type(error).__name__}: {error}")
    return list(zip(numbers, states, strict=True))


_unpacked: dict[str, Any] = {}  # a worker keeps the task of its latest run


def _run_packed(key: str, packed: Any, entropy: int, numbers: range) -> list[tuple[int, Any]]:
    task = _unpacked.get(key)
    if task is None:
        task = pickle.loads(packed)
        _unpacked.clear()
        _unpacked[key] = task
    return _run_batch(task, entropy, numbers)


def _in_workers(task: Task[T], entropy: int, batches: list[range], n_jobs: int | None) -> Any:
    """Return an iterable of the batches' outcomes, sending the task to each worker once."""
    backend = get_active_backend()[0]
    stream = getattr(backend, "supports_return_generator", False)
    parallel = Parallel(n_jobs, batch_size=1, return_as="generator_unordered" if stream else "list")
    if getattr(backend, "uses_threads", False):
        return parallel(delayed(_run_batch)(task, entropy, numbers) for numbers in batches)
    data = cloudpickle.dumps(task)
    packed: Any = np.frombuffer(data, np.uint8)  # joblib shares a large array through a file
    if hasattr(backend, "client"):
        # Dask can compute a task's result again when a worker is lost, but not scattered data.
        packed = backend.client.submit(bytes, data, pure=False)
    run = functools.partial(_run_packed, hashlib.sha256(data).hexdigest())
    return parallel(delayed(run)(packed, entropy, numbers) for numbers in batches)


def run_replicates(
    task: Task[T],
    n: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool | None,
    description: str,
) -> Replicates[T]:
    """Call `task(number, generator)` for n numbers, each with a generator of its own.

    A failure is kept and warned of. If every replicate fails, that is an error.
    """
    entropy = int(rng.integers(2**63))
    outcomes: list[tuple[int, Any]] = []
    backend = get_active_backend()[0]
    if n_jobs is None and hasattr(backend, "client"):
        n_jobs = -1
    n_workers = joblib.effective_n_jobs(n_jobs)
    patience = _START_UP_SECONDS if type(backend).__name__ == "LokyBackend" else 0.0
    with progress_bar(n, description, progress) as bar:
        pace, began = 0.0, time.perf_counter()
        while (done := len(outcomes)) < n:
            if done == 1:  # the first may have been compiling
                began = time.perf_counter()
            elif done > 1:
                elapsed = time.perf_counter() - began
                pace = elapsed / (done - 1)
                long = elapsed > _TRIAL_SECONDS and pace * (n - done) > patience
                if (n_workers > 1 or hasattr(backend, "client")) and (long or not patience):
                    break
            size = min(math.ceil(_STEP_SECONDS / pace) if pace else 1, n - done)
            outcomes += _run_batch(task, entropy, range(done, done + size))
            bar.update(size)
        if done < n:
            size = math.ceil(min(_BATCH_SECONDS / max(pace, 1e-6), (n - done) / (4 * n_workers)))
            batches = [range(first, min(first + size, n)) for first in range(done, n, size)]
            for batch in _in_workers(task, entropy, batches, n_jobs):
                outcomes += batch
                bar.update(len(batch))
    outcomes.sort(key=lambda outcome: outcome[0])
    found = Replicates(
        {k: value for k, value in outcomes if not isinstance(value, _Failure)},
        {k: value.reason for k, value in outcomes if isinstance(value, _Failure)},
    )
    if found.errors:
        message = f"{len(found.errors)} of {n} replicates failed"
        reason = f"The commonest reason: {next(iter(found.reasons))}"
        if not found.results:
            raise SimulationError(f"{message}. {reason}")
        warn(
            f"{message}, and the result rests on the rest, which may bias it. {reason}", FitWarning
        )
    return found
