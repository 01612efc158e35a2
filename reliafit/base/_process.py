"""A model with known parameters: all that tools need in order to score, simulate and plan."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from reliafit._arguments import fixed_seed, whole_number
from reliafit._arrays import Floats, counts_of, frozen, keep_rows
from reliafit._parameter import Params
from reliafit.base._residuals import Residuals, residual_rows
from reliafit.data import Events, Histories
from reliafit.data._fleet import Ages, Fleet
from reliafit.data._labels import label_text
from reliafit.policies import AtTimes, Periodic, Policy
from reliafit.simulation.continuing import Continue
from reliafit.simulation.downtime import NO_DOWNTIME
from reliafit.simulation.sample_paths import Request
from reliafit.simulation.schedule import build_schedule
from reliafit.simulation.spec import (
    FROM_FIRST_PATH,
    MAX_EVENTS,
    NO_FACTORS,
    NO_TABLE,
    SimulationSpec,
)


@dataclass
class Intensity:
    """The intensity and the compensator at some `Ages`, given the record up to each.

    Attributes
    ----------
    compensator : ndarray
        The intensity integrated from the system's entry.
    log_intensity : ndarray
        The log of the intensity.
    state : dict of ndarray
        The model's hidden state, by feature name.
    increments : ndarray, optional
        The rise of `compensator` since the previous age, if known better than by subtraction.
    """

    compensator: Floats
    log_intensity: Floats
    state: dict[str, Floats] = field(default_factory=dict)
    increments: Floats | None = None


def log_likelihood_parts(
    fleet: Fleet, intensity: Callable[[Fleet, Ages, bool], Intensity]
) -> tuple[Floats, Floats]:
    """Return each system's sum of log intensities at failure, and its compensator at the end."""
    ages = fleet.failures_and_ends()
    found = intensity(fleet, ages, False)
    terms, ends = found.log_intensity.copy(), ages.offsets[1:] - 1
    terms[ends] = 0.0
    return np.add.reduceat(terms, ages.offsets[:-1]), found.compensator[ends]


class Process(ABC):
    """A point process with known parameters.

    A family defines `intensity` and `simulate`, and overrides what it can do better. The methods
    take a `Fleet` with the user's own covariates.

    Attributes
    ----------
    params : dict
        The parameters by name, for covariates less their `centre`.
    causes, pm_kinds : tuple of str
        The failure causes that it tells apart, and the kinds of PM that it has seen.
    seed : int
        The seed of results that must be the same on every call.
    state_names : tuple of str
        The hidden state that `intensity` reports.
    mark_names : tuple of str
        The hidden values, two at most, that `simulate` attaches to events.
    models_pm : bool
        Whether PM changes the intensity. If not, PM rows are added to its samples for it.
    follows_condition, simulates_on_grid : bool
        Whether `simulate` takes plans that watch a system's state, and a grid of times.
    takes_gaps, takes_counts : bool
        Whether it takes several windows of observation and downtime; and counts by period.
    downtimes : ndarray
        The lengths of the outages in its training data.
    """

    state_names: tuple[str, ...] = ()
    mark_names: tuple[str, ...] = ()
    models_pm = False
    follows_condition = False
    simulates_on_grid = False
    takes_gaps = takes_counts = False
    downtimes = NO_DOWNTIME

    def __init__(self, model: Any, params: Params) -> None:
        self.name, self.params = type(model).__name__, params
        self.causes: tuple[str, ...] = model.causes_
        self.pm_kinds: tuple[str, ...] = model.pm_kinds_
        self.seed = fixed_seed(getattr(model, "random_state", None))
        self.centre: Mapping[str, float] = {}

    def with_params(self, params: Params) -> Self:
        """Return the process under other values of the parameters, such as a draw of them."""
        other = copy.copy(self)
        other.params = {**self.params, **params}
        return other

    def log_risk(self, fleet: Fleet) -> Floats:
        """Return the log of the factor that each system's static covariates put on it."""
        return fleet.log_risk(self.params, self.centre)

    @property
    def knows_pm(self) -> bool:
        """Whether PM has a known effect on the intensity."""
        return self.models_pm

    @abstractmethod
    def intensity(self, fleet: Fleet, ages: Ages, after: bool = False) -> Intensity:
        """Evaluate the intensity at ages from entry to end, given the record before each.

        With `after`, the record includes the events at that very age.
        """

    @abstractmethod
    def simulate(self, spec: SimulationSpec) -> Events:
        """Return the new events of every sample path of every system, in that order."""

    def present_state(self, fleet: Fleet) -> Intensity:
        """Evaluate the intensity at the end of each record, after any event there."""
        return self.intensity(fleet, Ages.from_matrix(fleet.histories.end[:, None]), True)

    def log_likelihood(self, fleet: Fleet) -> Floats:
        """Return each system's score: its log intensities at failure, less their integral."""
        terms, compensator = log_likelihood_parts(fleet, self.intensity)
        return terms - compensator

    def residuals(self, fleet: Fleet) -> Residuals:
        """Return the intensity integrated up to each failure, and over any time after the last."""
        ages = fleet.failures_and_ends()
        found = self.intensity(fleet, ages, False)
        return residual_rows(ages, fleet.histories.entry, found.compensator, found.increments)

    def check(self, fleet: Fleet) -> None:  # noqa: B027
        """Refuse, or warn about, data that the model cannot take as it is."""

    def with_unseen_pm(self, histories: Histories) -> Histories:
        """Return the records with the PM that the model takes to have been done unseen."""
        return histories

    def most_at_once(self, past: Fleet) -> int:
        """Return the most systems for which `drawn_pasts` stays small."""
        return len(past)

    def drawn_pasts(self, past: Fleet, seed: int) -> list[Fleet]:
        """Return equally likely versions of the records, from which it is quicker to simulate."""
        return [past]

    def check_plan_kind(self, kind: str) -> None:  # noqa: B027
        """Refuse to plan a kind of PM whose effect is not known."""

    def has_exact_mean(self, spec: SimulationSpec) -> bool:
        """Tell whether `expected_failures` needs no simulation: by default, a Poisson process."""
        return False

    def expected_failures(self, spec: SimulationSpec) -> Floats:
        """Return each system's expected number of failures until the end of the spec."""
        if self.has_exact_mean(spec):
            return self.cumulative_intensity(spec, spec.request.end[:, None])[:, 0]
        return self.simulated_mean(spec)

    def simulated_mean(self, spec: SimulationSpec) -> Floats:
        """Return each system's mean number of failures over the paths of the spec."""
        events = self.simulate(spec)
        offsets = keep_rows(events.offsets[:: spec.request.n_paths], events.is_failure)
        return counts_of(offsets) / spec.request.n_paths

    def expected_by_cause(self, spec: SimulationSpec) -> Floats:
        """Split exact expected failures into a column for each of `causes`."""
        return np.zeros((len(spec.past), 0))

    def with_pm_effect(self, effect: Any, kind: str | None) -> tuple[Self, bool]:
        """Return the model under a stated effect of PM, or its own; and whether PM renews it."""
        if isinstance(effect, str) and effect == "perfect":
            return self, True
        if effect is not None:
            raise ValueError(f"pm_effect is {effect!r}; {self.name} takes only 'perfect'.")
        if not self.knows_pm:
            raise ValueError(
                "The effect of PM is unknown, because the data held none or the model ignores it. "
                "State it with pm_effect='perfect', which makes the system new."
            )
        return self, False

    def require_long_run(self, kind: str | None) -> None:  # noqa: B027
        """Refuse, if it is known that no long-run cost rate exists under this kind of PM."""

    def long_run_rate(self, system: Fleet) -> float | None:
        """Return the limit of one system's failure rate without PM, if it has a closed form."""
        return None

    def cumulative_intensity(self, spec: SimulationSpec, ages: Floats) -> Floats:
        """Integrate the intensity from the start to a row of ages each, if nothing fails."""
        if spec.watches_condition and self.models_pm:
            never = frozen([[np.inf]])
            pm = self.simulate(spec.changed(table=never, n_paths=1))
        else:
            pm = spec.scheduled_pm(spec.request.end)
        future = replace(spec.past, histories=spec.continued(pm, spec.request.end, False))
        ages = np.column_stack([spec.request.start, ages])
        found = self.intensity(future, Ages.from_matrix(ages), False)
        cumulative = found.compensator.reshape(ages.shape)
        return np.maximum(cumulative[:, 1:] - cumulative[:, :1], 0.0)

    def spec(
        self,
        past: Fleet,
        policies: Sequence[Policy | Continue],
        end: Any,
        n_failures: Any = -1,
        like: Histories | None = None,
        max_events: int = MAX_EVENTS,
    ) -> SimulationSpec:
        """Describe one future for each system, on an unseeded stream."""
        going_on = next((each for each in policies if isinstance(each, Continue)), None)
        policies = [each for each in policies if not isinstance(each, Continue)]
        if not self.follows_condition and not all(
            isinstance(policy, Periodic | AtTimes) for policy in policies
        ):
            raise ValueError(
                f"{self.name} cannot follow a plan that watches the state of a system. "
                "Use Periodic or AtTimes, or a VirtualAgeCoxModel."
            )
        default = self.pm_kinds[0] if len(self.pm_kinds) == 1 else "pm"
        kinds = [default if each.kind is None else label_text(each.kind) for each in policies]
        for kind in kinds:
            self.check_plan_kind(kind)
        histories = past.histories
        all_kinds = tuple(dict.fromkeys([*histories.pm_kinds, *kinds]))
        if going_on is not None:
            all_kinds = tuple(dict.fromkeys([*all_kinds, *going_on.practice]))
            like = going_on.continued(
                histories if like is None else like, frozen(end), all_kinds, kinds
            )
        causes = tuple(dict.fromkeys([*histories.causes, *self.causes]))
        if (all_kinds, causes) != (histories.pm_kinds, histories.causes):
            past = replace(past, histories=histories.replace(pm_kinds=all_kinds, causes=causes))
        request = Request(
            start=histories.end,
            end=frozen(end),
            n_failures=frozen(np.full(len(past), n_failures), np.int64),
            max_events=whole_number(max_events, "max_events"),
            schedule=build_schedule(
                histories, policies, [*map(all_kinds.index, kinds)], like, going_on is None
            ),
            seed=0,
            shared=False,
            n_paths=1,
            table=NO_TABLE,
            first_path=FROM_FIRST_PATH,
            downtimes=NO_DOWNTIME,
            restored=NO_DOWNTIME,
            factors=NO_FACTORS,
        )
        return SimulationSpec(past, request)
