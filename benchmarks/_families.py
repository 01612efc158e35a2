"""A true model of each family, with a design of fleet, for the studies that cover them all."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from reliafit import (
    Histories,
    ImprovementFactorRegressor,
    MaskedSRPWeibull,
    PLPFrailtyDPM,
    PowerLawProcess,
    VirtualAgeCoxModel,
)
from reliafit.datasets import make_frailty
from reliafit.policies import Periodic, Policy


@dataclass(frozen=True)
class Family:
    """`end` and `n_failures` are the two stopping rules. A `slow` family gets fewer repeats."""

    truth: Any
    n_systems: int
    end: float
    n_failures: int
    plan: list[Policy] = field(default_factory=list)
    slow: bool = False

    def draw(self, rng: np.random.Generator, **design: Any) -> Histories:
        """Simulate a fleet, which is time-stopped unless the design says otherwise."""
        design = {"n_systems": self.n_systems, "end": self.end} | design
        return self.truth.sample(plan=self.plan, random_state=rng, **design)


def families() -> dict[str, Family]:
    """Return the families by name."""
    weibull = {"scale": 1.0, "shape": 2.5}
    ages = VirtualAgeCoxModel.from_params(weibull | {"repair_rho": 0.5, "pm_rho": 0.7})
    frail = PowerLawProcess.from_params(
        {"scale": 1.0, "shape": 1.5, "frailty_variance": 0.5}, frailty="gamma"
    )
    factors = {"age_mean": 0.75, "age_concentration": 4, "hazard_mean": 3, "hazard_shape": 3}
    random = ImprovementFactorRegressor.from_params(
        {"scale": 1.0, "shape": 3.0} | factors, n_points=256
    )
    # The mixture has no finite list of parameters, so its truth is a fit.
    mixture = PLPFrailtyDPM(200, 100, 1, thin=3, progress=False, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        mixture.fit(make_frailty(500, 0.5, shape=1.5, expected_failures=5, end=3, random_state=0))
    return {
        "virtual age": Family(ages, 30, 6.0, 10, [Periodic(1.5)]),
        "power law": Family(PowerLawProcess.from_params({"scale": 1.0, "shape": 1.5}), 30, 3.0, 5),
        "gamma frailty": Family(frail, 50, 3.0, 5),
        "masked": Family(MaskedSRPWeibull.from_params(weibull, n_sockets=4), 30, 1.5, 5),
        "mixture frailty": Family(mixture, 50, 3.0, 5, slow=True),
        "improvement factor": Family(random, 50, 2.0, 2, [Periodic(0.5)], slow=True),
    }
