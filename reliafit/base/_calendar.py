"""Turns a PM plan, and any recorded PM to be copied, into a calendar for the simulators."""

import math

import numpy as np

from reliafit._arrays import Flags, Floats, frozen, keep_rows, offsets_from_counts, owners
from reliafit.base.paths import INTENSITY, PERIODIC, PROBABILITY, VIRTUAL_AGE, Calendar
from reliafit.data import FAILURE, Events, Histories
from reliafit.policies import (
    AtFailureProbability,
    AtIntensity,
    AtTimes,
    AtVirtualAge,
    Periodic,
    Plan,
    Policy,
)


def policies_of(plan: Plan) -> list[Policy]:
    """Return a plan as a list."""
    policies = [] if plan is None else list(plan) if isinstance(plan, list | tuple) else [plan]
    checked = [policy for policy in policies if isinstance(policy, Policy)]
    if len(checked) < len(policies):
        raise ValueError(
            f"plan is {plan!r}; give an object from reliafit.policies, such as Periodic(100), "
            "or a list of them."
        )
    return checked


def latest(events: Events, chosen: Flags, default: float) -> Floats:
    """Return the age of each system's last chosen event."""
    ages = np.full(len(events.offsets) - 1, default)
    offsets, time = keep_rows(events.offsets, chosen), events.time
    some = offsets[1:] > offsets[:-1]
    ages[some] = (time if offsets[-1] == len(time) else time[chosen])[offsets[1:][some] - 1]
    return ages


def _rule(policy: Policy) -> tuple[int, float]:
    match policy:
        case Periodic():
            return PERIODIC, policy.interval
        case AtVirtualAge():
            return VIRTUAL_AGE, policy.age
        case AtIntensity():
            return INTENSITY, policy.level
        case AtFailureProbability():
            return PROBABILITY, -math.log1p(-policy.p)
    raise AssertionError(policy)


def build_calendar(
    past: Histories, policies: list[Policy], kinds: list[int], copied: Histories | None
) -> Calendar:
    """Return the calendar from the end of `past`.

    `kinds` has the code of each policy's PM. The PMs of `copied` that `past` lacks come first,
    and the plan takes over after the last of them.
    """
    n, known = len(past), (past if copied is None else copied).events
    is_pm = known.kind != FAILURE
    rules_from = np.maximum(past.end, latest(known, is_pm, 0.0))
    owner = owners(known.offsets)
    to_copy = is_pm & (known.time > past.end[owner])
    listed = [(owner[to_copy], known.time[to_copy], known.kind[to_copy])]
    rules, anchors, counts = [], [], []
    for policy, kind in zip(policies, kinds, strict=True):
        last = latest(known, is_pm if policy.kind is None else known.kind == kind, -math.inf)
        if isinstance(policy, AtTimes):
            times = np.asarray(policy.times)
            system, which = np.nonzero((times >= rules_from[:, None]) & (times > last[:, None]))
            listed.append((system, times[which], np.full(len(system), kind, np.int32)))
            continue
        code, threshold = _rule(policy)
        rules.append((code, threshold, kind, policy.kind is None))
        anchors.append(np.maximum(last, 0.0))
        counts.append(np.maximum(np.ceil((rules_from - anchors[-1]) / threshold - 1e-9), 1.0))
    system, time, kind_codes = (np.concatenate(part) for part in zip(*listed, strict=True))
    order = np.lexsort((time, system))
    table = np.array(rules, dtype=float).reshape(-1, 4)
    return Calendar(
        offsets=offsets_from_counts(np.bincount(system, minlength=n)),
        time=frozen(time[order]),
        kind=frozen(kind_codes[order], np.int32),
        rule=frozen(table[:, 0], np.int64),
        threshold=frozen(table[:, 1]),
        rule_kind=frozen(table[:, 2], np.int64),
        any_kind_restarts=frozen(table[:, 3], bool),
        rules_from=frozen(rules_from),
        anchor=frozen(np.reshape(anchors, (-1, n)).T),
        multiple=frozen(np.reshape(counts, (-1, n)).T),
    )
