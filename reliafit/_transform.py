"""Maps between named parameters and the coordinates in which a likelihood is maximised."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from scipy import special

from reliafit._arrays import Floats
from reliafit._parameter import Parameter, Params

_LOG_RANGE = 50.0


class ParameterTransform(ABC):
    """Some of a model's parameters, and a block of the optimiser's vector that stands for them.

    Attributes
    ----------
    parameters : sequence of Parameter
        In the order of ``params_``.
    names : sequence of str or None
        For each coordinate, the parameter that fixes it when that is fixed. A coordinate named
        None always stays at its start.
    start, lower, upper, step : sequence of float
        Where a search begins, the box that it covers, and the size of a large move.
    intercepts : tuple of str
        The parameters that `multiplied` changes. Covariates are centred only if there are any.
    penalties : sequence of ndarray
        Matrices P over these coordinates. Each takes ``strength * x'Px / 2`` off the
        log-likelihood, with a strength that is chosen from the data.
    """

    parameters: Sequence[Parameter]
    names: Sequence[str | None]
    start: Sequence[float]
    lower: Sequence[float]
    upper: Sequence[float]
    step: Sequence[float]
    intercepts: tuple[str, ...] = ()
    penalties: Sequence[Floats] = ()

    @abstractmethod
    def with_fixed(self, fixed: Mapping[str, float]) -> Self:
        """Return the transform whose `start` has these values, whatever the free coordinates do."""

    @abstractmethod
    def to_vector(self, params: Mapping[str, float]) -> Sequence[float]:
        """Return the coordinates of the parameters."""

    @abstractmethod
    def to_params(self, x: Floats) -> tuple[Params, Floats]:
        """Return the parameters at the coordinates, and their Jacobian with a row for each."""

    def multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        """Return the `intercepts` for exp(log_factor) times the intensity.

        The values may be arrays, and complex.
        """
        return {}


class Link(ParameterTransform):
    """One parameter on its own scale, or that of its log or logit; without one, a constant."""

    def __init__(
        self,
        parameter: Parameter | None,
        link: Literal["identity", "log", "logit"],
        start: float,
        lower: float,
        upper: float,
        step: float,
    ) -> None:
        self.name = None if parameter is None else parameter.name
        self.parameters, self.names = [parameter] if parameter else [], [self.name]
        self.link = link
        self.start, self.lower, self.upper, self.step = [start], [lower], [upper], [step]

    @classmethod
    def of(cls, parameter: Parameter) -> Self:
        """Return the link that a parameter's range implies: the log, if it is positive."""
        if parameter.positive:
            start = math.log(parameter.start)
            return cls(parameter, "log", start, start - _LOG_RANGE, start + _LOG_RANGE, 1.0)
        margin = 0.0 if parameter.closed else 1e-9 * parameter.unit
        lower, upper = parameter.lower + margin, parameter.upper - margin
        return cls(parameter, "identity", parameter.start, lower, upper, parameter.unit)

    def at(self, params: Mapping[str, float]) -> float:
        """Return the coordinate of the parameter's value, or the start if none is given."""
        if self.name is None or self.name not in params:
            return self.start[0]
        value = params[self.name]
        if self.link == "identity":
            return value
        return math.log(value) if self.link == "log" else float(special.logit(value))

    def with_fixed(self, fixed: Mapping[str, float]) -> Self:
        """Return the link that starts at the parameter's value, if that is fixed."""
        if self.name not in fixed:
            return self
        link = copy.copy(self)
        link.start = [self.at(fixed)]
        return link

    def to_vector(self, params: Mapping[str, float]) -> Sequence[float]:
        """Return the one coordinate."""
        return [self.at(params)]

    def to_params(self, x: Floats) -> tuple[Params, Floats]:
        """Return the parameter, and its derivative."""
        if self.name is None:
            return {}, np.empty((0, 1))
        value, derivative = float(x[0]), 1.0
        if self.link == "log":
            value = derivative = math.exp(value)
        elif self.link == "logit":
            value = float(special.expit(value))
            derivative = value * (1.0 - value)
        return {self.name: value}, np.array([[derivative]])
