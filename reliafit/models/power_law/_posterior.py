"""Sets up the chains of the Dirichlet process frailty model, and pools what they kept."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from reliafit._arrays import Floats, frozen
from reliafit.base._printing import safe_to_print
from reliafit.data._fleet import Fleet
from reliafit.models.power_law._causes import Failures
from reliafit.models.power_law._chain import Kept
from reliafit.models.power_law._regression import Regression


@dataclass(frozen=True)
class Setup:
    """The regression's starting state. `unwhiten` maps its coefficients to the free ones."""

    regression: Regression
    unwhiten: Floats


def set_up(fleet: Fleet, failures: Failures, zeta: float, fixed: Floats) -> Setup:
    """Prepare the regression. `fixed` has the shapes, alphas and coefficients: NaN where free."""
    histories, k = fleet.histories, len(failures.number)
    shape, alpha, coef = fixed[:k], fixed[k : 2 * k], fixed[2 * k :]
    reference, at_risk = histories.end.max(), histories.at_risk
    with np.errstate(divide="ignore"):
        log_end, log_entry = np.log(at_risk.stop / reference), np.log(at_risk.start / reference)
    log_age = failures.log_age - failures.number * math.log(reference)
    guess = np.clip(failures.number / np.maximum(-log_age, 1e-9), 0.1, 10.0)
    free_shape, free_alpha = np.isnan(shape), np.isnan(alpha)
    shape = np.where(free_shape, guess, shape)
    window = np.exp(np.outer(shape, log_end)) - np.exp(np.outer(shape, log_entry))
    window = np.ascontiguousarray(np.add.reduceat(window, at_risk.offsets[:-1], axis=1))
    risk = np.exp(fleet.X @ np.nan_to_num(coef))
    X = fleet.X[:, np.isnan(coef)]
    size = np.sqrt((X**2).mean(axis=0))
    unwhiten = np.linalg.inv(np.linalg.qr(X / size / math.sqrt(len(X)), mode="r")) / size[:, None]
    counts = np.concatenate([failures.number, [failures.number.sum(), len(X)] * X.shape[1]])
    regression = Regression(
        frozen(failures.number),
        frozen(log_age),
        float(zeta),
        frozen(log_end),
        frozen(log_entry),
        frozen(at_risk.offsets, np.int64),
        frozen((X @ unwhiten).T),
        frozen(free_alpha, bool),
        frozen(free_shape, bool),
        np.where(free_alpha, failures.number / (window @ risk), alpha),
        shape,
        np.zeros(X.shape[1]),
        risk,
        window,
        np.empty(len(log_end)),
        np.log(2.0 / np.sqrt(counts)),
    )
    return Setup(regression, unwhiten)


def closed_forms(regression: Regression) -> list[Any]:
    """Return the gamma posteriors of the shapes, then of the alphas, for a common window."""
    number, m = regression.number, len(regression.risk)
    shapes = zip(number + 1.0 - regression.zeta, -regression.log_age, strict=True)
    pairs = [*shapes, *((n, m) for n in number)]
    return [stats.gamma(a, scale=1.0 / rate) if a > 0 and rate > 0 else None for a, rate in pairs]


def frailty_table(chains: Sequence[Kept], ids: Any) -> pd.DataFrame:
    """Return each system's posterior mean, SD and 95% interval."""
    n = sum(len(kept.draws) for kept in chains)
    mean, square = np.sum([kept.sums for kept in chains], axis=0) / n
    lower, upper = np.quantile(np.vstack([kept.thinned for kept in chains]), [0.025, 0.975], axis=0)
    sd = np.sqrt(np.maximum(square - mean**2, 0.0) * n / (n - 1))
    columns = {"mean": mean, "sd": sd, "lower": lower, "upper": upper}
    return safe_to_print(pd.DataFrame(columns, index=pd.Index(ids, name="system"), dtype=float))


def pooled_distribution(chains: Sequence[Kept]) -> pd.DataFrame:
    """Pool all draws of z. Each bin stands at its own mean, so that the overall mean is 1."""
    count, total = np.sum([kept.bins for kept in chains], axis=0)
    used = total > 0
    columns = {"frailty": total[used] / count[used], "probability": count[used] / count[used].sum()}
    return pd.DataFrame(columns)
