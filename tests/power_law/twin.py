"""The power law likelihood in plain code, and fleets that are simulated without the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from reliafit import Histories


@dataclass
class Record:
    times: np.ndarray
    causes: np.ndarray
    end: float
    entry: float = 0.0
    x: float = 0.0


def histories(records, names="ab"):
    rows = []
    for j, r in enumerate(records):
        rows += [(j, t, "failure", names[q]) for t, q in zip(r.times, r.causes, strict=True)]
        rows += [(j, r.end, "end", None)] + [(j, r.entry, "entry", None)] * bool(r.entry)
    frame = pd.DataFrame(rows, columns=["system", "time", "event", "cause"])
    return Histories.from_frame(frame if len(names) > 1 else frame.drop(columns="cause"))


def covariate(records):
    return np.array([[r.x] for r in records])


def draw(rng, z, scale, shape, end, entry=0.0, x=0.0, coef=0.0):
    scale, shape, records = np.asarray(scale), np.asarray(shape), []
    for frailty, stop, start, value in np.broadcast(z, end, entry, x):
        low, high = (start / scale) ** shape, (stop / scale) ** shape
        counts = rng.poisson(frailty * np.exp(coef * value) * (high - low))
        q = np.repeat(np.arange(len(shape)), counts)
        times = scale[q] * rng.uniform(low[q], high[q]) ** (1 / shape[q])
        records.append(Record(np.sort(times), q[np.argsort(times)], stop, start, value))
    return records


def cumulative(params, r, start, stop):
    """By cause, at a frailty of 1."""
    scale, shape = (np.array([params[f"{s}_a"], params[f"{s}_b"]]) for s in ("scale", "shape"))
    return np.exp(params["coef_x0"] * r.x) * ((stop / scale) ** shape - (start / scale) ** shape)


def log_density(params, r, joint):
    t, shape = r.times[:, None], np.array([params["shape_a"], params["shape_b"]])
    rates, n = shape / t * cumulative(params, r, 0.0, t), len(t)
    value = np.log(rates[np.arange(n), r.causes] if joint else rates.sum(axis=1)).sum()
    spent = cumulative(params, r, r.entry, r.end).sum()
    if "frailty_variance" not in params:
        return value - spent
    k = 1 / params["frailty_variance"]
    value += special.gammaln(k + n) - special.gammaln(k)
    return value + k * np.log(k) - (k + n) * np.log(k + spent)
