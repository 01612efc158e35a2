"""Data sets like the observed one, and the model refitted to them: the core of every bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from reliafit._warnings import warn
from reliafit.base._fitting import fit_fleet, fit_result, refit_in_space
from reliafit.base._process import Process
from reliafit.base._result import FitResult
from reliafit.base._sampling import sample_histories, spec_like
from reliafit.data._fleet import Fleet
from reliafit.data._rounding import spread
from reliafit.exceptions import DataWarning
from reliafit.policies import Plan
from reliafit.simulation.schedule import periodic_plan
from reliafit.simulation.spec import SimulationSpec


@dataclass(frozen=True)
class Replicator:
    """Draws fleets like `fleet`, and fits new models like `model` to them.

    With a `spec` the fleets are simulated from the model. Without, the systems are resampled.
    """

    model: Any
    fleet: Fleet
    spec: SimulationSpec | None

    @classmethod
    def of(cls, model: Any, fleet: Fleet, plan: Plan, parametric: bool = True) -> "Replicator":
        """Prepare the simulation, continuing the PM of a life that outlasts its record."""
        if not parametric:
            return cls(model, fleet, None)
        histories, process = fleet.histories, model.process_
        if plan is None and process.models_pm and histories.failure_stopped.any():
            plan = periodic_plan(histories) if process.knows_pm else []
            if plan is None:
                warn(
                    "A simulated life can outlast its recorded PM times, and gets no PM after "
                    "them, because the schedule is not periodic. Pass plan= to say how PM goes on.",
                    DataWarning,
                )
        return cls(model, fleet, spec_like(process, fleet, plan))

    @cached_property
    def _process(self) -> Process:
        process: Process = self.model.process_
        return process

    @cached_property
    def _settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = self.model.get_params(deep=False)
        if "random_state" in settings:  # unseeded chains would make results differ by run
            settings["random_state"] = self._process.seed
        for name in ("baseline", "terms"):  # Other knots would give the parameters other meanings.
            if name in settings and hasattr(self.model, f"{name}_"):
                settings[name] = getattr(self.model, f"{name}_")
        return settings

    def draw(self, rng: np.random.Generator) -> Fleet:
        """Return one replicate of the data."""
        if self.spec is None:
            return self.fleet[rng.integers(len(self.fleet), size=len(self.fleet))]
        histories = spread(sample_histories(self._process, self.spec, rng))
        return Fleet(histories, self.fleet.X, self.fleet.columns)

    @cached_property
    def _keeps_space(self) -> bool:
        model, result = self.model, self.model.result_
        same_design = self.spec is not None and self.fleet.histories is result.training.histories
        return bool(
            model._keeps_space and same_design and not (model.causes_ or result.is_bayesian)
        )

    @cached_property
    def _refitter(self) -> Callable[[Fleet], Process | None] | None:
        result: FitResult = self.model.result_
        return result.objective().refitter(result.estimate) if self._keeps_space else None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_refitter"}

    def refit_process(self, fleet: Fleet) -> tuple[Process, bool]:
        """Return only the process that fits a replicate, and whether the fit converged."""
        if self._refitter and (process := self._refitter(fleet)):
            return process, True
        result: FitResult = self.model.result_
        if self._keeps_space:
            result = refit_in_space(result, fleet)
        else:
            result = fit_result(type(self.model)(**self._settings), fleet, result.estimate)
        return result.process(), result.converged

    def refit(self, fleet: Fleet) -> Any:
        """Return a new model with the same settings, fitted to a replicate."""
        model, fitted = type(self.model)(**self._settings), vars(self.model)
        for name in {"n_features_in_", "feature_names_in_"} & fitted.keys():
            setattr(model, name, fitted[name])
        fit_fleet(model, fleet, self.model.result_.estimate)
        return model
