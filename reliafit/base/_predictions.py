"""What a process expects of each system, and the features that describe its present state."""

from dataclasses import replace
from typing import Any

import numpy as np

from reliafit._arguments import flat_numbers, whole_number
from reliafit._arrays import Floats
from reliafit.base._process import Process
from reliafit.data._fleet import Ages, Fleet
from reliafit.policies import Policy
from reliafit.simulation.spec import quasi_random_exponentials

FEATURES = ("n_failures", "expected_failures", "martingale_residual", "intensity")
_PATHS_AT_ONCE = 2**16


def expected_counts(
    process: Process,
    past: Fleet,
    policies: list[Policy],
    end: Floats,
    n_paths: int,
    max_events: int,
) -> Floats:
    """Return each system's expected failures until `end`, whatever the other systems are."""
    n_paths = whole_number(n_paths, "n_paths")
    table = quasi_random_exponentials(n_paths, process.seed)
    distinct, source = _distinct_systems(past, end)
    expected, size = np.empty(len(distinct)), max(_PATHS_AT_ONCE // n_paths, 1)
    goes_down = len(process.downtimes) > 0
    mean = process.simulated_mean if goes_down else process.expected_failures
    if not goes_down and process.has_exact_mean(process.spec(past[:1], policies, end[:1])):
        size = len(distinct)
    for first in range(0, len(distinct), size):
        systems = distinct[first : first + size]
        spec = process.spec(past[systems], policies, end[systems], max_events=max_events)
        spec = spec.changed(seed=process.seed, shared=True, n_paths=n_paths, table=table)
        expected[first : first + size] = mean(spec.with_downtime(process.downtimes))
    return expected[source]


def _distinct_systems(past: Fleet, end: Floats) -> tuple[Any, Any]:
    """Return the systems to simulate, and each system's place among them: new twins share one."""
    histories = past.histories
    if (
        histories.end.any()
        or histories.paths.names
        or len(histories.attributes.columns)
        or histories.calendar
    ):
        return np.arange(len(past)), np.arange(len(past))
    rows = np.column_stack([past.X, end])
    _, distinct, source = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return distinct, source.ravel()


def reliability(process: Process, past: Fleet, policies: list[Policy], times: Any) -> Floats:
    """Return the probability that each system does not fail within each of `times`."""
    durations, position = np.unique(flat_numbers(times, "times"), return_inverse=True)
    ages = past.histories.end[:, None] + np.outer(~past.histories.retired, durations)
    spec = process.spec(past, policies, ages[:, -1])
    return np.exp(-process.cumulative_intensity(spec, ages))[:, position]


def features(process: Process, fleet: Fleet) -> Floats:
    """Return the `FEATURES` of each system at the end of its record, then its hidden state."""
    now, n_failures = process.present_state(fleet), fleet.histories.n_failures
    intensity = np.exp(now.log_intensity)
    if (spike := np.isinf(intensity) & (fleet.histories.end > 0)).any():
        intensity[spike] = _coming_intensity(process, fleet[spike])
    columns = [n_failures, now.compensator, n_failures - now.compensator, intensity]
    return np.column_stack(columns + [now.state[name] for name in process.state_names])


def _coming_intensity(process: Process, fleet: Fleet) -> Floats:
    ages = fleet.histories.end[:, None] * [1.0, 1.001]
    longer = replace(fleet, histories=fleet.histories.replace(end=ages[:, 1]))
    compensator = process.intensity(longer, Ages.from_matrix(ages)).compensator
    return (compensator[1::2] - compensator[::2]) / (ages[:, 1] - ages[:, 0])
