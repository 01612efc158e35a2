"""Plans that say when preventive maintenance (PM) is done.

Pass one, or a list of them, as ``plan=``. What the maintenance does is set by the model.
``plan="continue"`` carries on each system's recorded PM. In a list, it serves the kinds of PM that
the other policies do not name.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np

__all__ = ["AtFailureProbability", "AtIntensity", "AtTimes", "AtVirtualAge", "Periodic"]


def _require_between(name: str, value: object, upper: float = math.inf) -> None:
    if not isinstance(value, Real) or not 0.0 < float(value) < upper:
        allowed = "a positive, finite number" if upper == math.inf else "a number between 0 and 1"
        raise ValueError(f"{name} is {value!r}; give {allowed}.")


@dataclass(frozen=True)
class Periodic:
    """PM at whole multiples of an interval after the last PM, or after age 0.

    Parameters
    ----------
    interval : float
        Time between maintenances. A failure does not restart it.
    kind : str, optional
        The kind of PM. Only PM of this kind then restarts the interval.

    See Also
    --------
    AtTimes : Takes ages that are not evenly spaced.
    reliafit.optimize_pm : Chooses the interval.

    Examples
    --------
    >>> from reliafit import VirtualAgeCoxModel
    >>> effects = {"repair": "minimal", "pm": "perfect"}
    >>> model = VirtualAgeCoxModel.from_params({"scale": 1000, "shape": 2}, **effects)
    >>> y = model.sample(n_systems=1, end=100, plan=Periodic(30), random_state=0)
    >>> y[0].pm_times.round().tolist()
    [30.0, 60.0, 90.0]
    """

    interval: float
    kind: str | None = None

    def __post_init__(self) -> None:
        _require_between("interval", self.interval)


@dataclass(frozen=True)
class AtTimes:
    """PM at given ages.

    Parameters
    ----------
    times : sequence of float
        The ages, the same for every system. Those that a system has passed are skipped.
    kind : str, optional
        The kind of PM.

    See Also
    --------
    Periodic : Repeats one interval.

    Examples
    --------
    >>> from reliafit import VirtualAgeCoxModel
    >>> effects = {"repair": "minimal", "pm": "perfect"}
    >>> model = VirtualAgeCoxModel.from_params({"scale": 1000, "shape": 2}, **effects)
    >>> y = model.sample(n_systems=1, end=100, plan=AtTimes([10, 50]), random_state=0)
    >>> y[0].pm_times.round().tolist()
    [10.0, 50.0]
    """

    times: Sequence[float]
    kind: str | None = None

    def __post_init__(self) -> None:
        times = np.atleast_1d(np.asarray(self.times, dtype=float))
        if times.ndim != 1 or not np.all(np.isfinite(times) & (times >= 0)):
            raise ValueError("times must be a flat list of finite ages, none of them negative.")
        object.__setattr__(self, "times", tuple(np.unique(times).tolist()))


@dataclass(frozen=True)
class AtVirtualAge:
    """PM whenever the virtual age reaches a threshold.

    Parameters
    ----------
    age : float
        The threshold.
    kind : str, optional
        The kind of PM.

    See Also
    --------
    AtIntensity : Allows for covariates too.
    reliafit.optimize_pm : Chooses the threshold.

    Examples
    --------
    >>> from reliafit import VirtualAgeCoxModel
    >>> effects = {"repair": "minimal", "pm": "perfect"}
    >>> model = VirtualAgeCoxModel.from_params({"scale": 1000, "shape": 2}, **effects)
    >>> y = model.sample(n_systems=1, end=100, plan=AtVirtualAge(40), random_state=0)
    >>> y[0].pm_times.round().tolist()
    [40.0, 80.0]
    """

    age: float
    kind: str | None = None

    def __post_init__(self) -> None:
        _require_between("age", self.age)


@dataclass(frozen=True)
class AtIntensity:
    """PM whenever the failure intensity, covariates included, reaches a level.

    Parameters
    ----------
    level : float
        The threshold, in failures per unit of time.
    kind : str, optional
        The kind of PM.

    See Also
    --------
    AtVirtualAge : Goes by the age alone.
    reliafit.optimize_pm : Chooses the threshold.

    Examples
    --------
    >>> from reliafit import VirtualAgeCoxModel
    >>> effects = {"repair": "minimal", "pm": "perfect"}
    >>> model = VirtualAgeCoxModel.from_params({"scale": 1000, "shape": 2}, **effects)
    >>> y = model.sample(n_systems=1, end=100, plan=AtIntensity(9e-5), random_state=0)
    >>> y[0].pm_times.round().tolist()
    [45.0, 90.0]
    """

    level: float
    kind: str | None = None

    def __post_init__(self) -> None:
        _require_between("level", self.level)


@dataclass(frozen=True)
class AtFailureProbability:
    """PM when the probability of having failed since the last repair or PM reaches `p`.

    Parameters
    ----------
    p : float
        The threshold, between 0 and 1.
    kind : str, optional
        The kind of PM.

    See Also
    --------
    AtIntensity : Goes by the present failure rate.
    reliafit.optimize_pm : Chooses the threshold.

    Examples
    --------
    >>> from reliafit import VirtualAgeCoxModel
    >>> effects = {"repair": "minimal", "pm": "perfect"}
    >>> model = VirtualAgeCoxModel.from_params({"scale": 1000, "shape": 2}, **effects)
    >>> y = model.sample(n_systems=1, end=100, plan=AtFailureProbability(0.001), random_state=0)
    >>> y[0].pm_times.round().tolist()
    [32.0, 63.0, 95.0]
    """

    p: float
    kind: str | None = None

    def __post_init__(self) -> None:
        _require_between("p", self.p, upper=1.0)


Policy = Periodic | AtTimes | AtVirtualAge | AtIntensity | AtFailureProbability
Plan = Policy | Literal["continue"] | Sequence[Policy | Literal["continue"]] | None
