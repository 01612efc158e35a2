"""The description of one model parameter."""

import math
from dataclasses import dataclass

Params = dict[str, float]


@dataclass(frozen=True)
class Parameter:
    """A named parameter and the values that it may take.

    Parameters
    ----------
    name : str
        Its name in ``params_``.
    lower, upper : float
        The allowed range. The default is any positive number.
    closed : bool
        Whether the ends of the range are allowed. A parameter on the open range
        (0, inf) is searched, and given Wald intervals, on the log scale.
    start : float
        Where a numerical search begins.
    unit : float
        The size of a large change, for a parameter that is not on the log scale.
    """

    name: str
    lower: float = 0.0
    upper: float = math.inf
    closed: bool = False
    start: float = 1.0
    unit: float = 1.0

    @property
    def positive(self) -> bool:
        """Whether the parameter lives on the log scale."""
        return self.lower == 0.0 and self.upper == math.inf and not self.closed

    def check(self, value: float) -> float:
        """Return `value` as a float, or raise if it is outside the allowed range."""
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        on_end = self.closed and math.isfinite(number) and number in (self.lower, self.upper)
        if not (self.lower < number < self.upper or on_end):
            left, right = "[]" if self.closed else "()"
            raise ValueError(
                f"{self.name} is {value!r}; give a finite number in "
                f"{left}{self.lower:g}, {self.upper:g}{right}."
            )
        return number


class Variance(Parameter):
    """The variance of a frailty. An estimate of 0 is a result, with a one-sided interval."""
