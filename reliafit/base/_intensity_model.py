"""A base class for a model that is nothing more than its intensity, written in numpy."""

from abc import abstractmethod
from collections.abc import Collection
from typing import ClassVar

import numpy as np
import pandas as pd

from reliafit._arrays import Floats, Ints, owners
from reliafit._parameter import Parameter, Params
from reliafit._transform import Link, ParameterTransform
from reliafit.base._model import RecurrentEventModel
from reliafit.base._process import Intensity, Process
from reliafit.data import Events
from reliafit.data._fleet import Ages, Fleet
from reliafit.simulation.inversion import simulate_by_inversion
from reliafit.simulation.past import Past, pasts
from reliafit.simulation.spec import SimulationSpec


class IntensityModel(RecurrentEventModel):
    """The short way to a new model: state its intensity, and get the whole estimator contract.

    A subclass defines ``_parameters``, ``_intensity`` and ``_cumulative_intensity``, and sets
    ``_models_pm = True`` if they depend on PM. The factor of the static covariates, the fit, and
    the simulation are supplied.
    """

    #: Whether the intensity depends on PM.
    _models_pm: ClassVar[bool] = False

    @abstractmethod
    def _parameters(self, unit: float) -> list[Parameter]:
        """List the parameters other than coefficients, for lives of about `unit`."""

    @abstractmethod
    def _intensity(self, params: Params, past: Past, age: Floats) -> Floats:
        """Return the failure rate at each age, if nothing has happened since its `past`."""

    @abstractmethod
    def _cumulative_intensity(self, params: Params, past: Past, age: Floats) -> Floats:
        """Return the integral of that over age. Its constant may depend on the past."""

    def _parameter_transforms(
        self, fleet: Fleet | None, known: Collection[str]
    ) -> list[ParameterTransform]:
        return [*map(Link.of, self._parameters(1.0 if fleet is None else fleet.typical_age()))]

    def _process(self, params: Params) -> Process:
        return _IntensityProcess(self, params)


class _IntensityProcess(Process):
    def __init__(self, model: IntensityModel, params: Params) -> None:
        super().__init__(model, params)
        self.models_pm = model._models_pm
        self._rate, self._integral = model._intensity, model._cumulative_intensity

    def _between(self, past: Past, start: Floats, stop: Floats) -> Floats:
        ends = (self._integral(self.params, past, age) for age in (stop, start))
        return np.where(stop > start, np.subtract(*ends), 0.0)

    def intensity(self, fleet: Fleet, ages: Ages, after: bool = False) -> Intensity:
        events, system = fleet.histories.events, ages.system
        offsets, past = pasts(events)
        owner = owners(offsets)
        start = np.maximum(past.last_event, fleet.histories.entry[owner])
        first = np.diff(owner, prepend=-1) != 0
        row = _events_before(events, ages, after) + system
        now, log_risk = past.take(row), self.log_risk(fleet)[system]
        with np.errstate(all="ignore"):  # an intensity of 0 or infinity is a result
            previous = past.take(np.arange(len(owner)) - 1)
            steps = np.where(first, 0.0, self._between(previous, np.roll(start, 1), start))
            before = pd.Series(steps).groupby(owner).cumsum(skipna=False).to_numpy()
            cumulative = before[row] + self._between(now, start[row], ages.time)
            intensity = self._rate(self.params, now, ages.time)
            return Intensity(np.exp(log_risk) * cumulative, log_risk + np.log(intensity))

    def simulate(self, spec: SimulationSpec) -> Events:
        risk = np.exp(self.log_risk(spec.past))
        with np.errstate(all="ignore"):
            return simulate_by_inversion(self._between, risk, spec, self.models_pm)


def _events_before(events: Events, ages: Ages, inclusive: bool) -> Ints:
    """Count, for each age, the events of earlier systems and its own system's events before it."""
    # Complex numbers are ordered by their real part, then their imaginary part.
    keys = owners(events.offsets) + 1j * events.time
    return keys.searchsorted(ages.system + 1j * ages.time, "right" if inclusive else "left")
