"""The base class of baseline hazards."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from reliafit._arrays import Floats, Ints, frozen
from reliafit._parameter import Parameter
from reliafit.baselines import _formulas, _summaries
from reliafit.baselines._callbacks import (
    CONSTANTS,
    CUMULATIVE_HAZARD,
    INVERSE,
    LOG_HAZARD,
    Callbacks,
    addresses,
)
from reliafit.baselines._coordinate import NO_INTERCEPT, Coordinate
from reliafit.baselines._defaults import DEFAULTS
from reliafit.baselines.hazard import Hazard, evaluate_from_new, initialize
from reliafit.baselines.transform import BaselineTransform, without_suffix

Pairs = tuple[tuple[int, int], ...]


class Baseline(BaseEstimator):
    """A family of hazard functions of age.

    An instance holds settings, such as knots, but no values of the parameters: its methods take
    those as a mapping, for example a model's ``params_``.

    A subclass needs `parameters` and two static methods, ``log_hazard_formula(age, ...)`` and
    ``cumulative_hazard_formula(age, ...)``. They take one age and then the parameters, in their
    order, and numba must be able to compile them. Everything else has a numerical default.

    Attributes
    ----------
    intercepts : tuple of str
        The parameters that `multiplied` changes; by default, those that multiply the hazard when
        all are multiplied together. Naming them lets a fit centre its covariates.
    flat : dict or None
        Values of some parameters that make the hazard constant, whatever the others are.
    continuous, differentiable : bool
        Whether the hazard has no jumps in age, and no corners either.

    See Also
    --------
    register : Give a subclass a name.
    """

    log_hazard_formula: ClassVar[Callable[..., float]]
    cumulative_hazard_formula: ClassVar[Callable[..., float]]
    continuous: ClassVar[bool] = True
    differentiable: ClassVar[bool] = True
    # The built-in baselines replace the formulas by callbacks with analytic derivatives.
    _callbacks: ClassVar[Callbacks] = _formulas.CALLBACKS

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Baseline) or type(other) is not type(self):
            return NotImplemented
        theirs = other.get_params(deep=False)
        return all(np.array_equal(v, theirs[k]) for k, v in self.get_params(deep=False).items())

    def __hash__(self) -> int:
        return hash(type(self))

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        """List the parameters, with starts that suit lives of about `unit`."""
        raise NotImplementedError(f"{type(self).__name__} must define parameters(self, unit).")

    @property
    def intercepts(self) -> tuple[str, ...]:
        """The parameters that `multiplied` changes."""
        return ()

    @property
    def flat(self) -> Mapping[str, float] | None:
        """Values of some parameters that make the hazard constant, if there are any."""
        return None

    @property
    def allows_failure_when_new(self) -> bool:
        """Whether the hazard at age 0 is finite and positive for all parameters."""
        return self._callbacks is _formulas.CALLBACKS and _summaries.finite_when_new(self)

    @property
    def needs_ages(self) -> bool:
        """Whether the baseline must be `resolved` before it can be evaluated."""
        return False

    def resolved(self, ages: ArrayLike) -> Self:
        """Return the baseline with its knots placed among these ages at failure, if need be."""
        return self

    def multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        """Return the `intercepts` for exp(log_factor) times the hazard; arrays are allowed."""
        return {name: params[name] * np.exp(log_factor) for name in self.intercepts}

    def transform(self, typical_age: float, suffix: str = "") -> BaselineTransform:
        """Return the coordinates for a fit near `typical_age`, with `suffix` on each name."""
        if self._callbacks is _formulas.CALLBACKS:
            _summaries.check_formulas(self, typical_age)
        return BaselineTransform(self, typical_age, suffix)

    def hazard(self, params: Mapping[str, float], suffix: str = "") -> Hazard:
        """Return the hazard for compiled code. For derivatives, build it from a `transform`."""
        params = without_suffix(params, suffix)
        unit = self._unit(params)
        coordinates = [
            c.fixed_at(params[c.name]) if c.name and c.shape and params[c.name] != unit else c
            for c in self._coordinates(unit)
        ]
        intercept, *own = (coordinate.at(params) for coordinate in coordinates)
        return self._build(coordinates, unit, intercept, own)

    def log_hazard(self, ages: ArrayLike, params: Mapping[str, float]) -> Floats:
        """Return the log of the hazard at each age."""
        return self._evaluate(LOG_HAZARD, ages, params)

    def cumulative_hazard(self, ages: ArrayLike, params: Mapping[str, float]) -> Floats:
        """Return the integral of the hazard from 0 to each age."""
        return self._evaluate(CUMULATIVE_HAZARD, ages, params)

    def inverse_cumulative_hazard(self, values: ArrayLike, params: Mapping[str, float]) -> Floats:
        """Return the age at which the cumulative hazard reaches each value; infinite if never."""
        return self._evaluate(INVERSE, values, params)

    def limit(self, params: Mapping[str, float]) -> float:
        """Return the limit of the hazard at great ages."""
        return _summaries.limit(self, params)

    def describe(self, params: Mapping[str, float], ages: ArrayLike | None = None) -> str:
        """Name the shape of the hazard.

        Parameters
        ----------
        params : mapping
            The values of the parameters.
        ages : array-like, optional
            Only their range is described. The default covers nearly all lives.

        Returns
        -------
        {"constant", "rising", "falling", "bathtub", "hump", "irregular"}
        """
        return _summaries.describe(self, params, ages)

    def mean_and_variance(self, params: Mapping[str, float], risk: float = 1.0) -> Floats:
        """Return the mean and the variance of a life under `risk` times the hazard."""
        with np.errstate(over="ignore", invalid="ignore"):
            mean, square = self._moments(params, risk)
            return np.array([mean, square - mean**2 if np.isfinite(square) else math.inf])

    def _moments(self, params: Mapping[str, float], risk: float) -> Floats:
        """Return the mean of a life and of its square."""
        return _summaries.moments(self, params, risk)

    def _unit(self, params: Mapping[str, float]) -> float:
        """Return an age near which the hazard with these parameters is of use."""
        return 1.0

    def _coordinates(self, unit: float) -> list[Coordinate]:
        """List the intercept, then the baseline's own coordinates."""
        return [NO_INTERCEPT, *map(Coordinate.of, self.parameters(unit))]

    def _constants(self, coordinates: Sequence[Coordinate]) -> list[float]:
        """Return the callbacks' memory from `CONSTANTS` on, before the coordinates are set."""
        return _formulas.constants(type(self), coordinates[1:])

    def _pairs(self, n_coordinates: int) -> Pairs:
        """List the pairs of coordinates in which a second derivative can be nonzero."""
        return _all_pairs(n_coordinates)

    def _spans(self) -> Sequence[float]:
        """Return `BaselineTransform.spans`."""
        return ()

    def _penalties(self) -> list[Floats]:
        """List the matrices of the roughness penalties, over all the coordinates."""
        return []

    def _grids(self, unit: float) -> Mapping[str, Sequence[float]]:
        """Return coordinates to scan, by the name of each parameter with several maxima."""
        return {}

    def _build(
        self, coordinates: Sequence[Coordinate], unit: float, intercept: float, own: ArrayLike
    ) -> Hazard:
        n, constants = len(coordinates) - 1, self._constants(coordinates)
        pairs, listed = _pair_table(self._pairs(n))
        header = (n, len(pairs), CONSTANTS + len(constants), unit, 0.0, 1.0, 0.0, 0.0, 0.0)
        memory = np.array([*addresses(self._callbacks, DEFAULTS), *header, *constants, *listed])
        initialize(memory, float(intercept), np.array(own, dtype=float))
        return Hazard(memory, n, pairs)

    def _evaluate(self, operation: int, values: ArrayLike, params: Mapping[str, float]) -> Floats:
        given = np.asarray(values, dtype=float)
        if (given < 0.0).any():
            raise ValueError("Ages and cumulative hazards cannot be negative.")
        out = np.empty(given.size)
        evaluate_from_new(self.hazard(params), operation, frozen(given.ravel()), out)
        return out.reshape(given.shape)


@functools.cache
def _all_pairs(n: int) -> Pairs:
    return tuple((i, j) for i in range(n) for j in range(i + 1))


@functools.cache
def _pair_table(pairs: Pairs) -> tuple[Ints, list[float]]:
    table = frozen(np.reshape(pairs, (-1, 2)), np.int64)
    return table, table.ravel().astype(float).tolist()
