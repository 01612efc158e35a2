"""The improvement factor model in plain numpy, with every factor drawn from its prior."""

import numpy as np
import pandas as pd
from scipy import stats

from reliafit import Histories, ImprovementFactorRegressor
from reliafit.base._binding import fleet_for

FACTORS = {"age_mean": 0.6, "age_concentration": 4.0, "hazard_mean": 1.3, "hazard_shape": 5.0}
BASELINES = {
    "weibull": {"scale": 1.2, "shape": 2.2},
    "exponential": {"scale": 1.2},
    "log_linear": {"rate": 0.5, "slope": 0.9},
    "weibull3": {"scale": 1.4, "shape": 2.2, "offset": 0.3},
    "lognormal": {"scale": 1.0, "sigma": 0.7},
    "loglogistic": {"scale": 1.0, "shape": 2.5},
    "gamma": {"scale": 0.4, "shape": 2.5},
    "bathtub": {"early_scale": 4.0, "early_shape": 0.6, "wear_scale": 1.3, "wear_shape": 3.0},
}
PARAMS = BASELINES["weibull"] | FACTORS
AFTER_FAILURE = ("renew", "minimal", "imperfect")


def known(params=PARAMS, **settings):
    return ImprovementFactorRegressor.from_params(params, **settings)


def histories(*records):
    """Build a fleet from lists of (time, event)."""
    rows = [(i, *row) for i, record in enumerate(records) for row in record]
    return Histories.from_frame(pd.DataFrame(rows, columns=["system", "time", "event"]))


def hazard_functions(baseline, p):
    """Return the cumulative hazard and the hazard."""
    if baseline == "log_linear":
        return (
            lambda v: p["rate"] * np.expm1(p["slope"] * v) / p["slope"],
            lambda v: p["rate"] * np.exp(p["slope"] * v),
        )
    if baseline == "bathtub":
        (H1, h1), (H2, h2) = (
            hazard_functions("weibull", {"scale": p[f"{part}_scale"], "shape": p[f"{part}_shape"]})
            for part in ("early", "wear")
        )
        return lambda v: H1(v) + H2(v), lambda v: h1(v) + h2(v)
    scale, k, offset = p["scale"], p.get("shape", 1.0), p.get("offset", 0.0)
    if baseline in ("lognormal", "loglogistic", "gamma"):
        life = stats.lognorm(p["sigma"], 0, scale) if "sigma" in p else stats.fisk(k, 0, scale)
        life = stats.gamma(k, 0, scale) if baseline == "gamma" else life
        return lambda v: -np.log(life.sf(v)), lambda v: life.pdf(v) / life.sf(v)
    return (
        lambda v: ((v + offset) ** k - offset**k) / scale**k,
        lambda v: k * (v + offset) ** (k - 1) / scale**k,
    )


def distributions(p):
    """Return the distributions of a and b."""
    mean, total, shape = p["age_mean"], p["age_concentration"], p["hazard_shape"]
    return (
        stats.beta(mean * total, (1 - mean) * total),
        stats.gamma(shape, scale=p["hazard_mean"] / shape),
    )


class Twin:
    """Weighted draws of one system's factors, given its record.

    With `resample` it is a bootstrap filter, and only `log_likelihood` has a meaning.
    """

    def __init__(
        self,
        record,
        params=PARAMS,
        baseline="weibull",
        after_failure="renew",
        *,
        last_interval=False,
        risk=1.0,
        n=100_000,
        resample=False,
    ):
        self.rng, self.distributions, self.n = np.random.default_rng(0), distributions(params), n
        self.H, self.h = hazard_functions(baseline, params)
        self.age, self.factor, self.weight = np.zeros(n), np.full(n, risk), np.ones(n)
        self.log_likelihood, self.factors, self.residuals = 0.0, [], [0.0]
        entry = max([t for t, event in record if event == "entry"], default=0.0)
        now, maintained = 0.0, False
        for time in sorted({t for t, _ in record}):
            failures, pms = record.count((time, "failure")), record.count((time, "pm"))
            cumulative = self.H(self.age + time - now)
            if not (last_interval and maintained):
                cumulative = cumulative - self.H(self.age)
            if now >= entry and not (last_interval and pms and not failures):
                self.residuals[-1] -= self._weigh(np.exp(-self.factor * cumulative))
            self.age, now = self.age + time - now, time
            if failures:
                self._weigh((self.factor * self.h(self.age)) ** failures)
                self.residuals += [0.0] * failures
            if resample:
                kept = np.searchsorted(self.weight.cumsum(), np.arange(n) + 0.5)
                self.age, self.factor, self.weight = self.age[kept], self.factor[kept], np.ones(n)
            if failures and after_failure == "renew":
                self.age, self.factor = np.zeros(n), np.full(n, risk)
            maintained = pms + failures * (after_failure == "imperfect")
            for _ in range(maintained):
                a, b = (
                    distribution.rvs(n, random_state=self.rng)
                    for distribution in self.distributions
                )
                self.age, self.factor = a * self.age, b * self.factor
                self.factors.append((a, b))
        self.error = self.weight.std() / np.sqrt(n)

    def _weigh(self, likelihood):
        mean = self.mean(likelihood)
        self.weight = self.weight * likelihood / mean
        self.log_likelihood += np.log(mean)
        return np.log(mean)

    def mean(self, values):
        """Return a posterior mean."""
        return np.mean(self.weight * values)

    def cumulative(self, duration):
        """Return each draw's hazard over a further stretch without events."""
        return self.factor * (self.H(self.age + duration) - self.H(self.age))


def fitted_objective(records, params, **settings):
    """Return the likelihood that a fit maximises, which is public only through its maximum."""
    model, y = known(params, **settings), histories(*records)
    fleet = fleet_for(model, None, y)
    values = model.process_.model_values(fleet)
    return model.process_.likelihood(fleet, True).run(values, model.n_points).value
