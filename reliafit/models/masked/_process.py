"""A masked superposed renewal process with known parameters."""

from typing import Any

import numpy as np
import pandas as pd

from reliafit._arrays import Floats, Ints
from reliafit._parameter import Params
from reliafit.base._checks import refuse_failure_when_new, warn_of_unknown_ages
from reliafit.base._process import Intensity, Process
from reliafit.baselines import Baseline
from reliafit.baselines.hazard import Hazard
from reliafit.data import Events, Histories
from reliafit.data._fleet import Ages, Fleet
from reliafit.data._labels import listing, quote
from reliafit.exceptions import DataError
from reliafit.models.masked._likelihood import Likelihood
from reliafit.models.masked._simulate import simulate
from reliafit.models.masked._sockets import sockets_of
from reliafit.simulation.spec import SimulationSpec

MOST_SOCKETS = 10**15


def socket_counts(n_sockets: int | str, histories: Histories) -> Ints:
    """Return each system's number of sockets, given as one number or as a column's name."""
    if not isinstance(n_sockets, str):
        return np.full(len(histories), n_sockets)
    attributes = histories.attributes
    if n_sockets not in attributes:
        raise DataError(
            f"n_sockets names the column {n_sockets!r}, which the histories' attributes "
            "lack. It must be constant within each system. For new systems, pass records that "
            "carry it, as histories=h.truncate(0)."
        )
    counts = pd.to_numeric(attributes[n_sockets], errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~((counts >= 1) & (counts <= MOST_SOCKETS) & (counts == np.floor(counts)))).any():
        raise DataError(
            f"{n_sockets!r} is not a whole number from 1 for system "
            f"{listing(histories.ids[bad])}. Give the number of its components."
        )
    return counts.astype(np.int64)


class MaskedProcess(Process):
    """Like components in series, each replaced when it fails."""

    state_names = ("component_age", "original_components")
    mark_names = ("socket",)

    def __init__(self, model: Any, params: Params, baseline: Baseline) -> None:
        super().__init__(model, params)
        self.baseline, self.n_sockets = baseline, model.n_sockets
        self.max_states, self.n_particles = int(model.max_states), int(model.n_particles)

    def check(self, fleet: Fleet) -> None:
        histories, counts = fleet.histories, socket_counts(self.n_sockets, fleet.histories)
        if histories.entry.any():
            raise DataError(
                f"System {listing(histories.ids[histories.entry > 0])} has delayed entry, but the "
                "masked model needs each history from new. Leave it out, or use a Poisson model."
            )
        warn_of_unknown_ages(histories)
        refuse_failure_when_new(histories)
        failures = fleet.failures()
        system, time = failures.system, failures.time
        back = np.arange(len(time)) - counts[system]
        crowded = (back >= failures.offsets[system]) & (time[np.maximum(back, 0)] == time)
        if crowded.any():
            i = crowded.argmax()
            raise DataError(
                f"System {quote(histories.ids[system[i]])} has more tied failures at {time[i]:g} "
                f"than its {counts[system[i]]} sockets. Check n_sockets, and for repeated rows."
            )

    def likelihood(self, fleet: Fleet) -> Likelihood:
        histories = fleet.histories
        sockets = sockets_of(
            fleet.failures(), histories.end, socket_counts(self.n_sockets, histories)
        )
        return Likelihood(sockets, self.max_states, self.n_particles, self.seed)

    def hazard(self, fleet: Fleet) -> tuple[Hazard, Floats]:
        return self.baseline.hazard(self.params), self.log_risk(fleet)

    def log_likelihood(self, fleet: Fleet) -> Floats:
        return self.likelihood(fleet).filter(*self.hazard(fleet)).log_likelihood

    def intensity(self, fleet: Fleet, ages: Ages, after: bool = False) -> Intensity:
        rows = self.likelihood(fleet).filter(*self.hazard(fleet), ages, after).rows.T
        return Intensity(rows[0], rows[1], dict(zip(self.state_names, rows[2:], strict=True)))

    def simulate(self, spec: SimulationSpec) -> Events:
        return simulate(self.likelihood(spec.past), *self.hazard(spec.past), spec)

    def long_run_rate(self, system: Fleet) -> float | None:
        mean_life = self.baseline.mean_and_variance(self.params, np.exp(self.log_risk(system)[0]))[
            0
        ]
        return float(socket_counts(self.n_sockets, system.histories)[0] / mean_life)
