"""What the baselines with knots share."""

import copy
import numbers
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from reliafit._arrays import Floats, Ints
from reliafit._quantiles import knots_between
from reliafit.baselines.base import Baseline
from reliafit.exceptions import DataError

_MOST_KNOTS = 50


class WithKnots(Baseline):
    """A baseline in pieces. Piece j covers the ages in (knot j - 1, knot j], counted from 0."""

    differentiable = False

    def __init__(self, knots: int | Sequence[float] = 5) -> None:
        self.knots = knots

    @property
    def needs_ages(self) -> bool:
        """Whether the knots are still a count, and not yet ages."""
        return isinstance(self.knots, numbers.Integral) and not isinstance(self.knots, bool)

    def resolved(self, ages: ArrayLike) -> Self:
        """Return a copy with a count of knots replaced by quantiles of these ages at failure.

        There are fewer knots where the ages have too few distinct values.
        """
        if not self.needs_ages:
            return self
        count, given = self._n_pieces() - 1, np.asarray(ages, dtype=float).ravel()
        given = given[(given > 0.0) & (given < np.inf)]
        if not len(given):
            raise DataError(f"There is no failure to place the knots of {self!r} by; give ages.")
        other = copy.copy(self)
        other.knots = knots_between(given, self._ranks(count, len(given)), lone=0.5)
        return other

    def _ranks(self, count: int, n_ages: int) -> Ints:
        """Return the rank, from 0, of the age that each knot follows."""
        return n_ages * np.arange(1, count + 1) // (count + 1) - 1

    def _n_pieces(self) -> int:
        count = int(np.asarray(self.knots)) if self.needs_ages else len(self._ages())
        if not 1 <= count <= _MOST_KNOTS:
            raise ValueError(f"knots={self.knots!r}; give from 1 to {_MOST_KNOTS} knots.")
        return count + 1

    def _ages(self) -> list[float]:
        """Return the knots, which must be ages by now."""
        if self.needs_ages:
            raise ValueError(
                f"{self!r} has no ages for its knots until it is fitted. Give them, as in "
                f"{type(self).__name__}(knots=[100, 400]), or use a fitted model's baseline_."
            )
        try:
            ages = [float(age) for age in np.asarray(self.knots, dtype=float).tolist()]
        except (TypeError, ValueError):
            ages = []
        if not ages or not all(a < b for a, b in zip([0.0, *ages], [*ages, np.inf], strict=True)):
            raise ValueError(
                f"knots={self.knots!r}; give a whole number, or positive ages in increasing order."
            )
        return ages

    def _penalties(self) -> list[Floats]:
        # The intercept comes first, then one coordinate for each piece.
        differences = np.diff(np.eye(1 + self._n_pieces())[1:], axis=0)
        return [differences.T @ differences]
