"""A base class for a model that is nothing more than its intensity, written in numpy."""

from abc import abstractmethod

import numpy as np
import pandas as pd

from reliafit._arrays import Floats, Ints, owners
from reliafit._parameter import Params
from reliafit.base._design import Design
from reliafit.base._fleet import Ages, Fleet, Trace
from reliafit.base._inversion import simulate_by_inversion
from reliafit.base._model import RecurrentEventModel
from reliafit.base._past import Past, pasts
from reliafit.data import Events


class IntensityModel(RecurrentEventModel):
    """The short way to a new model: state its intensity, and get the whole estimator contract.

    A subclass defines ``_parameters``, ``_intensity`` and ``_cumulative_intensity``, and sets
    ``_models_pm = True`` if they depend on PM. The factor of the static covariates, the fit, and
    the simulation are supplied.
    """

    @abstractmethod
    def _intensity(self, params: Params, past: Past, age: Floats) -> Floats:
        """Return the failure rate at each age, if nothing has happened since its `past`."""

    @abstractmethod
    def _cumulative_intensity(self, params: Params, past: Past, age: Floats) -> Floats:
        """Return the integral of that over age. Its constant may depend on the past."""

    def _between(self, params: Params, past: Past, start: Floats, stop: Floats) -> Floats:
        ends = (self._cumulative_intensity(params, past, age) for age in (stop, start))
        return np.where(stop > start, np.subtract(*ends), 0.0)

    def _trace(self, params: Params, fleet: Fleet, ages: Ages, after: bool) -> Trace:
        events, system = fleet.histories.events, ages.system
        offsets, past = pasts(events)
        owner = owners(offsets)
        start = np.maximum(past.last_event, fleet.histories.entry[owner])
        first = np.diff(owner, prepend=-1) != 0
        row = _events_before(events, ages, after) + system
        now, log_risk = past.take(row), fleet.log_risk(params)[system]
        with np.errstate(all="ignore"):  # an intensity of 0 or infinity is a result
            previous = past.take(np.arange(len(owner)) - 1)
            steps = np.where(first, 0.0, self._between(params, previous, np.roll(start, 1), start))
            spent = pd.Series(steps).groupby(owner).cumsum(skipna=False).to_numpy()
            cumulative = spent[row] + self._between(params, now, start[row], ages.time)
            intensity = self._intensity(params, now, ages.time)
            return Trace(np.exp(log_risk) * cumulative, log_risk + np.log(intensity))

    def _simulate(self, params: Params, design: Design) -> Events:
        def between(past: Past, start: Floats, stop: Floats) -> Floats:
            return self._between(params, past, start, stop)

        risk = np.exp(design.past.log_risk(params))
        with np.errstate(all="ignore"):
            return simulate_by_inversion(between, risk, design, self._models_pm)


def _events_before(events: Events, ages: Ages, inclusive: bool) -> Ints:
    """Count, for each age, the events of earlier systems and its own system's events before it."""
    # Complex numbers are ordered by their real part, then their imaginary part.
    keys = owners(events.offsets) + 1j * events.time
    return keys.searchsorted(ages.system + 1j * ages.time, "right" if inclusive else "left")
