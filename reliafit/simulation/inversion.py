"""Simulates any intensity by numerical inversion, moving all paths one event at a time."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise

from reliafit._arrays import Flags, Floats, Ints, offsets_from_counts
from reliafit.data import FAILURE, Events
from reliafit.exceptions import SimulationError
from reliafit.simulation.past import Past, pasts
from reliafit.simulation.sample_paths import Request
from reliafit.simulation.spec import SimulationSpec

Between = Callable[[Past, Floats, Floats], Floats]
_NEVER = 1e300
_GROWTH = 4.0


class _Paths:
    """The state of every path. `threshold` is the cumulative intensity left until it fails."""

    def __init__(self, between: Between, risk: Floats, spec: SimulationSpec) -> None:
        self.between, self.risk, self.request = between, risk, spec.request
        self.system = np.repeat(np.arange(len(spec.past)), spec.request.n_paths)
        offsets, past = pasts(spec.past.histories.events)
        self.past = past.take(offsets[1:][self.system] - 1)
        self.now = spec.request.start[self.system]
        self.n_failures, self.n_pm = np.zeros((2, len(self.system)), np.int64)
        self.threshold = np.empty(len(self.system))
        self.draw(np.arange(len(self.system)))
        self.records: list[tuple[Ints, Floats, Ints]] = []

    def draw(self, paths: Ints) -> None:
        """Take each path's next exponential, which depends on nothing but its number and count."""
        request, counts = self.request, self.n_failures[paths]
        for count in np.unique(counts).tolist():
            chosen = paths[counts == count]
            if count < request.table.shape[1]:
                draws = request.table[chosen % request.n_paths, count]
            else:
                keys = chosen % request.n_paths if request.shared else chosen
                rng = np.random.default_rng([request.seed, count])
                draws = rng.exponential(size=keys.max() + 1)[keys]
            draws = draws / request.factors[chosen] if len(request.factors) else draws
            self.threshold[chosen] = draws / self.risk[self.system[chosen]]

    def advance(self, paths: Ints, limit: Floats) -> Flags:
        """Move paths to their next failure, or else to a limit; flag those that failed."""
        past, start, threshold = self.past.take(paths), self.now[paths], self.threshold[paths]
        available = self.between(past, start, limit)
        if np.isnan(available).any():
            raise SimulationError("The cumulative intensity is NaN at some age. Check its formula.")
        failed = available >= threshold

        def excess(age: Floats, start: Floats, threshold: Floats, *past: Floats) -> Floats:
            return np.minimum(self.between(Past(*past), start, age), 1e6 * threshold) - threshold

        self.now[paths], self.threshold[paths] = limit, threshold - available
        if failed.any():
            given = start[failed], threshold[failed], *past.take(failed)
            root = elementwise.find_root(excess, (start[failed], limit[failed]), args=given).x
            self.now[paths[failed]] = np.maximum(root, np.nextafter(start[failed], np.inf))
        return failed

    def fail(self, paths: Ints) -> None:
        self.records.append((paths, self.now[paths], np.full(len(paths), FAILURE)))
        self.past.n_failures[paths] += 1
        self.past.last_failure[paths] = self.now[paths]
        self.n_failures[paths] += 1
        self.draw(paths)

    def maintain(self, paths: Ints, kind: Ints) -> None:
        self.records.append((paths, self.now[paths], kind))
        self.past.n_pm[paths] += 1
        self.past.last_pm[paths] = self.now[paths]
        self.n_pm[paths] += 1

    def events(self, dropped: list[int]) -> Events:
        path, time, kind = (np.concatenate(part) for part in zip(*self.records, strict=True))
        order = np.argsort(path, kind="stable")
        order = order[~np.isin(path[order], dropped)]
        offsets = offsets_from_counts(np.bincount(path[order], minlength=len(self.system)))
        causes = np.full(len(order), -1, np.int32)
        return Events(offsets, time[order], kind[order].astype(np.int32), causes)


def _first_horizon(request: Request) -> Floats:
    """Return the ends, or where there is none, an age to which the PM schedule is short."""
    step = request.schedule.threshold.min() if len(request.schedule.threshold) else 1.0
    return np.where(np.isinf(request.end), request.start + step, request.end)


def simulate_by_inversion(
    between: Between, risk: Floats, spec: SimulationSpec, with_pm: bool
) -> Events:
    """Return the events of every path, given the intensity integrated between two ages."""
    request, state = spec.request, _Paths(between, risk, spec)
    horizon, dropped = _first_horizon(request), []
    no_pm = Events(np.zeros(len(horizon) + 1, np.int64), np.empty(0), *np.empty((2, 0), np.int32))
    pm = spec.scheduled_pm(horizon) if with_pm else no_pm
    paths = np.flatnonzero(request.n_failures[state.system] != 0)
    state.fail(paths[:0])  # so that there is a record
    while len(paths):
        system, before = state.system[paths], state.now[paths]
        row = pm.offsets[system] + state.n_pm[paths]
        planned = row < pm.offsets[system + 1]
        limit = horizon[system]
        limit[planned] = pm.time[row[planned]]
        failed = state.advance(paths, limit)
        state.fail(paths[failed])
        state.maintain(paths[planned & ~failed], pm.kind[row[planned & ~failed]])

        wanted, arrived = request.n_failures[system], ~(failed | planned)
        stalled = failed & (state.now[paths] == np.nextafter(before, np.inf)) & (before > 0)
        exploded = stalled | (state.n_failures[paths] > np.maximum(wanted, request.max_events))
        for path in paths[exploded].tolist():
            if spec.exploded is None:
                raise spec.error(state.system[path], endless=False)
            spec.exploded.append((path, float(state.now[path])))
            dropped.append(path)
        if len(further := system[arrived & np.isinf(request.end[system])]):
            horizon[further] *= _GROWTH
            if horizon[further].max() > _NEVER:
                raise spec.error(further[horizon[further].argmax()], endless=True)
            pm = spec.scheduled_pm(horizon.copy()) if with_pm else no_pm
        ended = (arrived & np.isfinite(request.end[system])) | (state.n_failures[paths] == wanted)
        paths = paths[~(ended | exploded)]
    return state.events(dropped)
