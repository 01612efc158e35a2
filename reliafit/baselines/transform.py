"""The coordinates in which a baseline is fitted."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from reliafit._arrays import Floats
from reliafit._parameter import Parameter, Params
from reliafit._transform import ParameterTransform
from reliafit.baselines._coordinate import Coordinate
from reliafit.baselines.hazard import Hazard

if TYPE_CHECKING:
    from reliafit.baselines.base import Baseline


def without_suffix(params: Mapping[str, Any], suffix: str) -> Mapping[str, Any]:
    """Return the values whose names end in `suffix`, under their plain names."""
    if not suffix:
        return params
    return {name.removesuffix(suffix): v for name, v in params.items() if name.endswith(suffix)}


def _onto_bound(parameter: Parameter, value: float) -> float:
    """Undo the rounding that moves a coordinate's bound off that of its parameter."""
    bounds = parameter.lower, parameter.upper
    return next((bound for bound in bounds if math.isclose(value, bound, rel_tol=1e-14)), value)


class BaselineTransform(ParameterTransform):
    """The intercept, then a baseline's own coordinates. Get one from `Baseline.transform`.

    The intercept is the log of a factor on the whole hazard. Where no single parameter is such a
    factor it is named None and stays at 0, though the baseline may still have `intercepts`.
    Fixing a parameter can change what the coordinates mean, so build hazards from the transform
    that `with_fixed` returns. A transform holds no addresses, and can be pickled.

    Attributes
    ----------
    baseline : Baseline
        The family, with its knots resolved.
    typical_age : float
        The age that makes the coordinates unit-free.
    suffix : str
        The ending of every parameter's name.
    n_coordinates : int
        How many coordinates follow the intercept.
    grids : dict
        Values to scan, by position, for each coordinate that can have several maxima.
    """

    def __init__(self, baseline: "Baseline", typical_age: float, suffix: str = "") -> None:
        self.baseline, self.typical_age, self.suffix = baseline, float(typical_age), suffix
        parameters = baseline.parameters(self.typical_age)
        self._rows = {each.name: row for row, each in enumerate(parameters)}
        self.parameters = [replace(p, name=p.name + suffix) if suffix else p for p in parameters]
        self.intercepts = tuple(name + suffix for name in baseline.intercepts)
        self.penalties = baseline._penalties()
        self._use(baseline._coordinates(self.typical_age))
        self.n_coordinates = len(self.names) - 1
        grids = baseline._grids(self.typical_age)
        self.grids = {self.names.index(name + suffix): grid for name, grid in grids.items()}

    def _use(self, coordinates: Sequence[Coordinate]) -> None:
        self._coordinates = coordinates
        self.names = [c.name and c.name + self.suffix for c in coordinates]
        _, self.start, self.lower, self.upper, self.step, *_ = map(
            list, zip(*coordinates, strict=True)
        )

    @property
    def coordinates(self) -> Sequence[Coordinate]:
        """How each coordinate maps to its parameter, for code that must compile that map."""
        return self._coordinates

    @property
    def spans(self) -> Sequence[float]:
        """The factors, if there are any, that give the mixed derivatives from the first ones.

        Then log h is linear in the coordinates, and the derivative of H in coordinates i and j < i
        is ``spans[j]`` times that in i.
        """
        return self.baseline._spans()

    def with_fixed(self, fixed: Mapping[str, float]) -> Self:
        """Return the transform whose `start` has these values, whatever the free coordinates do."""
        if not any(name in fixed for name in self.names):
            return self
        other = copy.copy(self)
        pairs = zip(self.names, self._coordinates, strict=True)
        other._use([c.fixed_at(fixed[n]) if n and n in fixed else c for n, c in pairs])
        return other

    def to_vector(self, params: Mapping[str, float]) -> list[float]:
        """Return the coordinates of the parameters."""
        plain = without_suffix(params, self.suffix)
        return [coordinate.at(plain) for coordinate in self._coordinates]

    def to_params(self, x: Floats) -> tuple[Params, Floats]:
        """Return the parameters at the coordinates, and their Jacobian with a row for each."""
        rows, values, at = self._rows, [0.0] * len(self._rows), x.tolist()
        jacobian = np.zeros((len(rows), len(self._coordinates)))
        for i, c in enumerate(self._coordinates):
            if c.name is not None and c.shape is None:
                values[rows[c.name]], jacobian[rows[c.name], i] = c.value(at[i])
        for i, c in enumerate(self._coordinates):
            if c.name is not None and c.shape is not None:
                row, shape = rows[c.name], values[rows[c.shape]]
                values[row], derivative = c.value(at[i], shape)
                by_shape = self.names.index(c.shape + self.suffix)
                jacobian[row, by_shape] = (
                    -derivative * at[i] / shape * jacobian.item(rows[c.shape], by_shape)
                )
                jacobian[row, i] = derivative
        pairs = zip(self.parameters, values, strict=True)
        return {p.name: _onto_bound(p, v) if p.closed else v for p, v in pairs}, jacobian

    def multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        """Return the `intercepts` for exp(log_factor) times the hazard."""
        changed = self.baseline.multiplied(without_suffix(params, self.suffix), log_factor)
        return {name + self.suffix: value for name, value in changed.items()}

    def hazard(self, x: Floats | Sequence[float], *, with_intercept: bool = True) -> Hazard:
        """Return the hazard at `x`, of which entries after this transform's are ignored.

        A likelihood that adds the intercept to its linear predictor leaves it out here, which
        is also a little faster.
        """
        intercept, own = x[0] if with_intercept else 0.0, x[1 : len(self._coordinates)]
        return self.baseline._build(self._coordinates, self.typical_age, intercept, own)
