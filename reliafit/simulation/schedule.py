"""Turns a PM plan, and any recorded PM to be copied, into a schedule for the simulators."""

import math
from typing import Any

import numpy as np

from reliafit._arrays import Flags, Floats, frozen, keep_rows, offsets_from_counts, owners
from reliafit.data import Events, Histories
from reliafit.policies import (
    AtFailureProbability,
    AtIntensity,
    AtTimes,
    AtVirtualAge,
    Periodic,
    Plan,
    Policy,
)
from reliafit.simulation.continuing import Continue
from reliafit.simulation.practice import fleet_practice
from reliafit.simulation.sample_paths import (
    INTENSITY,
    PERIODIC,
    PROBABILITY,
    VIRTUAL_AGE,
    PMSchedule,
)

_JITTER = 0.02  # the share by which the intervals of a periodic schedule may differ


def policies_of(plan: Plan, *records: Histories | None) -> list[Any]:
    """Return a plan as a list. "continue" follows the practice of the records, the later first."""
    policies = [] if plan is None else list(plan) if isinstance(plan, list | tuple) else [plan]
    checked: list[Any] = [policy for policy in policies if isinstance(policy, Policy | Continue)]
    for _ in (policy for policy in policies if isinstance(policy, str) and policy == "continue"):
        found = [
            fleet_practice(each)
            for each in dict(zip(map(id, records), records, strict=True)).values()
            if each is not None
        ]
        checked.append(Continue({kind: usual for each in found for kind, usual in each.items()}))
    if len(checked) < len(policies):
        raise ValueError(
            f"plan is {plan!r}; give an object from reliafit.policies, such as Periodic(100), "
            "or 'continue', or a list of them."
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


def build_schedule(
    past: Histories,
    policies: list[Policy],
    kinds: list[int],
    copied: Histories | None,
    take_over: bool = True,
) -> PMSchedule:
    """Return the schedule from the end of `past`.

    `kinds` has the code of each policy's PM. The PMs of `copied` that `past` lacks come first,
    and the plan will `take_over` after the last of them, or else run beside them.
    """
    n, known = len(past), (past if copied is None else copied).events
    is_pm = known.is_pm
    owner = owners(known.offsets)
    to_copy = is_pm & (known.time > past.end[owner])
    listed = [(owner[to_copy], known.time[to_copy], known.kind[to_copy])]
    if not take_over:
        known, is_pm = past.events, past.events.is_pm
    rules_from = np.maximum(past.end, latest(known, is_pm, 0.0))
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
    return PMSchedule(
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


def periodic_plan(histories: Histories) -> list[Policy] | None:
    """Return the schedule that the fleet's PM follows, or None if it is not periodic."""
    events, owner = histories.events, owners(histories.events.offsets)
    plan: list[Policy] = []
    for code in np.unique(events.kind[events.is_pm]).tolist():
        chosen = events.kind == code
        time, system = events.time[chosen], owner[chosen]
        first = np.diff(system, prepend=-1) != 0
        gaps = np.where(first, time, np.diff(time, prepend=0.0))
        gaps = gaps[~first | ((histories.entry[system] == 0) & histories.age_known)]
        interval = float(np.median(gaps)) if len(gaps) else 0.0
        waited = histories.end - np.maximum(latest(events, chosen, 0.0), histories.entry)
        regular = interval > 0 and np.allclose(gaps, interval, rtol=_JITTER, atol=0.0)
        if not regular or waited.max() > interval * (1.0 + _JITTER):
            return None
        plan.append(Periodic(interval, histories.pm_kinds[code]))
    return plan
