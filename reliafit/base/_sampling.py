"""Draws whole histories from a process, for ``sample`` and for bootstraps."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from reliafit._arguments import per_system
from reliafit._arrays import Floats, counts_of, keep_rows, owners
from reliafit.base._printing import safe_to_print
from reliafit.base._process import Process
from reliafit.data import Events, Histories
from reliafit.data._fleet import Fleet
from reliafit.data._labels import by_id
from reliafit.data._layout import select_events
from reliafit.policies import Plan
from reliafit.simulation.schedule import latest, policies_of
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
    return like.replace(before, end=like.entry, failure_stopped=False, causes=())


def spec_like(
    process: Process, fleet: Fleet, plan: Plan, max_events: int = MAX_EVENTS
) -> SimulationSpec:
    """Describe a simulation with the entries, stopping rules and PM times of a fleet."""
    like = fleet.histories
    end = np.where(like.failure_stopped, np.inf, like.end)
    n_failures = np.where(like.failure_stopped, like.n_failures, -1)
    if max_events == MAX_EVENTS:
        max_events += 10 * int(like.n_failures.max())
    past = replace(fleet, histories=_at_entry(like))
    return process.spec(past, policies_of(plan), end, n_failures, like, max_events)


def grid_step(process: Process, method: str, step: float | None) -> float | None:
    """Return the `step` of a spec for the arguments of ``sample``."""
    if method not in ("exact", "grid") or (method == "grid" and not process.simulates_on_grid):
        choices = "'exact' or 'grid'" if process.simulates_on_grid else "'exact'"
        raise ValueError(f"method is {method!r}; {process.name} offers {choices}.")
    if step is not None and not (method == "grid" and 0 < step < math.inf):
        raise ValueError(f"step is {step!r}; give a positive number, with method='grid'.")
    return float(step or 0.0) if method == "grid" else None


def sample_histories(process: Process, spec: SimulationSpec, rng: np.random.Generator) -> Histories:
    """Return each system's past, followed by one simulated future."""
    spec = spec.changed(seed=int(rng.integers(2**63)))
    return _continued(process, spec, process.simulate(spec))


def sample_with_latent(
    process: Process, spec: SimulationSpec, rng: np.random.Generator
) -> tuple[Histories, Bunch]:
    """Do as `sample_histories`, and also return what a log would not show."""
    found: dict[str, Floats] = {}
    spec = replace(spec, latent=found).changed(seed=int(rng.integers(2**63)))
    events, ids = process.simulate(spec), spec.past.histories.ids
    systems = {"frailty": found["frailty"]} if "frailty" in process.state_names else {}
    columns = {"system": ids[owners(events.offsets)], "time": events.time}
    columns["event"] = np.where(events.is_failure, "failure", "pm")
    columns |= {name: found["marks"][:, k] for k, name in enumerate(process.mark_names)}
    return _continued(process, spec, events), Bunch(
        systems=safe_to_print(pd.DataFrame(systems, pd.Index(ids, name="system"))),
        events=safe_to_print(pd.DataFrame(columns), "system"),
    )


def _continued(process: Process, spec: SimulationSpec, events: Events) -> Histories:
    request, failed = spec.request, events.is_failure
    counted = counts_of(keep_rows(events.offsets, failed)) == request.n_failures
    end = np.where(counted, np.maximum(latest(events, failed, 0.0), request.start), request.end)
    if not process.models_pm and len(request.schedule.time) + len(request.schedule.rule):
        events = merge_events(events, spec.scheduled_pm(end))
    past = spec.past.histories
    stopped = (counted & (request.n_failures > 0)) | (past.retired & past.failure_stopped)
    return spec.continued(events, end, stopped)
