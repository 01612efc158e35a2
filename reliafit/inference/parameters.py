"""A model's parameters, and their map to the vector that a likelihood is maximised over."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit._parameter import Parameter, Params
from reliafit._transform import Link, ParameterTransform
from reliafit.data._fleet import coef_names
from reliafit.data._labels import listing
from reliafit.exceptions import DataError
from reliafit.inference.estimate import Estimate, estimate_at, invert_information
from reliafit.inference.newton import Box, Maximum

_TOLERABLE_ERROR = 0.25  # of a standard error


def coefficient_links(columns: tuple[str, ...], rows: Floats) -> list[Link]:
    """Return the coefficients of covariates that take these rows of values."""
    if not columns:
        return []
    units = [1.0 / (float(spread) or 1.0) for spread in rows.std(axis=0)]
    parameters = [
        Parameter(name, lower=-math.inf, start=0.0, unit=unit)
        for name, unit in zip(coef_names(columns), units, strict=True)
    ]
    return [Link(p, "identity", 0.0, -math.inf, math.inf, 2.0 * p.unit) for p in parameters]


def checked_values(
    values: Mapping[str, float], transforms: Sequence[ParameterTransform], argument: str
) -> Params:
    """Return a user's values of parameters as floats, having checked their names and ranges."""
    known = {each.name: each for transform in transforms for each in transform.parameters}
    if unknown := [name for name in dict(values) if name not in known]:
        raise ValueError(
            f"{argument} names {listing(unknown)}, which this model does not have. "
            f"Its parameters are {listing(known, limit=50)}."
        )
    return {name: known[name].check(value) for name, value in dict(values).items()}


class ParameterSpace:
    """The names, links, bounds, fixed values, centring and penalties of a model's parameters.

    Inside a model, the parameters are those for covariates less their `centre`, which keeps the
    intercepts well scaled. `uncentred` gives those that users see.

    Parameters
    ----------
    transforms : sequence of ParameterTransform
        The blocks of the vector, in order. The coefficients come last.
    fixed : dict, optional
        The values of the parameters that are not estimated.
    centre : dict, optional
        What is subtracted from each covariate.

    Attributes
    ----------
    parameters : list of Parameter
        In the order of ``params_``.
    names, free, start, box
        For each coordinate: the parameter that it stands for, if any; whether it is estimated;
        where a search begins; and the region searched.
    """

    def __init__(
        self,
        transforms: Sequence[ParameterTransform],
        fixed: Mapping[str, float] | None = None,
        centre: Mapping[str, float] | None = None,
    ) -> None:
        self._given, self.centre = transforms, dict(centre or {})
        self.parameters = [each for transform in transforms for each in transform.parameters]
        self.intercepts = [name for transform in transforms for name in transform.intercepts]
        self.fixed = dict(fixed or {})
        self.transforms = [t.with_fixed(self.fixed) for t in transforms] if fixed else transforms
        self.names = [name for transform in self.transforms for name in transform.names]
        self.free = np.array([name is not None and name not in self.fixed for name in self.names])
        rows: list[list[float]] = [[], [], [], []]
        for t in self.transforms:
            rows[0].extend(t.start)
            rows[1].extend(t.lower)
            rows[2].extend(t.upper)
            rows[3].extend(t.step)
        table = np.array(rows, float)
        self.start, self.box = table[0], Box(table[1], table[2], table[3])

    def __getitem__(self, name: str) -> Parameter:
        return next(each for each in self.parameters if each.name == name)

    def with_fixed(self, values: Mapping[str, float]) -> "ParameterSpace":
        """Return the space with more parameters fixed. A fixed intercept undoes the centring."""
        centre = {} if values.keys() & set(self.intercepts) else self.centre
        return ParameterSpace(self._given, {**self.fixed, **values}, centre)

    def all_free(self) -> "ParameterSpace":
        """Return the space in which no parameter is fixed."""
        return ParameterSpace(self._given, None, self.centre)

    def blocks(self) -> Iterator[tuple[ParameterTransform, slice]]:
        """Yield each transform with its place in the vector."""
        first = 0
        for transform in self.transforms:
            yield transform, slice(first, first := first + len(transform.names))

    def penalties(self) -> list[Floats]:
        """Return the transforms' penalty matrices, over the whole vector."""
        matrices = []
        for transform, place in self.blocks():
            for penalty in transform.penalties:
                matrices.append(np.zeros((len(self.names),) * 2))
                matrices[-1][place, place] = penalty
        return matrices

    def to_vector(self, params: Mapping[str, float]) -> Floats:
        """Return the coordinates of a full set of parameters."""
        return np.array([value for t in self.transforms for value in t.to_vector(params)])

    def to_params(self, x: Floats) -> tuple[Params, Floats]:
        """Return the parameters at `x`, and their Jacobian with a row for each."""
        params: Params = {}
        jacobian = np.zeros((len(self.parameters), len(x)))
        for transform, place in self.blocks():
            if transform.parameters:
                own, rows = transform.to_params(x[place])
                jacobian[len(params) : len(params) + len(own), place] = rows
                params |= own
        return params, jacobian

    def multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        """Return the parameters whose intensity is exp(log_factor) times as high."""
        changed = dict(params)
        for transform in self.transforms:
            changed |= transform.multiplied(params, log_factor) if transform.intercepts else {}
        return changed

    def uncentred(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Return the parameters for the user's covariates. They may be arrays of draws."""
        if not self.centre:
            return dict(params)
        shift = sum(params[f"coef_{column}"] * value for column, value in self.centre.items())
        with np.errstate(all="ignore"):  # the fit warns of an overflow
            return self.multiplied(params, -shift)

    def covariance(self, found: Maximum) -> Floats:
        """Return the covariance of the coordinates at a maximum."""
        return invert_information(-found.hessian, self.free)[0]

    def estimate(self, found: Maximum, noise: Floats | None = None, effort: str = "") -> Estimate:
        """Return the estimate at a maximum. `noise` is the Monte Carlo variance of the gradient.

        That noise is added to the covariance, and reported as ``monte_carlo_error_``.
        `effort` names the setting that lessens it.
        """
        if not math.isfinite(found.value):
            raise DataError(
                "The likelihood overflows wherever the search starts. Check the values in fixed=, "
                "and the times and covariates for outliers."
            )
        params, jacobian = self.to_params(found.x)
        estimate = estimate_at(found, self.free, self.box, self.names, params, jacobian)
        if noise is None:
            return estimate
        variance, share = estimate.covariance.diagonal().copy(), np.zeros(len(params))
        if noise.any():
            spread = (variance > 0)[:, None] * jacobian @ self.covariance(found)
            added = spread @ np.nan_to_num(noise) @ spread.T
            share = np.sqrt(
                np.divide(np.abs(added.diagonal()), variance, out=share, where=variance > 0)
            )
            estimate.covariance = estimate.covariance + added
        estimate.attributes["monte_carlo_error_"] = pd.Series(share, index=list(params))
        if share.max() > _TOLERABLE_ERROR:
            estimate.warnings.append(
                f"The Monte Carlo error of the estimates is up to {share.max():.2f} of their "
                f"statistical errors, which are rough too. Raise {effort}."
            )
        return estimate
