"""The weights of a mixture, from how its models forecast at past cut-offs.

They are the posterior mean under a Dirichlet prior, so a short log leaves them near the prior.
A cut-off gives two pieces of evidence: the fleet's total, under each model's own distribution,
and how that total fell among the systems.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from reliafit._arrays import Floats
from reliafit.planning._cutoffs import Cut
from reliafit.planning._scores import PastForecast

_N_CANDIDATES = 1024
_EARLIER = 0.75  # Each cut-off counts for this share of the next one.
_BASE, _BY_AIC = 0.25, 1.5  # the prior's parameter for each model, and what the AIC shares out


def prior_counts(aic: Floats) -> Floats:
    """Return the prior's parameters. A model without an AIC gets a mean share."""
    known, shares = np.isfinite(aic), np.full(len(aic), 1.0 / len(aic))
    if known.any():
        shares[known] = special.softmax(-0.5 * aic[known]) * known.mean()
    return _BASE + _BY_AIC * shares


def for_horizon(weights: dict[str, float], tested: float, horizon: float) -> dict[str, float]:
    """Move the weights toward equal ones, as the horizon outgrows the one that tested them."""
    share = 1.0 - np.sqrt(tested / horizon) if horizon > tested else 0.0
    equal = sum(weights.values()) / len(weights)
    return {name: weight + share * (equal - weight) for name, weight in weights.items()}


def _density(totals: Floats, observed: float) -> float:
    """Return the density of the root of the total, by a heavy-tailed fit to the futures."""
    roots = np.sqrt(totals + 0.375)
    low, high = np.quantile(roots, [0.1, 0.9])
    scale = max((high - low) / 2.8, 0.2)
    return float(stats.t.pdf(np.sqrt(observed + 0.375), 8, 0.5 * (low + high), scale))


def _evidence(candidates: Floats, cut: Cut, forecasts: Sequence[PastForecast]) -> Floats:
    """Return the log-likelihood of each row of weights."""
    seen, total = [each.observable(cut) for each in forecasts], cut.failures.sum()
    of_total = np.log(candidates @ [_density(each.totals, total) for each in seen] + 1e-300)
    means = np.array([each.expected for each in seen]) + 1e-300
    shares, failed = means / means.sum(axis=1, keepdims=True), cut.failures > 0
    # Failures that come in clusters say less than their number suggests.
    dispersion = np.sum((cut.failures - total * shares) ** 2, axis=1).min() / max(total, 1)
    of_systems = np.log(candidates @ shares[:, failed]) @ cut.failures[failed]
    return np.asarray(of_total + of_systems / max(dispersion, 1.0))


def weights_in_turn(
    priors: Sequence[Floats], cuts: Sequence[Cut], forecasts: Sequence[Sequence[PastForecast]]
) -> list[Floats]:
    """Return the weights at each cut-off, from what was known by then, and last the final ones.

    There is a prior for each of those, and `forecasts` has a row for each cut-off.
    """
    n_models = len(priors[0])
    candidates = np.random.default_rng(0).dirichlet(np.full(n_models, 0.4), _N_CANDIDATES)
    candidates = np.maximum(candidates, 1e-12)
    evidence = [_evidence(candidates, *each) for each in zip(cuts, forecasts, strict=True)]
    found = []
    for prior, now in zip(priors, [*(cut.time for cut in cuts), np.inf], strict=True):
        known = [
            e
            for e, cut in zip(evidence, cuts, strict=True)
            if cut.time + cut.horizon.max() * (1 - 1e-9) <= now
        ]
        log_weights = np.log(candidates) @ (prior - 0.4)
        log_weights += sum(_EARLIER**age * each for age, each in enumerate(known[::-1]))
        found.append(special.softmax(log_weights) @ candidates)
    return found
