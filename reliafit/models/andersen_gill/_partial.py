"""Cox's partial likelihood for recurrent failures, in one pass from the oldest age down."""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats, Ints, frozen, owners
from reliafit._jit import check_interrupt, inline, kernel
from reliafit.data._fleet import Fleet
from reliafit.data._risk_intervals import IGNORED, cut, records_of
from reliafit.inference.objective import Derivatives

# Sums that have fallen to this share of their peak have lost digits, and are formed afresh.
_CANCELLED = 1e-5


class RiskSets(NamedTuple):
    """Spells, in which a system is at risk under constant covariates, and the failures in them.

    A spell covers the ages in (`start`, `stop`], which hold ``ages[first:last]`` of the distinct
    ages at failure. `by_first` and `by_last` sort the spells. Age k has the rows
    ``offsets[k]:offsets[k + 1]`` of `spell` and `failures`: who failed, and how often.
    """

    system: Ints
    start: Floats
    stop: Floats
    X: Floats
    first: Ints
    last: Ints
    by_first: Ints
    by_last: Ints
    ages: Floats
    offsets: Ints
    spell: Ints
    failures: Floats


class Jumps(NamedTuple):
    """What a pass finds at each age at failure.

    `breslow` is the jump of Breslow's baseline, and `mean` the expected covariates of a failure.
    Column 0 of `exposed` is the jump that the likelihood charges to a system at risk, and the
    others are that jump times the mean covariates. A system that fails is `spared` a part of it.
    """

    breslow: Floats
    mean: Floats
    exposed: Floats
    spared: Floats


def risk_sets(fleet: Fleet) -> RiskSets:
    """Cut a fleet into spells, and sort them and its failures by age."""
    histories = fleet.histories
    actions = frozen(np.full(len(histories.pm_kinds) + 1, IGNORED), np.int64)
    pieces = cut(records_of(histories, actions))
    kept = np.flatnonzero((pieces.at_risk > 0.0) & (pieces.length > 0.0))
    system, row, stop = owners(pieces.offsets)[kept], pieces.row[kept], pieces.stop[kept]
    new_system = np.diff(system, prepend=-1) != 0
    begin = np.where(kept == pieces.offsets[system], 0.0, pieces.stop[kept - 1])
    opens = new_system | (np.diff(row, prepend=-1) != 0) | (begin != np.roll(stop, 1))
    heads = np.flatnonzero(opens)
    starts = begin[heads]
    stops, X = stop[np.append(heads[1:], len(stop)) - 1], fleet.X[system[heads]]
    if histories.paths.names:
        X = np.hstack([X, histories.paths.values[row[heads]]])

    count = pieces.failures[kept]
    failed = np.flatnonzero(count)
    failed = failed[stop[failed].argsort()]
    offsets = np.flatnonzero(np.diff(stop[failed], prepend=-1.0, append=np.inf))
    ages = stop[failed[offsets[:-1]]]
    first, last = ages.searchsorted(starts, "right"), ages.searchsorted(stops, "right")
    spells = system[heads], starts, stops, X, first, last, first.argsort(), last.argsort()
    failures = ages, offsets, (opens.cumsum() - 1)[failed], count[failed]
    return RiskSets._make(frozen(each, each.dtype) for each in spells + failures)


@inline
def _add(sums: Floats, X: Floats, spell: int, weight: float) -> None:
    """Add to the lower triangle of the weighted sums of squares of (1, x)."""
    sums[0, 0] += weight
    for i in range(X.shape[1]):
        weighted = weight * X[spell, i]
        sums[i + 1, 0] += weighted
        for j in range(i + 1):
            sums[i + 1, j + 1] += weighted * X[spell, j]


@inline
def _clear(sums: Floats) -> None:
    for i in range(len(sums)):
        for j in range(i + 1):
            sums[i, j] = 0.0


@inline
def _recount(sums: Floats, sets: RiskSets, risk: Floats, k: int) -> None:
    _clear(sums)
    for spell in range(len(risk)):
        if sets.first[spell] <= k < sets.last[spell]:
            _add(sums, sets.X, spell, risk[spell])


@inline
def _charge(
    sums: Floats,
    tied: Floats,
    share: float,
    n: float,
    k: int,
    mean: Floats,
    out: Jumps,
    information: Floats,
) -> float:
    """Take n failures from the risk set less a share of those that fail; return their log sum."""
    total = sums[0, 0] - share * tied[0, 0]
    inverse = 1.0 / total
    out.exposed[k, 0] += n * inverse
    out.spared[k, 0] += n * inverse * share
    for i in range(len(mean)):
        mean[i] = (sums[i + 1, 0] - share * tied[i + 1, 0]) * inverse
        out.mean[k, i] += n * mean[i]
        out.exposed[k, i + 1] += n * inverse * mean[i]
        out.spared[k, i + 1] += n * inverse * mean[i] * share
        for j in range(i + 1):
            square = (sums[i + 1, j + 1] - share * tied[i + 1, j + 1]) * inverse
            information[i, j] += n * (square - mean[i] * mean[j])
    return n * math.log(total)


@kernel
def _sweep(
    sets: RiskSets, risk: Floats, efron: bool, out: Jumps, expected: Floats, information: Floats
) -> float:
    """Return the sum of the logs of the risk sets' totals, and add up its derivatives."""
    p = sets.X.shape[1]
    sums, tied, mean = np.zeros((p + 1, p + 1)), np.zeros((p + 1, p + 1)), np.zeros(p)
    joining = leaving = len(risk) - 1
    value = peak = 0.0
    for k in range(len(sets.ages) - 1, -1, -1):
        if k % 256 == 0:
            check_interrupt()
        while joining >= 0 and sets.last[sets.by_last[joining]] > k:
            _add(sums, sets.X, sets.by_last[joining], risk[sets.by_last[joining]])
            joining -= 1
        peak = max(peak, sums[0, 0])
        while leaving >= 0 and sets.first[sets.by_first[leaving]] > k:
            _add(sums, sets.X, sets.by_first[leaving], -risk[sets.by_first[leaving]])
            leaving -= 1
        if sums[0, 0] < _CANCELLED * peak:
            _recount(sums, sets, risk, k)
            peak = sums[0, 0]
        n = 0.0
        for row in range(sets.offsets[k], sets.offsets[k + 1]):
            n += sets.failures[row]
        if efron and n > 1.0:
            # A system that fails twice at one age is still only once in the risk set.
            for row in range(sets.offsets[k], sets.offsets[k + 1]):
                _add(tied, sets.X, sets.spell[row], risk[sets.spell[row]])
            for gone in range(int(n)):
                value += _charge(sums, tied, gone / n, 1.0, k, mean, out, information)
            _clear(tied)
        else:
            value += _charge(sums, tied, 0.0, n, k, mean, out, information)
        out.breslow[k] = n / sums[0, 0]
        for i in range(p):
            expected[i] += out.mean[k, i]
            out.mean[k, i] /= n
    return value


class PartialLikelihood:
    """The log partial likelihood of a fleet, as a function of the coefficients."""

    def __init__(self, fleet: Fleet, efron: bool) -> None:
        sets = risk_sets(fleet)
        self.centre, self.n_systems, self.efron = sets.X.mean(axis=0), len(fleet), efron
        self.sets = sets._replace(X=frozen(sets.X - self.centre))
        self.at_failures = sets.failures @ self.sets.X[sets.spell]

    def _pass(self, coefs: Floats) -> tuple[Derivatives, Floats, Jumps]:
        n, p = len(self.sets.ages), len(coefs)
        out = Jumps(np.zeros(n), np.zeros((n, p)), np.zeros((n, p + 1)), np.zeros((n, p + 1)))
        risk, expected, lower = np.exp(self.sets.X @ coefs), np.zeros(p), np.zeros((p, p))
        value = self.at_failures @ coefs - _sweep(self.sets, risk, self.efron, out, expected, lower)
        hessian = -lower - np.tril(lower, -1).T
        return Derivatives(float(value), self.at_failures - expected, hessian), risk, out

    def derivatives(self, coefs: Floats) -> Derivatives:
        """Return the value, the score and the Hessian."""
        return self._pass(coefs)[0]

    def scores(self, coefs: Floats) -> tuple[Floats, Floats]:
        """Return each system's score residual (Lin and Wei, 1989) as a row, and the information."""
        sets, (found, risk, jumps) = self.sets, self._pass(coefs)
        running = np.vstack([np.zeros(len(coefs) + 1), jumps.exposed.cumsum(axis=0)])
        age = owners(sets.offsets)
        charged = running[sets.last] - running[sets.first]
        charged -= _sum_by(sets.spell, jumps.spared[age], len(risk))
        surprise = sets.failures[:, None] * (sets.X[sets.spell] - jumps.mean[age])
        by_spell = _sum_by(sets.spell, surprise, len(risk))
        by_spell -= risk[:, None] * (sets.X * charged[:, :1] - charged[:, 1:])
        return _sum_by(sets.system, by_spell, self.n_systems), -found.hessian

    def breslow(self, coefs: Floats) -> Floats:
        """Return the jumps of Breslow's baseline at ``sets.ages``, for covariates of 0."""
        return np.asarray(self._pass(coefs)[2].breslow * np.exp(-self.centre @ coefs))

    def contrasted(self, free: Flags) -> Flags:
        """Flag the free covariates that, given earlier ones, differ within some risk set."""
        information = -self.derivatives(np.zeros(len(free))).hessian
        floor, found = 1e-10 * self.sets.failures.sum() * self.sets.X.var(axis=0), free.copy()
        for i in np.flatnonzero(free):
            found[i] = information[i, i] > floor[i] > 0.0
            if found[i]:
                information -= np.outer(information[i], information[i] / information[i, i])
        return found


def _sum_by(group: Ints, rows: Floats, n_groups: int) -> Floats:
    out = np.empty((n_groups, rows.shape[1]))
    for i, column in enumerate(rows.T):
        out[:, i] = np.bincount(group, column, n_groups)
    return out
