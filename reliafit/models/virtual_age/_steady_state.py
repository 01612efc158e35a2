"""How much of an unseen past must be simulated before a system has forgotten where it started.

Under ARA with unlimited memory, the virtual age settles about the V at which repairs take away
as much as time adds: rho V h(V) = 1. A simulation that starts there needs only a few relaxation
times, and long enough for the longest likely wait between two failures.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats
from reliafit.baselines.transform import without_suffix
from reliafit.models.virtual_age._ages import ALL, STEADY
from reliafit.models.virtual_age._structure import Structure
from reliafit.terms import SinceFailure

_LEAST_RHO = 0.01  # With unknown ages, a smaller rho starts where this one settles.
_LIVES, _LONGEST_WAIT = 3.0, 8.0  # The wait is in units of cumulative hazard.
_MOST_FAILURES, _MOST_OF_ANY_CAUSE = 30.0, 200.0


class BurnIn(NamedTuple):
    """For each system: how long to simulate, from which virtual age, and a typical gap.

    The burn-in serves only systems that are older at entry than `least_age`. A virtual age of NaN
    stands for the real age.
    """

    length: Floats
    age: Floats
    gap: Floats
    least_age: Floats


def _memory_of_terms(structure: Structure) -> float:
    knots = [np.ravel(term.knots)[-1] for term in structure.terms if isinstance(term, SinceFailure)]
    return 1.5 * float(max(knots, default=0.0))


def _age_is_constant_or_real(structure: Structure) -> bool:
    effects = structure.maintenance.effects
    real = effects[0].rho == 0.0 and all(effect.memory == ALL for effect in effects)
    return real or structure.baseline.flat == {}


def has_steady_state(structure: Structure) -> bool:
    """Tell whether repairs alone make a system forget its age, for some value of their rho."""
    effects = structure.maintenance.effects
    if structure.maintenance.reduces_intensity or any(e.growth != STEADY for e in effects):
        return False
    return structure.baseline.flat == {} or (effects[0].memory == ALL and effects[0].rho != 0.0)


@np.errstate(all="ignore")  # An age that is never reached is infinite.
def burn_in(
    structure: Structure, params: Mapping[str, float], risk: Floats, age_known: bool
) -> BurnIn:
    """Return the burn-in of systems with these factors on their intensity."""
    zero, memory = np.zeros(len(risk)), _memory_of_terms(structure)
    never = BurnIn(zero, zero, zero, zero + math.inf)
    steady, effects = has_steady_state(structure), structure.maintenance.effects
    if _age_is_constant_or_real(structure) and all(e.growth == STEADY for e in effects):
        by_terms = BurnIn(zero + memory, zero + (0.0 if steady else math.nan), zero, zero + memory)
        return by_terms if steady or age_known else never
    by_cause = [without_suffix(params, suffix) for suffix in structure.suffixes]
    rhos = np.array([[effect.links[0].at(own) for effect in effects] for own in by_cause])
    if not steady or (rhos < 0.0).any():
        return never
    rho = np.maximum(rhos[:, :1], 1e-12 if age_known else _LEAST_RHO)

    def reaching(amounts: Floats) -> Floats:
        inverse = structure.baseline.inverse_cumulative_hazard
        usable = np.nan_to_num(amounts / (rho * risk), nan=1.0)
        return np.array([inverse(row, own) for row, own in zip(usable, by_cause, strict=True)])

    life = reaching(zero + 1.0)
    level = reaching(np.clip(np.log2(reaching(zero + 2.0) / life), 0.1, 10.0))
    wanted = np.maximum(reaching(zero + _LONGEST_WAIT), _LIVES * life)
    length = np.minimum(wanted, _MOST_FAILURES * rho * level).max(axis=0)
    length = np.minimum(length, _MOST_OF_ANY_CAUSE * (rho * level).min(axis=0))
    age = (level * (1.0 - rho * np.minimum(length / wanted, 1.0))).max(axis=0)
    length, gap = np.maximum(length, memory), np.minimum((rho * life).max(axis=0), length)
    least_age = length + 2.0 * gap + 3.0 * level.max(axis=0) * (1.0 - rho.min())
    settles = np.isfinite(least_age + age)
    least_age = np.where(settles, np.maximum(least_age, length + 2 * gap + age), math.inf)
    length, age, gap = (np.where(settles, each, 0.0) for each in (length, age, gap))
    return BurnIn(length, age, gap, least_age)
