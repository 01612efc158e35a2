"""Counts of failures in simulated futures, in memory that does not grow with the fleet."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats, frozen
from reliafit._jit import lean_kernel
from reliafit._parameter import Params
from reliafit.base._process import Process
from reliafit.data import FAILURE
from reliafit.data._fleet import Fleet
from reliafit.exceptions import SimulationError
from reliafit.policies import Policy
from reliafit.simulation.spec import SimulationSpec, quasi_random_exponentials

N_STEPS, PATHS_PER_DRAW = 20, 8
_CELLS = 2**22  # systems x paths that are counted at once
_PATHS_AT_ONCE = 2**16
_EXPLOSIVE_SHARE = 0.1


class Counts(NamedTuple):
    """By path: the failures of each system, and the fleet's in each step of time and by cause."""

    systems: Floats
    steps: Floats
    causes: Floats


@lean_kernel
def _tally(events: tuple[Any, ...], start: Floats, horizon: Floats, out: Counts) -> None:
    offsets, time, kind, cause = events
    n_paths, n_steps = out.steps.shape
    for system in range(len(start)):
        pace = n_steps / horizon[system] if horizon[system] > 0.0 else 0.0
        for path in range(n_paths):
            number, count = system * n_paths + path, 0
            for row in range(offsets[number], offsets[number + 1]):
                if kind[row] == FAILURE:
                    count += 1
                    out.steps[path, min(int((time[row] - start[system]) * pace), n_steps - 1)] += 1
                    if cause[row] >= 0:
                        out.causes[path, cause[row]] += 1
            out.systems[path, system] = count


@dataclass(frozen=True)
class Futures:
    """The systems to follow, for how long, and under which PM."""

    process: Process
    past: Fleet
    horizon: Floats
    policies: list[Policy]
    n_steps: int
    max_events: int

    def parts(self, n_paths: int, n_at_once: int, most: int = 0) -> list["Futures"]:
        """Split the fleet, so that each part's counts and each call's events stay small."""
        size = max(min(_CELLS // n_paths, _PATHS_AT_ONCE // n_at_once), 1)
        size, n = min(size, most or self.process.most_at_once(self.past)), len(self.past)
        size = -(-n // -(-n // size))  # so that the parts are even
        cuts = [slice(first, first + size) for first in range(0, len(self.past), size)]
        return [replace(self, past=self.past[cut], horizon=self.horizon[cut]) for cut in cuts]

    def spec(self) -> SimulationSpec:
        """Describe one future of each system."""
        end = self.past.histories.end + self.horizon
        return self.process.spec(self.past, self.policies, end, max_events=self.max_events)

    def count(
        self,
        draws: Sequence[Params],
        n_paths: int,
        seed: int,
        quasi_random: bool = False,
        factors: Floats | None = None,
        strict: bool = False,
    ) -> Counts:
        """Simulate `n_paths` futures under each draw. One that explodes counts as infinite.

        `quasi_random` paths are shared by the systems, which suits means alone. `factors` on the
        intensity have a row for each future, and a column for each system. With `strict`, a
        few draws that explode count as the worst of the others, and more are an error.
        """
        process, start = self.process, self.past.histories.end
        spec = self.spec()
        spec, causes = spec.changed(n_paths=n_paths), spec.past.histories.causes
        spec = spec.with_downtime(process.downtimes)
        if quasi_random:
            spec = spec.changed(shared=True, table=quasi_random_exponentials(n_paths, seed))
        shapes = len(start), self.n_steps, len(causes)
        out = Counts._make(np.zeros((len(draws) * n_paths, n)) for n in shapes)
        pasts = process.drawn_pasts(spec.past, seed) if len(draws) > 1 else [spec.past]
        lost: list[slice] = []
        for i, params in enumerate(draws):
            own = slice(i * n_paths, (i + 1) * n_paths)
            rows = Counts._make(part[own] for part in out)
            run = replace(
                spec.changed(seed=seed + i),
                past=pasts[i % len(pasts)],
                exploded=None if strict else [],
            )
            if factors is not None:
                run = run.changed(factors=frozen(factors[own].T.ravel()))
            try:
                events = process.with_params(params).simulate(run)
            except SimulationError:
                lost.append(own)
                if not strict or len(lost) > _EXPLOSIVE_SHARE * len(draws):
                    raise
                continue
            arrays = (
                frozen(events.offsets, np.int64),
                frozen(events.time),
                *(frozen(a, np.int32) for a in events[2:4]),
            )
            _tally(arrays, start, frozen(self.horizon), rows)
            for number, time in run.exploded or ():
                system, path = divmod(number, n_paths)
                step = int((time - start[system]) / self.horizon[system] * self.n_steps)
                rows.systems[path, system] = rows.causes[path] = np.inf
                rows.steps[path, min(max(step, 0), self.n_steps - 1)] = np.inf
        worst = out.steps.sum(axis=1).argmax()
        for own, part in itertools.product(lost, out):
            part[own] = part[worst]
        return out._replace(causes=out.causes[:, [causes.index(cause) for cause in process.causes]])
