"""Checks of the numbers and choices that users pass."""

from numbers import Real
from typing import Any

import numpy as np

from reliafit._arrays import Floats


def per_system(values: Any, n_systems: int, name: str, *, infinite: bool = False) -> Floats:
    """Return a number, or one for each system, as an array of numbers that are not negative."""
    try:
        array = np.broadcast_to(np.asarray(values, dtype=float), n_systems)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a number, or one for each of the {n_systems} systems."
        ) from None
    if not np.all((array >= 0) & (infinite | np.isfinite(array))):
        raise ValueError(f"{name} is negative, missing or infinite. Give finite numbers from 0.")
    return array


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """Return a setting that must be an integer."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} is {value!r}; give a whole number from {least}.")
    return int(value)


def real_number(value: Any, name: str) -> float:
    """Return a setting that must be a finite number, and not negative."""
    if not isinstance(value, Real) or not 0.0 <= float(value) < np.inf:
        raise ValueError(f"{name} is {value!r}; give a finite number from 0.")
    return float(value)


def flat_numbers(values: Any, name: str) -> Floats:
    """Return one or more numbers that are not negative, as a flat array."""
    if np.ndim(values) > 1 or np.size(values) == 0:
        raise ValueError(f"{name} must be a number, or a flat list of them.")
    return per_system(values, np.size(values), name)


def one_of(value: Any, name: str, choices: tuple[Any, ...]) -> None:
    """Refuse a setting that is not among the choices."""
    for choice in choices:
        if isinstance(value, type(choice)) and value == choice:
            return
    raise ValueError(f"{name} is {value!r}; choose one of {', '.join(map(repr, choices))}.")


def generator(random_state: Any) -> np.random.Generator:
    """Return a generator for None, a seed, a Generator or a RandomState."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31, size=4)
    return np.random.default_rng(random_state)


def fixed_seed(random_state: Any) -> int:
    """Return the seed of results that must be the same on every call."""
    return int(random_state) % 2**63 if isinstance(random_state, int | np.integer) else 0


def whole_seed(random_state: Any) -> Any:
    """Return a seed as it is, or one drawn from a Generator or a RandomState."""
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int(generator(random_state).integers(2**32))
    return random_state
