"""A slow, obvious twin of the virtual age model. It shares no code with reliafit.

An effect is "minimal", "perfect", or a dict made by `ara` or `quasi_renewal`. A model is a dict
with the keys "baseline", "repair" and "pm", where "pm" is None, an effect, or effects by kind.
"""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import groupby, pairwise

from scipy.special import log_ndtr

GROWTH = {"linear": float, "sqrt": math.sqrt, "log": math.log1p}


def ara(memory=None):
    return {"type": "ARA", "memory": memory}


def quasi_renewal(growth="linear", age=None):
    return {"type": "QuasiRenewal", "growth": growth, "age": age}


def is_by_kind(pm):
    return isinstance(pm, dict) and "type" not in pm


def cumulative_hazard(baseline, p, age):
    if age == 0:
        return 0.0
    if baseline == "log_linear":
        return p["rate"] * (math.expm1(p["slope"] * age) / p["slope"] if p["slope"] else age)
    if baseline == "weibull3" and p["offset"] > 0:
        rise = math.expm1(p["shape"] * math.log1p(age / p["offset"]))
        return (p["offset"] / p["scale"]) ** p["shape"] * rise
    if baseline == "lognormal":
        return -float(log_ndtr(-math.log(age / p["scale"]) / p["sigma"]))
    power = (age / p["scale"]) ** p.get("shape", 1.0)
    return math.log1p(power) if baseline == "loglogistic" else power


def hazard(baseline, p, age):
    if baseline == "log_linear":
        return p["rate"] * math.exp(p["slope"] * age)
    if baseline == "lognormal":
        z = math.log(age / p["scale"]) / p["sigma"]
        return math.exp(-z * z / 2 - log_ndtr(-z)) / (math.sqrt(2 * math.pi) * p["sigma"] * age)
    shape, scaled = p.get("shape", 1.0), (age + p.get("offset", 0.0)) / p["scale"]
    weibull = shape / p["scale"] * scaled ** (shape - 1)
    return weibull / (1 + scaled**shape) if baseline == "loglogistic" else weibull


def hazard_spent(baseline, p, age, width):
    """H(age + width) - H(age); by Simpson's rule where the difference would cancel."""
    if width < 1e-4 * age:
        left, middle, right = (hazard(baseline, p, age + width * u) for u in (0, 0.5, 1))
        return width * (left + 4 * middle + right) / 6
    return cumulative_hazard(baseline, p, age + width) - cumulative_hazard(baseline, p, age)


@dataclass
class Record:
    """One system: (time, event, kind) in order, static covariates and (time, values) steps."""

    events: list
    entry: float
    end: float
    static: dict
    steps: list


def records(frame, X=None, paths=None):
    """Split a long-format table into records, in the order of its numeric system ids."""
    result = []
    for position, (system, rows) in enumerate(frame.groupby(frame["system"].astype(int))):
        kinds = rows["kind"] if "kind" in rows else [None] * len(rows)
        listed = list(zip(rows["time"], rows["event"], kinds, strict=True))
        events = [row for row in listed if row[1] in ("failure", "pm")]
        steps = []
        if paths is not None:
            own = paths[paths["system"] == system] if "system" in paths else paths
            values = own.drop(columns=["system", "time"], errors="ignore").to_dict("records")
            steps = sorted(zip(own["time"], values, strict=True), key=lambda step: step[0])
        result.append(
            Record(
                events=sorted(events, key=lambda row: (row[0], row[1] == "pm")),
                entry=max((time for time, event, _ in listed if event == "entry"), default=0.0),
                end=rows["time"].max(),
                static={} if X is None else X.iloc[position].to_dict(),
                steps=steps,
            )
        )
    return result


class Machine:
    """The state of one system, moved forward by its maintenances."""

    def __init__(self, model, params, record):
        self.model, self.params, self.record = model, params, record
        self.layers, self.speed, self.last, self.counts = [], 1.0, 0.0, Counter()

    def age(self, time):
        return sum(self.layers) + self.speed * (time - self.last)

    def factor(self, time, *, just_after=False):
        """exp(coef'x); a value recorded at t holds on (t, next record]."""
        values = dict(self.record.static)
        for start, step in self.record.steps:
            if start < time or (just_after and start == time):
                values.update(step)
        return math.exp(sum(self.params[f"coef_{name}"] * x for name, x in values.items()))

    def intensity(self, time, *, just_after=False):
        rate = hazard(self.model["baseline"], self.params, self.age(time))
        return self.speed * rate * self.factor(time, just_after=just_after)

    def integrate(self, start, stop):
        """The integrated intensity over a stretch that holds no maintenance."""
        if stop <= start:
            return 0.0
        cuts = [start, *(t for t, _ in self.record.steps if start < t < stop), stop]
        return sum(
            self.factor(b)
            * hazard_spent(self.model["baseline"], self.params, self.age(a), self.speed * (b - a))
            for a, b in pairwise(cuts)
        )

    def maintain(self, time, event, kind):
        name, effect = "repair", self.model["repair"]
        if event == "pm":
            name, effect = "pm", self.model["pm"]
            if is_by_kind(effect):
                name, effect = f"pm_{kind}", effect.get(kind)
        if effect is None:
            return
        self.layers.append(self.speed * (time - self.last))
        self.last = time
        self.counts[name] += 1
        if effect == "perfect":
            self.layers, self.speed, self.counts = [], 1.0, Counter()
        elif effect != "minimal":
            self._reduce_age(name, effect if effect["type"] == "ARA" else effect["age"])
            if effect["type"] == "QuasiRenewal":
                f, k = GROWTH[effect["growth"]], self.counts[name]
                self.speed /= self.params[f"{name}_ratio"] ** (f(k) - f(k - 1))

    def _reduce_age(self, name, effect):
        keep = 0.0 if effect is None else 1 - self.params[f"{name}_rho"]
        memory = (effect and effect["memory"]) or len(self.layers)
        self.layers[-memory:] = [keep * layer for layer in self.layers[-memory:]]


class Twin:
    """A model with known parameters."""

    def __init__(self, model, params):
        self.model, self.params = model, dict(params)

    def machine(self, record, time, *, just_after=False):
        """The state just before `time`, or just after the events at that instant."""
        machine = Machine(self.model, self.params, record)
        for row in record.events:
            if row[0] < time or (just_after and row[0] == time):
                machine.maintain(*row)
        return machine

    def intensity(self, record, time):
        return self.machine(record, time).intensity(time)

    def walk(self, record):
        """Log-intensities at the failures, and the residuals; the last one is censored."""
        machine = Machine(self.model, self.params, record)
        logs, residuals, now = [], [0.0], record.entry
        for time, tied in groupby(record.events, key=lambda row: row[0]):
            tied = list(tied)
            residuals[-1] += machine.integrate(now, time)
            now = max(now, time)
            for _ in range(sum(row[1] == "failure" for row in tied)):
                logs.append(math.log(machine.intensity(time)))
                residuals.append(0.0)
            for row in tied:
                machine.maintain(*row)
        residuals[-1] += machine.integrate(now, record.end)
        return logs, residuals

    def log_density(self, record):
        logs, residuals = self.walk(record)
        return math.fsum(logs) - math.fsum(residuals)

    def log_likelihood(self, fleet):
        return math.fsum(self.log_density(record) for record in fleet)
