"""The posterior of a tiny fleet by importance sampling, with the mixture summed out exactly.

The prior density of w = log z is a sum over the partitions of the fleet. In the coordinates
log(z_j / z_0), the Jacobian of the simplex cancels the 1/z of the lognormal densities.
"""

import math

import numpy as np
from scipy import integrate, special, stats


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [[items[0]], *rest]
        for i, block in enumerate(rest):
            yield [*rest[:i], [items[0], *block], *rest[i + 1 :]]


def log_block(w, model):
    """A component's members are jointly Student once its mean and precision are integrated out."""
    (a, b), (centre, strength), n = model.precision_prior, model.mean_prior, w.shape[1]
    spread = b / a * (np.eye(n) + 1 / strength)
    return stats.multivariate_t(np.full(n, centre), spread, df=2 * a).logpdf(w)


def concentration_moment(power, m, model):
    a, b = model.concentration_prior
    return integrate.quad(
        lambda c: c ** (power + a - 1) * math.exp(-b * c) / special.poch(c, m), 0, np.inf
    )[0]


def posterior(records, model, size, rng):
    """Return weights and draws. The mixture's entries are means given the draw's frailties."""
    m, longest = len(records), max(r.end for r in records)
    n, x = np.array([len(r.times) for r in records]), np.array([r.x for r in records])
    end, entry = np.array([[r.end, r.entry] for r in records]).T / longest
    ages = np.concatenate([r.times for r in records]) / longest
    causes = np.concatenate([r.causes for r in records])
    log_weight, draws, coef = np.zeros(size), {}, np.zeros(size)

    def propose(law, shape):
        values = law.rvs(shape, random_state=rng)
        log_weight[:] -= law.logpdf(values).reshape(size, -1).sum(axis=1)
        return values

    if x.any():
        draws["coef_x0"] = coef = propose(stats.t(3), size)
    guess = np.log((n + 0.5) / (end - entry)) - coef[:, None] * x
    ratios = guess - guess[:, :1]
    ratios[:, 1:] += propose(stats.t(1.5, scale=0.6), (size, m - 1))
    w = special.log_softmax(ratios, axis=1) + math.log(m)
    log_rate = w + coef[:, None] * x
    log_weight += log_rate @ n

    for q, name in enumerate("ab"):
        count, depth = np.sum(causes == q), -np.log(ages[causes == q]).sum()
        shape = propose(stats.gamma(2, scale=0.4 * count / depth), size)
        window = end ** shape[:, None] - entry ** shape[:, None]
        log_total = special.logsumexp(log_rate, b=window, axis=1)
        log_weight += (count - model.zeta) * np.log(shape) - shape * depth - count * log_total
        draws[f"shape_{name}"] = shape
        draws[f"expected_failures_{name}"] = rng.gamma(count, size=size) * np.exp(-log_total)

    splits = list(partitions(list(range(m))))
    blocks = {tuple(block) for split in splits for block in split}
    blocks = {b: log_block(w[:, b], model) + math.lgamma(len(b)) for b in blocks}
    k = np.array([len(split) for split in splits])
    moments = np.array([concentration_moment(power, m, model) for power in range(m + 2)])
    terms = np.array([sum(blocks[tuple(b)] for b in split) for split in splits]).T
    terms += np.log(moments[k])
    log_weight += special.logsumexp(terms, axis=1)
    chance = special.softmax(terms, axis=1)
    draws["frailty_variance"] = np.exp(w).var(axis=1, ddof=1)
    mixture = {"n_components": chance @ k, "concentration": chance @ (moments[k + 1] / moments[k])}
    return special.softmax(log_weight), draws, mixture, np.exp(w)
