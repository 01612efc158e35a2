"""Fleets with a known truth, simulated with plain code that shares nothing with reliafit."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

OPENING = pd.Timestamp("2020-01-01")
DAYS, HORIZON, FAILURE_COST = 1000.0, 200.0, 5.0


@dataclass(frozen=True)
class Truth:
    """`causes` holds (scale, shape, rho of its own repairs); `pm` holds (interval, rho) by kind."""

    causes: tuple
    verdicts: dict = field(default_factory=dict)
    pm: dict = field(default_factory=dict)
    variance: float = 0.0
    n_systems: int = 100
    entered: tuple = (0.0, 400.0)
    calendar: str = ""
    repeats: float = 0.0
    retires_at: float = math.inf
    labelled: bool = False
    whole_days: bool = False

    def factor(self, day):
        if self.calendar == "season":
            return 1.0 + 0.8 * np.sin(2 * np.pi * day / 365)
        return np.where(day >= 700, 0.3, 1.0) if self.calendar else np.ones_like(day)


RISING, LEMONS = {"wear": "rising"}, {"wear": "rising", "heterogeneity": True}
MONTHLY = -1.0  # stands for the first of each month
TRIALS = {
    "steady": Truth(((150, 1, 0),)),
    "lemons under PM": Truth(((180, 2, 0),), LEMONS, {"pm": (250, 1)}, 0.5),
    "lemons, imperfect repair": Truth(((200, 2.5, 0.5),), LEMONS, variance=0.5),
    "bathtub": Truth(((40, 0.5, 0), (680, 5, 0)), {"wear": "bathtub"}),
    "PM helps": Truth(((200, 2.5, 0),), RISING, {"pm": (200, 0.8)}),
    "PM does nothing": Truth(((330, 2, 0),), RISING, {"pm": (200, 0)}),
    "two kinds of PM": Truth(
        ((170, 2.5, 0),), RISING, {"overhaul": (300, 1), "inspection": (49, 0)}
    ),
    "monthly PM": Truth(((45, 3, 0),), RISING, {"pm": (MONTHLY, 1)}, n_systems=20),
    "design change": Truth(((70, 1, 0),), {"calendar_change": True}, calendar="change"),
    "season": Truth(((110, 1, 0),), {"season": True}, calendar="season"),
    "retirement": Truth(((150, 1, 0),), {"heterogeneity": True}, variance=0.7, retires_at=6),
    "repeats": Truth(((470, 2.5, 0),), RISING | {"repeat_failures": True}, repeats=0.3),
    "two causes": Truth(((150, 0.7, 0), (220, 3.5, 1)), {"wear": None}, labelled=True),
    "late log": Truth(((200, 2.5, 0.6),), RISING, entered=(-3000.0, 0.0)),
    "whole days": Truth(((10, 1, 0),), n_systems=20, whole_days=True),
}
_FIRSTS = (pd.date_range(OPENING, periods=60, freq="MS") - OPENING).days.to_numpy(float)


@dataclass
class State:
    """Systems on a day each: their ages by cause, and the repeats that they have coming."""

    start: np.ndarray
    day: np.ndarray
    ages: np.ndarray
    frailty: np.ndarray
    pending: np.ndarray

    @classmethod
    def new(cls, truth, start, rng):
        n, v = len(start), truth.variance
        frailty = rng.gamma(1 / v, v, n) if v else np.ones(n)
        return cls(start, start.copy(), np.zeros((n, len(truth.causes))), frailty, np.zeros(n))

    def take(self, rows):
        return State(*(each[rows] for each in vars(self).values()))


def _next_pm(interval, state):
    if interval == MONTHLY:
        return _FIRSTS[_FIRSTS.searchsorted(state.day + 1e-9)]
    return state.start + interval * (np.floor((state.day - state.start) / interval + 1e-9) + 1)


def run(truth, state, until, rng):
    """Move the systems on to a day. Return their events as (system, day, event, label) rows."""
    scale, shape, rho = np.array(truth.causes, float).T
    n, rows, count, top = (
        len(state.day),
        [],
        np.zeros(len(state.day)),
        1.8 if truth.calendar == "season" else 1.0,
    )
    while (live := (state.day < until) & (count < truth.retires_at)).any():
        added = rng.exponential(size=state.ages.shape) / (top * state.frailty[:, None])
        gaps = scale * ((state.ages / scale) ** shape + added) ** (1 / shape) - state.ages
        # Each failure's repeats come at a rate that dies away with a mean of three days.
        left = 1 - rng.exponential(size=n) / np.maximum(state.pending, 1e-300)
        repeat = np.where(left > 0, -3 * np.log(np.maximum(left, 1e-300)), np.inf)
        pm = [_next_pm(interval, state) - state.day for interval, _ in truth.pm.values()]
        waits = np.column_stack([gaps, repeat, *pm, until - state.day])
        which, wait = waits.argmin(axis=1), np.where(live, waits.min(axis=1), 0.0)
        ends = live & (which == waits.shape[1] - 1)
        state.day, state.ages = np.where(ends, until, state.day + wait), state.ages + wait[:, None]
        state.pending = state.pending * np.exp(-wait / 3)
        real = live & (rng.random(n) * top < truth.factor(state.day))
        for k in range(len(scale) + 1):
            failed = real & (which == k)
            state.ages[failed, k % len(scale)] *= 1 - rho[k % len(scale)]
            state.pending[failed] += truth.repeats
            count += failed
            rows.append((np.flatnonzero(failed), state.day[failed], "failure", f"cause {k + 1}"))
        for due, (kind, (_, effect)) in zip(pm, truth.pm.items(), strict=True):
            done = live & ~ends & (np.abs(due - wait) < 1e-9)
            state.ages[done] *= 1 - effect
            rows.append((np.flatnonzero(done), state.day[done], "pm", kind))
    return rows, count


def make_log(truth, rng):
    """Return the log as a table, and the true expected failures over the horizon."""
    state = State.new(truth, rng.uniform(*truth.entered, truth.n_systems), rng)
    if truth.whole_days:
        state = State.new(truth, np.floor(state.start), rng)
    rows, count = run(truth, state, DAYS, rng)
    every, retired = np.arange(truth.n_systems), count >= truth.retires_at
    rows = [(s[d >= 0], d[d >= 0], *rest) for s, d, *rest in rows]
    rows += [
        (every[retired], state.day[retired], "retired", ""),
        (every[~retired], state.day[~retired], "end", ""),
    ]
    log = pd.concat(
        pd.DataFrame(dict(zip(["system", "day", "event", "label"], row, strict=True)))
        for row in rows
        if len(row[0])
    )
    log = log.sort_values(["system", "day"], kind="stable", ignore_index=True)
    step = "D" if truth.whole_days else "s"
    log["date"] = (
        OPENING + pd.to_timedelta(log.pop("day") - 1e-6 * truth.whole_days, "D")
    ).dt.floor(step)
    log["in_service"] = (OPENING + pd.to_timedelta(state.start[log["system"]], "D")).floor(step)
    label = log.pop("label")
    if truth.labelled:
        log["cause"] = label.where(log["event"] == "failure")
    if len(truth.pm) > 1:
        log["kind"] = label.where(log["event"] == "pm")
    future = state.take(np.tile(every[~retired], 200))
    return log, run(replace(truth, retires_at=math.inf), future, DAYS + HORIZON, rng)[1].sum() / 200


def cost_rate(truth, intervals):
    """Return the cost per day over 1,000 days from new, under an interval for each kind of PM."""
    effects = {kind: rho for kind, (_, rho) in truth.pm.items()} or {"pm": 1}
    pm = {
        kind: (interval, effects[kind]) for kind, interval in intervals.items() if interval < DAYS
    }
    n_pm = sum(math.ceil(DAYS / interval - 1e-9) - 1 for interval, _ in pm.values())
    # Under minimal repair the frailty's mean of 1 is all that counts.
    minimal = not any(rho for _, _, rho in truth.causes)
    if minimal:
        failures = _expected_under_minimal_repair(truth, pm) / (1 - truth.repeats)
    else:
        plain, rng = replace(truth, pm=pm, retires_at=math.inf), np.random.default_rng(0)
        failures = run(plain, State.new(plain, np.zeros(8000), rng), DAYS, rng)[1].mean()
    return (FAILURE_COST * failures + n_pm) / DAYS


def _expected_under_minimal_repair(truth, pm):
    stops = sorted(
        (k * every, rho)
        for every, rho in pm.values()
        for k in range(1, math.ceil(DAYS / every - 1e-9))
    )
    day = age = total = 0.0
    for stop, rho in [*stops, (DAYS, 0.0)]:
        older = age + stop - day
        total += sum((older / s) ** b - (age / s) ** b for s, b, _ in truth.causes)
        day, age = stop, older * (1 - rho)
    return total


def least_cost_rate(truth):
    """Return the least over even divisions of the 1,000 days, for the kind of PM that acts."""
    kind = next(iter(truth.pm), "pm")
    return min(
        cost_rate(truth, {kind: DAYS / n})
        for n in [*range(1, 17), *range(18, 61, 2)][
            : 16 if any(r for *_, r in truth.causes) else None
        ]
    )
