"""Draws whole histories from a process, for ``sample`` and for bootstraps."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from reliafit._arguments import per_system
from reliafit._arrays import Flags, Floats, counts_of, keep_rows, owners
from reliafit.base._printing import safe_to_print
from reliafit.base._process import Process
from reliafit.data import Events, Histories
from reliafit.data._fleet import Fleet
from reliafit.data._labels import by_id
from reliafit.data._layout import select_events
from reliafit.data._rounding import as_recorded
from reliafit.data._spans import complement, inside, joined, keep_spans
from reliafit.data._store import SPANS
from reliafit.policies import Plan
from reliafit.simulation.downtime import recorded_downtimes, with_outages
from reliafit.simulation.sample_paths import Request
from reliafit.simulation.schedule import policies_of
from reliafit.simulation.spec import MAX_EVENTS, SimulationSpec, merge_events


def stopping_rules(start: Histories, end: Any, n_failures: Any) -> tuple[Any, Any]:
    """Return an end and a count for each system: infinite and -1 where there is none."""
    n, end, n_failures = len(start), by_id(end, start.ids), by_id(n_failures, start.ids)
    if end is None and n_failures is None:
        raise ValueError("Say when to stop: give end=, n_failures= or like=.")
    end = per_system(np.inf if end is None else end, n, "end", infinite=n_failures is not None)
    end = np.where(start.retired, start.end, end)
    if np.any(end < start.end):
        raise ValueError("end is an age, and lies before the end of a record. Give a later one.")
    if n_failures is None:
        return end, np.full(n, -1)
    n_failures = per_system(n_failures, n, "n_failures")
    if np.any(n_failures % 1):
        raise ValueError("n_failures has a fraction. Give whole numbers.")
    return end, np.where(start.retired, -1, n_failures).astype(np.int64)


def _at_entry(like: Histories) -> Histories:
    """Return what was known of each system before its observation began."""
    events = like.events
    keep = events.is_pm & (events.time <= np.repeat(like.entry, np.diff(events.offsets)))
    before = select_events(events, keep_rows(events.offsets, keep), keep)._replace(cost=None)
    blank = dict.fromkeys(SPANS)
    return like.replace(before, end=like.entry, failure_stopped=False, causes=(), **blank)


def spec_like(
    process: Process, fleet: Fleet, plan: Plan, max_events: int = MAX_EVENTS
) -> SimulationSpec:
    """Describe a simulation with the entries, stopping rules and PM times of a fleet."""
    like = process.with_unseen_pm(fleet.histories)
    # Failures in a gap would count towards the number at which a record stops.
    counted = like.failure_stopped & (counts_of(like.windows.offsets) == 1)
    end, n_failures = np.where(counted, np.inf, like.end), np.where(counted, like.n_failures, -1)
    if max_events == MAX_EVENTS:
        max_events += 10 * int(like.n_failures.max())
    past = replace(fleet, histories=_at_entry(like))
    spec = process.spec(past, policies_of(plan, fleet.histories), end, n_failures, like, max_events)
    return replace(spec.with_downtime(recorded_downtimes(like)), like=fleet.histories)


def grid_step(process: Process, method: str, step: float | None) -> float | None:
    """Return the `step` of a spec for the arguments of ``sample``."""
    if method not in ("exact", "grid") or (method == "grid" and not process.simulates_on_grid):
        choices = "'exact' or 'grid'" if process.simulates_on_grid else "'exact'"
        raise ValueError(f"method is {method!r}; {process.name} offers {choices}.")
    if step is not None and not (method == "grid" and 0 < step < math.inf):
        raise ValueError(f"step is {step!r}; give a positive number, with method='grid'.")
    return float(step or 0.0) if method == "grid" else None


def sample_histories(
    process: Process, spec: SimulationSpec, rng: np.random.Generator, past: Histories | None = None
) -> Histories:
    """Return each system's past, followed by one simulated future.

    `past` has the records as they were logged, if those of the spec were spread.
    """
    spec = spec.changed(seed=int(rng.integers(2**63)))
    return _continued(process, spec, process.simulate(spec), past)


def sample_with_latent(
    process: Process, spec: SimulationSpec, rng: np.random.Generator, past: Histories | None = None
) -> tuple[Histories, Bunch]:
    """Do as `sample_histories`, and also return what a log would not show."""
    found: dict[str, Floats] = {}
    spec = replace(spec, latent=found).changed(seed=int(rng.integers(2**63)))
    events, ids = process.simulate(spec), spec.past.histories.ids
    systems = {"frailty": found["frailty"]} if "frailty" in process.state_names else {}
    columns = {"system": ids[owners(events.offsets)], "time": events.time}
    columns["event"] = np.where(events.is_failure, "failure", "pm")
    columns |= {name: found["marks"][:, k] for k, name in enumerate(process.mark_names)}
    return _continued(process, spec, events, past), Bunch(
        systems=safe_to_print(pd.DataFrame(systems, pd.Index(ids, name="system"))),
        events=safe_to_print(pd.DataFrame(columns), "system"),
    )


def _ends(request: Request, events: Events) -> tuple[Floats, Flags]:
    """Return the age at which each future ends, and whether that is at its last failure."""
    if not np.count_nonzero(request.n_failures >= 0):
        return request.end, np.zeros(len(request.end), bool)
    failed = events.is_failure
    offsets = keep_rows(events.offsets, failed)
    counted = counts_of(offsets) == request.n_failures
    end, stopped = np.where(counted, request.start, request.end), counted & (request.n_failures > 0)
    times = events.time if offsets[-1] == len(failed) else events.time[failed]
    end[stopped] = times[offsets[1:][stopped] - 1]
    return end, stopped


def _continued(
    process: Process, spec: SimulationSpec, events: Events, logged: Histories | None
) -> Histories:
    request = spec.request
    end, stopped = _ends(request, events)
    if not process.models_pm and len(request.schedule.time) + len(request.schedule.rule):
        events = merge_events(events, spec.scheduled_pm(end))
    past, like = spec.past.histories, spec.like
    if like is None and logged is not None and past.is_spread:
        past = past.replace(logged.events, downtime=logged.downtime)
        spec = replace(spec, past=replace(spec.past, histories=past))
    if like is not None and like.unobserved is not None:
        events = _without(events, inside(like.unobserved, owners(events.offsets), events.time))
    sample = spec.continued(events, end, stopped | (past.retired & past.failure_stopped))
    if len(request.downtimes):
        sample = sample.replace(downtime=with_outages(past, events, end, request.downtimes))
    if like is not None:
        sample = _observed_like(sample, like)
    elif past.periods is not None:
        ahead = keep_spans(complement(None, past.end, end), end > past.end)
        sample = sample.replace(periods=joined(past.periods, ahead))
    return as_recorded(sample, past.end)


def _without(events: Events, rows: Flags) -> Events:
    return select_events(events, keep_rows(events.offsets, ~rows), ~rows)


def _observed_like(sample: Histories, like: Histories) -> Histories:
    """Give a sample the gaps and periods of a log, and only its recorded PM outside the windows."""
    if (
        like.unobserved is None
        and like.periods is None
        and like.age_known
        and not np.count_nonzero(like.entry)
    ):
        return sample

    def unseen(events: Events) -> Flags:
        system = owners(events.offsets)
        return (events.time < like.entry[system]) | inside(like.unobserved, system, events.time)

    recorded = _without(like.events, ~unseen(like.events))._replace(cost=None)
    events = merge_events(recorded, _without(sample.events, unseen(sample.events)))
    return sample.replace(events, unobserved=like.unobserved, periods=like.periods)
