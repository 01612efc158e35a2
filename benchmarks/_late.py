"""A log that opens late, simulated with plain code."""

import numpy as np
import pandas as pd

from reliafit import Histories

TRUTH = {"scale": 200.0, "shape": 2.5, "repair_rho": 0.6}


def late_log(rng, n_systems: int = 200, variance: float = 0.0, past: float = 3000.0) -> Histories:
    """Return 1,000 days of systems that were put into service over the `past` days before."""
    scale, shape, rho = TRUTH.values()
    entry = rng.uniform(0.0, past, n_systems)
    frailty = rng.gamma(1 / variance, variance, n_systems) if variance else np.ones(n_systems)
    virtual, age, every = np.zeros(n_systems), np.zeros(n_systems), np.arange(n_systems)
    parts = [(every, entry, "entry"), (every, entry + 1000.0, "end")]
    while (age < entry + 1000.0).any():
        added = rng.exponential(size=n_systems) / frailty
        reached = scale * ((virtual / scale) ** shape + added) ** (1 / shape)
        age, virtual = age + reached - virtual, (1 - rho) * reached
        seen = (age > entry) & (age < entry + 1000.0)
        parts.append((every[seen], age[seen], "failure"))
    rows = [pd.DataFrame({"system": s, "time": t, "event": e}) for s, t, e in parts if len(s)]
    return Histories.from_frame(pd.concat(rows).sort_values(["system", "time"]))
