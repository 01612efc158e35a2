"""A slow, plain twin of the virtual age model with a frailty, terms and causes.

It shares no code with the package. The intensity is written out from its definition, and both the
time and the frailty are integrated numerically.
"""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import integrate, stats

from reliafit import Histories
from reliafit.effects import ARI
from reliafit.terms import ChangePoint, Season, SinceFailure, SincePM

YEAR = 365.2425
CHANGE = "2021-05-01"
TERMS = {
    "since_failure": SinceFailure([10.5, 45.5]),
    "since_pm": SincePM([20.5]),
    "season": Season(3),
    "change_point": ChangePoint(CHANGE),
}
LEVELS = {
    "since_failure": {"since_failure_1": 0.9, "since_failure_2": -0.3},
    "since_pm": {"since_pm_1": 0.5},
    "season": {"season_2": 0.4, "season_3": -0.5},
    "change_point": {"change_point": 0.6},
}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)


def random_log(rng, n_systems=5):
    """Dated records with two causes, PM, ties, delayed entry and a sensor."""
    rows, paths = [], []
    for system in range(n_systems):
        new = pd.Timestamp("2020-01-01") + pd.Timedelta(days=int(rng.integers(300)))
        entry, end = 30 * (system == 1), int(rng.integers(500, 700))
        days = rng.integers(entry + 1, end, rng.integers(0 if system else 4, 9)).tolist()
        events = [(day, "failure", rng.choice(["a", "b"])) for day in days + days[: system == 2]]
        events += [(day, "pm", None) for day in rng.integers(1, end, 3).tolist()]
        events += [(end, "end", None)] + [(entry, "entry", None)] * (entry > 0)
        rows += [(system, new + pd.Timedelta(days=day), *rest, new) for day, *rest in events]
        paths += [(system, age, rng.normal()) for age in (0.0, 150.25, 333.0)]
    log = pd.DataFrame(rows, columns=["system", "date", "event", "cause", "installed"])
    histories = Histories.from_frame(log.drop_duplicates())
    return histories.with_covariates(pd.DataFrame(paths, columns=["system", "time", "heat"]))


def random_model(rng):
    """Return the settings and the parameters of a random mix of the options."""
    names = [name for name in TERMS if rng.random() < 0.6]
    settings = {
        "unseen": "none",
        "baseline": str(rng.choice(["weibull", "log_linear"])),
        "repair": str(rng.choice(["minimal", "perfect", "ara1", "ara_inf"])),
        "pm": [None, "perfect", "ara_inf"][rng.integers(3)],
        "frailty": "gamma" if rng.random() < 0.7 else None,
        "by_cause": bool(rng.random() < 0.5),
        "terms": [TERMS[name] for name in names],
        "time_covariates": ["heat"],
    }
    params = {}
    for end in ("_a", "_b") if settings["by_cause"] else ("",):
        if settings["baseline"] == "weibull":
            params |= {"scale" + end: rng.uniform(100, 300), "shape" + end: rng.uniform(1, 3)}
        else:
            params |= {"rate" + end: rng.uniform(0.002, 0.01), "slope" + end: rng.uniform(0, 0.004)}
        for effect in ("repair", "pm"):
            if settings[effect] in ("ara1", "ara_inf"):
                params[f"{effect}_rho{end}"] = rng.uniform(0.1, 0.9)
    for name in names:
        params |= LEVELS[name]
    if settings["frailty"]:
        params["frailty_variance"] = float(rng.choice([0.003, 0.3, 0.9]))
    return settings, params | {"coef_load": 0.4, "coef_heat": -0.3}


def random_ari_model(rng):
    """Do as `random_model`, with repairs that reduce the intensity."""
    settings, params = random_model(rng)
    settings["repair"] = ARI([1, 2, 3, None][rng.integers(4)])
    settings["pm"] = [None, "minimal", "perfect"][rng.integers(3)]
    params = {name: value for name, value in params.items() if "_rho" not in name}
    for end in ("_a", "_b") if settings["by_cause"] else ("",):
        params[f"repair_rho{end}"] = rng.uniform(0.1, 0.7)
    return settings, params


class Twin:
    """One system under one model."""

    def __init__(self, settings, params, histories, load):
        self.settings, self.params, self.load = settings, params, load
        events, self.paths = histories.events, histories.paths
        labels = [histories.causes[c] if k < 0 else "pm" for k, c in zip(*events[2:4], strict=True)]
        self.events = list(zip(events.time.tolist(), labels, strict=True))
        self.entry, self.end = histories.entry[0], histories.end[0]
        self.day_0 = (histories.calendar.in_service[0] - np.datetime64("1970")) / np.timedelta64(
            1, "D"
        )
        self.change = (np.datetime64(CHANGE) - np.datetime64("1970")).astype(float) - self.day_0
        self.causes = ["a", "b"] if settings["by_cause"] else [None]

    def age(self, t, cause):
        age = now = 0.0
        for time, label in self.events:
            effect = "pm" if label == "pm" else "repair"
            kind = self.settings[effect]
            if time < t and kind and (label == "pm" or cause in (None, label)):
                name = f"{effect}_rho" + (f"_{cause}" if cause else "")
                rho = {"minimal": 0.0, "perfect": 1.0}.get(kind, self.params.get(name))
                gained = time - now
                age = age + (1 - rho) * gained if kind == "ara1" else (1 - rho) * (age + gained)
                now = time
        return age + t - now

    def log_risk(self, t):
        p = self.params
        heat = self.paths.values[self.paths.time < t][-1, 0]
        total = p["coef_load"] * self.load + p["coef_heat"] * heat
        for name, is_pm in (("since_failure", False), ("since_pm", True)):
            before = [time for time, label in self.events if time < t and (label == "pm") == is_pm]
            if before:
                step = sum(t - before[-1] > knot for knot in TERMS[name].knots)
                total += p.get(f"{name}_{step + 1}", 0.0)
        total += p.get(f"season_{int((self.day_0 + t) % YEAR / YEAR * 3) + 1}", 0.0)
        return total + p.get("change_point", 0.0) * (t >= self.change)

    def hazard(self, age, cause):
        p = {k.removesuffix(f"_{cause}"): v for k, v in self.params.items()}
        if self.settings["baseline"] == "weibull":
            return p["shape"] / p["scale"] * (age / p["scale"]) ** (p["shape"] - 1)
        return p["rate"] * np.exp(p["slope"] * age)

    def reduction(self, t, cause):
        return 0.0

    def intensity(self, t, cause="all"):
        causes = self.causes if cause == "all" or self.causes == [None] else [cause]
        rates = [self.hazard(self.age(t, c), c) - self.reduction(t, c) for c in causes]
        return math.exp(self.log_risk(t)) * sum(rates)

    def cumulative(self, until):
        cuts = {time + shift for time, _ in self.events for shift in (0, 10.5, 20.5, 45.5)}
        cuts |= {k * YEAR / 3 - self.day_0 for k in range(140, 170)} | {*self.paths.time}
        cuts = [
            self.entry,
            *sorted(c for c in cuts | {self.change} if self.entry < c < until),
            until,
        ]
        total, u = 0.0, (NODES + 1) / 2
        for a, b in pairwise(cuts):
            middle = (a + b) / 2
            for cause in self.causes:
                # The substitution t = u^4 smooths a hazard that starts from a power of the age.
                ages = max(self.age(middle, cause) - (b - a) / 2, 0.0) + (b - a) * u**4
                mean = WEIGHTS @ (2 * u**3 * self.hazard(ages, cause)) - self.reduction(
                    middle, cause
                )
                total += math.exp(self.log_risk(middle)) * (b - a) * mean
        return total

    def log_mean(self, n, cumulative):
        """Return the log mean of z^n exp(-z cumulative)."""
        variance = self.params.get("frailty_variance", 0.0)
        if variance == 0.0:
            return -cumulative

        def log_integrand(w):
            z = math.exp(w)
            return (
                stats.gamma.logpdf(z, 1 / variance, scale=variance) + (n + 1) * w - z * cumulative
            )

        mode = math.log((1 / variance + n) / (1 / variance + cumulative))
        width, top = (1 / variance + n) ** -0.5, log_integrand(mode)
        area = integrate.quad(
            lambda w: math.exp(log_integrand(w) - top), mode - 30 * width, mode + 8 * width
        )[0]
        return top + math.log(area)

    def log_likelihood(self, joint=False):
        failures = [(time, label) for time, label in self.events if label != "pm"]
        rates = [self.intensity(time, label if joint else "all") for time, label in failures]
        return np.log(rates).sum() + self.log_mean(len(failures), self.cumulative(self.end))

    def mean_frailty(self):
        n, cumulative = sum(label != "pm" for _, label in self.events), self.cumulative(self.end)
        return math.exp(self.log_mean(n + 1, cumulative) - self.log_mean(n, cumulative))


class ARITwin(Twin):
    """One system whose repairs reduce the intensity."""

    def last_new(self, t):
        renewals = [time for time, label in self.events if label == "pm" and time < t]
        return max(renewals, default=0.0) if self.settings["pm"] == "perfect" else 0.0

    def age(self, t, cause):
        return t - self.last_new(t)

    def reduction(self, t, cause):
        new, rho = self.last_new(t), self.params["repair_rho" + (f"_{cause}" if cause else "")]
        own = [time for time, label in self.events if label != "pm" and cause in (None, label)]
        latest = [time - new for time in own[::-1] if new < time < t]
        latest = latest[: self.settings["repair"].memory]
        return sum(rho * (1 - rho) ** j * self.hazard(age, cause) for j, age in enumerate(latest))
