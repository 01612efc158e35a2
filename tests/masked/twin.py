"""The masked model by brute force: every way to give each failure a socket. Shares no code."""

from itertools import product

import numpy as np
from scipy import special, stats

PARAMS = {
    "weibull": {"scale": 3.0, "shape": 2.2},
    "exponential": {"scale": 3.0},
    "log_linear": {"rate": 0.15, "slope": 0.4},
    "weibull3": {"scale": 4.0, "shape": 3.0, "offset": 1.0},
    "lognormal": {"scale": 2.5, "sigma": 0.5},
    "loglogistic": {"scale": 2.5, "shape": 3.0},
}
# These have more parameters, or a penalty, and so are left out of the tests on a grid.
FLEXIBLE = {
    "gamma": {"scale": 1.0, "shape": 3.0},
    "bathtub": {"early_scale": 9.0, "early_shape": 0.6, "wear_scale": 3.0, "wear_shape": 4.0},
    "piecewise": {"rate_0": 0.1, "rate_1": 0.4, "rate_2": 1.2},
}
KNOTS = [1.25, 2.65]


def hazards(baseline, p, v):
    """The hazard and the cumulative hazard at positive ages."""
    if baseline == "log_linear":
        growth = np.expm1(p["slope"] * v)
        return p["rate"] * (1 + growth), p["rate"] * growth / p["slope"]
    if baseline == "bathtub":
        early, wear = (
            hazards("weibull", {"scale": p[f"{part}_scale"], "shape": p[f"{part}_shape"]}, v)
            for part in ("early", "wear")
        )
        return early[0] + wear[0], early[1] + wear[1]
    if baseline == "piecewise":
        rates = np.array([p[f"rate_{j}"] for j in range(3)])
        exposures = np.diff(np.minimum(v[..., None], [0, *KNOTS, np.inf]))
        return rates[np.searchsorted(KNOTS, v)], exposures @ rates
    scale, shape, offset = p["scale"], p.get("shape", 1.0), p.get("offset", 0.0)
    if baseline in ("lognormal", "gamma"):
        family = stats.gamma if baseline == "gamma" else stats.lognorm
        log_survival = family.logsf(v, p.get("sigma", shape), scale=scale)
        log_density = family.logpdf(v, p.get("sigma", shape), scale=scale)
        return np.exp(log_density - log_survival), -log_survival
    power = ((v + offset) / scale) ** shape
    if baseline == "loglogistic":
        return shape / v * power / (1 + power), np.log1p(power)
    return shape / (v + offset) * power, power - (offset / scale) ** shape


class Twin:
    """One system; arrays have a row for each assignment of sockets."""

    def __init__(self, times, end, n_sockets):
        lives, ages, first = [], [], []
        for labels in product(range(n_sockets), repeat=len(times)):
            fitted, own, new = [0.0] * n_sockets, [], []
            for time, socket in zip(times, labels, strict=True):
                own.append(time - fitted[socket])
                new.append(fitted[socket] == 0)
                fitted[socket] = time
            if all(own):  # tied failures are in different sockets
                lives.append(own)
                first.append(new)
                ages.append([end - start for start in fitted])
        self.lives, self.ages, self.first = np.array(lives), np.array(ages), np.array(first)
        self.end = end

    def log_weights(self, p, baseline="weibull", risk=1.0):
        """Parameters may be arrays of shape (..., 1, 1)."""
        hazard, cumulative = hazards(baseline, p, self.lives)
        running = hazards(baseline, p, np.where(self.ages > 0, self.ages, 1.0))[1] * (self.ages > 0)
        return (np.log(risk * hazard) - risk * cumulative).sum(-1) - (risk * running).sum(-1)

    def log_likelihood(self, *model):
        return special.logsumexp(self.log_weights(*model), axis=-1)

    def chances(self, *model):
        return special.softmax(self.log_weights(*model))


def twins(histories, n_sockets):
    failures = histories.to_frame().query("event == 'failure'")
    counts = np.broadcast_to(n_sockets, len(histories))
    return [
        Twin(failures["time"][failures["system"] == name].tolist(), end, int(count))
        for name, end, count in zip(histories.ids, histories.end, counts, strict=True)
    ]


def renewals(p, ages, horizon, risk=1.0, n=1500):
    """The expected failures of sockets with Weibull components of these ages, on a grid."""

    def survival(v):
        return np.exp(-risk * (v / p["scale"]) ** p["shape"])

    grid = np.linspace(0, horizon, n + 1)
    mass, from_new = -np.diff(survival(grid)), np.zeros(n + 1)
    for i in range(1, n + 1):
        later = (from_new[1:] + from_new[:-1])[:i][::-1] / 2
        from_new[i] = mass[:i] @ (1 + later) / (1 - mass[0] / 2)
    ages = np.asarray(ages, float)[..., None]
    first = -np.diff(survival(ages + grid)) / survival(ages)
    return first @ (1 + (from_new[1:] + from_new[:-1])[::-1] / 2)
