"""The specification of a simulation, and the driver that runs a family's kernel over it."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.stats import qmc

from reliafit._arrays import Floats, Ints, frozen, owners, take_groups
from reliafit.data import Events, Histories
from reliafit.data._fleet import Fleet
from reliafit.data._labels import quote
from reliafit.exceptions import SimulationError
from reliafit.simulation.downtime import restored_at
from reliafit.simulation.sample_paths import (
    ENDLESS,
    EXPLODED,
    FULL,
    N_COUNTERS,
    PERIODIC,
    STATUS,
    UNUSUAL,
    WRITTEN,
    Output,
    Request,
    SimulationKernel,
    simulate_schedule,
)

MAX_EVENTS = 100_000
_MOST_WASTED = 20_000_000  # events in exploded paths, after which one run gives up
NO_TABLE, NO_FACTORS, FROM_FIRST_PATH = frozen(np.empty((0, 0))), frozen([]), frozen([], np.int64)


@dataclass(frozen=True)
class SimulationSpec:
    """What a model is asked to simulate.

    Attributes
    ----------
    past : Fleet
        The systems as known at the start; new ones have an empty record that ends at 0. Its
        `pm_kinds` include those of the plan.
    request : Request
        The stopping rules, the PM schedule and the random streams.
    step : float or None
        The step of a time grid; 0 to let the model choose; None for exact simulation.
    exploded : list, optional
        If given, a path that explodes is left empty and noted here as (number, age), not raised.
    latent : dict, optional
        If given, `run` puts the ``marks`` of the events and the ``frailty`` of the paths in it.
    like : Histories, optional
        The log whose way of observing a sample is to copy.
    """

    past: Fleet
    request: Request
    step: float | None = None
    exploded: list[tuple[int, float]] | None = None
    latent: dict[str, Floats] | None = None
    like: Histories | None = None

    @property
    def watches_condition(self) -> bool:
        """Whether any PM depends on the state of the system, and not on the clock alone."""
        return any(rule != PERIODIC for rule in self.request.schedule.rule.tolist())

    def changed(self, **request: Any) -> Self:
        """Return the spec with some fields of its request replaced."""
        others = self.step, self.exploded, self.latent, self.like
        return type(self)(self.past, self.request._replace(**request), *others)

    def with_downtime(self, downtimes: Floats) -> Self:
        """Return the spec in which each failure stops its system for one of these times."""
        if not len(downtimes):
            return self
        restored = restored_at(self.past.histories, downtimes)
        return self.changed(downtimes=downtimes, restored=restored)

    def of_particles(self, particles: Fleet, systems: Ints, n_starts: int) -> Self:
        """Return the spec for some systems, whose paths share out `n_starts` pasts each in turn."""
        request, each = self.request, np.repeat(systems, n_starts)
        schedule, n_paths = request.schedule, request.n_paths // n_starts
        offsets, rows = take_groups(schedule.offsets, each)
        by_system = {
            name: frozen(getattr(schedule, name)[each])
            for name in ("rules_from", "anchor", "multiple")
        }
        listed = {
            "time": frozen(schedule.time[rows]),
            "kind": frozen(schedule.kind[rows], np.int32),
        }
        first_path = np.tile(np.arange(n_starts) * n_paths, len(systems))
        first_path += request.first_path[each] if len(request.first_path) else 0
        return replace(
            self,
            past=particles,
            exploded=None if self.exploded is None else [],
            latent=None if self.latent is None else {},
        ).changed(
            start=frozen(request.start[each]),
            end=frozen(request.end[each]),
            n_failures=frozen(request.n_failures[each], np.int64),
            schedule=schedule._replace(offsets=frozen(offsets, np.int64), **listed, **by_system),
            seed=(request.seed + (0 if request.shared else int(systems[0]))) % 2**63,
            n_paths=n_paths,
            factors=frozen(request.factors.reshape(len(request.start), -1)[systems].ravel()),
            first_path=frozen(first_path, np.int64),
            restored=frozen(request.restored[each]) if len(request.restored) else request.restored,
        )

    def until(self, end: Floats) -> Self:
        """Return the spec with other ends."""
        return self.changed(end=frozen(end))

    def run(
        self, simulate: SimulationKernel, model: Any, fast_path: SimulationKernel | None = None
    ) -> Events:
        """Run a `simulation_kernel` over all paths, each of which is one group of events.

        A `fast_path` simulates in its place, up to the first path that it finds `UNUSUAL`.
        """
        request = self.request
        n_paths = len(self.past) * request.n_paths
        wanted = np.where(np.isinf(request.end), request.n_failures, 16).sum()
        room = 64 + int(wanted + len(request.schedule.time)) * request.n_paths
        out = Output(
            offsets=np.zeros(n_paths + 1, np.int64),
            time=np.empty(room),
            kind=np.empty(room, np.int32),
            cause=np.empty(room, np.int32),
            counters=np.zeros(N_COUNTERS, np.int64),
            stream=np.zeros(1, np.uint64),
            clock=np.zeros((len(request.schedule.rule), 2)),
            marks=np.empty((0, 2)) if self.latent is None else np.full((room, 2), np.nan),
            frailty=np.empty(0) if self.latent is None else np.ones(n_paths),
            down_until=np.empty(1),
            factor=np.array([1.0]),
        )
        done = wasted = 0
        while (done := (fast_path or simulate)(model, request, out, done)) < n_paths:
            if out.counters[STATUS] == UNUSUAL:
                fast_path = None
                continue
            if (
                self.exploded is not None
                and out.counters[STATUS] == EXPLODED
                and wasted < _MOST_WASTED
            ):
                self.exploded.append((done, float(out.time[out.counters[WRITTEN] - 1])))
                wasted += out.counters[WRITTEN] - out.offsets[done]
                out.offsets[done + 1], done = out.offsets[done], done + 1
                continue
            if out.counters[STATUS] != FULL:
                raise self.error(done // request.n_paths, out.counters[STATUS] == ENDLESS)
            # Each path has its own stream, so the one that was cut off comes out the same.
            room = int(room * min(max(1.2 * n_paths / (done + 1), 1.5), 8.0))
            grown = {name: _grown(getattr(out, name), room) for name in ("time", "kind", "cause")}
            if self.latent is not None:
                grown["marks"] = np.full((room, 2), np.nan)
                grown["marks"][: out.offsets[done]] = out.marks[: out.offsets[done]]
            out = out._replace(**grown)
        used = out.offsets[-1]
        if self.latent is not None:
            self.latent.update(marks=out.marks[:used], frailty=out.frailty)
        return Events(out.offsets, out.time[:used], out.kind[:used], out.cause[:used])

    def scheduled_pm(self, until: Floats) -> Events:
        """Return each system's PMs by the clock, up to an age."""
        unlimited = frozen(np.full(len(self.past), -1), np.int64)
        once = self.changed(end=frozen(until), n_failures=unlimited, n_paths=1, factors=NO_FACTORS)
        return replace(once, latent=None).run(simulate_schedule, 0)

    def continued(self, events: Events, end: Floats, failure_stopped: Any) -> Histories:
        """Return the past followed by one future of each system."""
        past = self.past.histories
        merged, causes = merge_events(past.events, events), past.causes
        if causes and (unlabelled := merged.is_failure & (merged.cause < 0)).any():
            causes = tuple(dict.fromkeys([*causes, "unknown"]))
            merged = merged._replace(
                cause=np.where(unlabelled, causes.index("unknown"), merged.cause)
            )
        return past.replace(merged, end=end, failure_stopped=failure_stopped, causes=causes)

    def error(self, system: int, endless: bool) -> SimulationError:
        """Return the error for a path that never ends, or else explodes."""
        name = quote(self.past.histories.ids[system])
        if endless:
            return SimulationError(
                f"System {name} never reaches its number of failures: under these parameters a "
                "system may stop failing for good. Give end= as well."
            )
        return SimulationError(
            f"The simulation of system {name} explodes: its events come ever faster, or number "
            f"more than max_events={self.request.max_events:,}. The usual causes are a "
            "quasi-renewal ratio below 1, for which the expected count is infinite; repairs "
            "that do harm; and a PM threshold that maintenance cannot keep the system under. "
            "Without end=, PM may also be keeping it from ever failing. Ask for a shorter time or "
            "for fewer failures, or raise max_events if that many are real."
        )


def _grown(array: Any, size: int) -> Any:
    grown = np.empty(size, array.dtype)
    grown[: len(array)] = array
    return grown


@functools.lru_cache(maxsize=4)
def quasi_random_exponentials(n_paths: int, seed: int) -> Floats:
    """Return the first exponentials of each path, spread evenly by a scrambled Sobol' set."""
    points = qmc.Sobol(32, seed=seed).random_base2((n_paths - 1).bit_length())
    return frozen(-np.log1p(-points[:n_paths]))


def merge_events(first: Events, second: Events) -> Events:
    """Return both sets of events of the same systems, in order of time."""
    if len(first.time) == 0:
        return second
    if len(second.time) == 0:
        return first
    system = np.concatenate([owners(first.offsets), owners(second.offsets)])
    time, kind = np.append(first.time, second.time), np.append(first.kind, second.kind)
    cause = np.append(first.cause, second.cause)
    in_first = np.arange(len(time)) < len(first.time)
    order = np.lexsort((~in_first & np.append(first.is_pm, second.is_pm), time, system))
    cost = None if first.cost is None else np.append(first.cost, np.full(len(second.time), np.nan))
    return Events(
        first.offsets + second.offsets,
        time[order],
        kind[order],
        cause[order],
        None if cost is None else cost[order],
    )
