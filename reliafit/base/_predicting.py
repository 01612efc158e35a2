"""The part of the contract that looks ahead: predictions and samples."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from reliafit._arrays import Floats, counts_of, frozen, keep_rows
from reliafit._warnings import warn
from reliafit.base._calendar import build_calendar, latest, policies_of
from reliafit.base._covariates import observed_rows
from reliafit.base._design import MAX_EVENTS, NO_TABLE, Design, even_exponentials, merge_events
from reliafit.base._fitting import Fitting
from reliafit.base._fleet import Fleet
from reliafit.base._inputs import (
    flat_numbers,
    generator,
    one_row,
    per_system,
    split_optional,
    whole_number,
)
from reliafit.base._starts import as_table, new_systems, with_attributes, with_future_paths
from reliafit.base.paths import Request
from reliafit.data import FAILURE, CovariatePaths, Histories
from reliafit.data._labels import by_id, label_text
from reliafit.exceptions import DataWarning
from reliafit.policies import AtTimes, Periodic, Plan, Policy

_PATHS_AT_ONCE = 2**16


class Predicting(Fitting):
    """`predict`, `predict_reliability` and `sample`."""

    def predict(
        self,
        X: Any = None,
        *,
        histories: Any = None,
        horizon: ArrayLike | None = None,
        plan: Plan = None,
        covariates: Any = None,
        n_paths: int = 4096,
        max_events: int = MAX_EVENTS,
    ) -> Floats:
        """Return the expected number of failures of each system over the next `horizon`.

        Closed forms are used where they exist. Otherwise the result is a quasi-Monte Carlo mean,
        which is the same on every call and does not depend on the other systems.

        Parameters
        ----------
        X : array-like of shape (n_systems, n_covariates), Histories or None
            Static covariates, or the histories when there are none.
        histories : Histories, optional
            Predict from the end of each record. Without histories, systems are new.
        horizon : float or array-like of shape (n_systems,), optional
            By default the constructor's, or else the median length of the training records.
        plan : policy or list of policies, optional
            Future PM, from `reliafit.policies`. By default there is none.
        covariates : DataFrame, optional
            Future paths of time-dependent covariates, as in `sample`. By default, those that
            the histories carry, with the last value holding.
        n_paths : int, default=4096
            Simulated futures per system.
        max_events : int, default=100,000
            As in `sample`.

        Returns
        -------
        ndarray of shape (n_systems,)
            The expected counts; 0 for a retired system.

        Raises
        ------
        SimulationError
            If a simulated future explodes, so that the mean may be infinite.
        """
        past = self._present(X, histories, covariates)
        policies = self._future_policies(plan)
        end = past.histories.end + self._horizons(horizon, past)
        n_paths, seed = whole_number(n_paths, "n_paths"), self._fixed_seed()
        table = even_exponentials(n_paths, seed)
        distinct, source = _distinct_systems(past, end)
        expected, size = np.empty(len(distinct)), max(_PATHS_AT_ONCE // n_paths, 1)
        if self._mean_is_exact(self._design(past[:1], policies, end[:1])):
            size = len(distinct)
        for first in range(0, len(distinct), size):
            systems = distinct[first : first + size]
            design = self._design(past[systems], policies, end[systems], max_events=max_events)
            design = design.changed(seed=seed, shared=True, n_paths=n_paths, table=table)
            expected[first : first + size] = self._expected_failures(self._params, design)
        return expected[source]

    def predict_reliability(
        self,
        X: Any,
        times: ArrayLike,
        *,
        histories: Any = None,
        plan: Plan = None,
        covariates: Any = None,
    ) -> Floats:
        """Return the probability that a system does not fail within each of `times`.

        Parameters
        ----------
        X : array-like of shape (n_systems, n_covariates), Histories or None
            Static covariates, or the histories when there are none.
        times : array-like of shape (n_times,)
            Durations from the end of each record, or from new.
        histories, plan, covariates
            As in `predict`.

        Returns
        -------
        ndarray of shape (n_systems, n_times)
            The probabilities; 1 for a retired system.
        """
        past = self._present(X, histories, covariates)
        durations, position = np.unique(flat_numbers(times, "times"), return_inverse=True)
        ages = past.histories.end[:, None] + np.outer(~past.histories.retired, durations)
        design = self._design(past, self._future_policies(plan), ages[:, -1])
        return np.exp(-self._exposure(self._params, design, ages))[:, position]

    def sample(
        self,
        X: Any = None,
        *,
        n_systems: int | None = None,
        end: ArrayLike | None = None,
        n_failures: ArrayLike | None = None,
        plan: Plan = None,
        covariates: Any = None,
        like: Any = None,
        random_state: Any = None,
        histories: Any = None,
        method: str = "exact",
        step: float | None = None,
        max_events: int = MAX_EVENTS,
    ) -> Histories:
        """Simulate event histories.

        Parameters
        ----------
        X : array-like of shape (n_systems, n_covariates), optional
            Static covariates. New systems carry them as attributes.
        n_systems : int, optional
            By default as many as `X`, `covariates`, `end` or `n_failures` describe, or else 1.
        end : float or array-like of shape (n_systems,), optional
            Stop at this age.
        n_failures : int or array-like of shape (n_systems,), optional
            Stop at this many new failures; with `end`, at whichever comes first.
        plan : policy or list of policies, optional
            When PM is done, from `reliafit.policies`.
        covariates : DataFrame or callable, optional
            Paths of time-dependent covariates, with the columns ``system`` (left out for one
            shared path), ``time`` and one per covariate; or a function of (n_systems, generator)
            that draws such a table.
        like : Histories, optional
            Copy each system's entry, stopping rule, retirement, PM times and covariate paths, and
            whether ages are known. A `plan` takes over after a system's last recorded PM.
        random_state : int, Generator or RandomState, optional
            By default the constructor's.
        histories : Histories, optional
            Continue these records. The result holds their past and the new events. The record of
            a retired system stays as it is.
        method : {"exact", "grid"}, default="exact"
            Invert the integrated intensity, or try for a failure at each node of a time grid.
        step : float, optional
            The step of the grid. By default a thousandth of the present mean time to failure.
        max_events : int, default=100,000
            The most events of one system, beyond those asked for by `n_failures` or `like`.

        Returns
        -------
        Histories
            The simulated systems.

        Raises
        ------
        SimulationError
            If a system passes `max_events`, or can never reach `n_failures`.
        """
        check_is_fitted(self)
        rng = generator(
            getattr(self, "random_state", None) if random_state is None else random_state
        )
        if like is not None and not (end is n_failures is histories is None):
            raise ValueError("like= sets the stopping rules: leave out end, n_failures, histories.")
        if n_systems is None and X is None:
            rules = (np.asarray(rule) for rule in (end, n_failures))
            n_systems = max((len(rule) for rule in rules if rule.ndim), default=None)
        X, start = self._starting_records(
            X, histories if like is None else like, covariates, rng, n_systems
        )
        if like is None:
            policies, (end, n_failures) = (
                self._future_policies(plan),
                _stopping_rules(start, end, n_failures),
            )
            start = start if start.end.any() else with_attributes(start, X)
            design = self._design(
                self._fleet(X, start), policies, end, n_failures, None, max_events
            )
        else:
            design = self._design_like(self._fleet(X, start), plan, max_events)
        return self._sample(replace(design, step=self._grid_step(method, step)), rng, start.paths)

    def _design_like(self, fleet: Fleet, plan: Plan, max_events: int = MAX_EVENTS) -> Design:
        like = fleet.histories
        end = np.where(like.failure_stopped, np.inf, like.end)
        n_failures = np.where(like.failure_stopped, like.n_failures, -1)
        if max_events == MAX_EVENTS:
            max_events += 10 * int(like.n_failures.max())
        past = replace(fleet, histories=_at_entry(like))
        return self._design(past, policies_of(plan), end, n_failures, like, max_events)

    def _sample(self, design: Design, rng: np.random.Generator, paths: CovariatePaths) -> Histories:
        """Simulate a design once. The result carries these paths in place of the centred ones."""
        design, request = design.changed(seed=int(rng.integers(2**63))), design.request
        events = self._simulate(self._params, design)
        failed = events.kind == FAILURE
        counted = counts_of(keep_rows(events.offsets, failed)) == request.n_failures
        end = np.where(counted, np.maximum(latest(events, failed, 0.0), request.start), request.end)
        if not self._models_pm and len(request.calendar.time) + len(request.calendar.rule):
            events = merge_events(events, design.clock_pm(end))
        past = design.past.histories
        stopped = (counted & (request.n_failures > 0)) | (past.retired & past.failure_stopped)
        result = design.continued(events, end, stopped)
        return result.replace(paths=paths) if paths.names else result

    def _starting_records(
        self, X: Any, histories: Any, covariates: Any, rng: Any, n_systems: int | None = None
    ) -> tuple[Any, Histories]:
        X, histories = split_optional(X, histories)
        if histories is None:
            return X, new_systems(X, n_systems, covariates, rng)
        if n_systems not in (None, len(histories)):
            raise ValueError(f"{n_systems} systems are asked for, but {len(histories)} are given.")
        if covariates is not None:
            histories = with_future_paths(histories, as_table(covariates, len(histories), rng))
        return X, histories

    def _present(self, X: Any, histories: Any, covariates: Any) -> Fleet:
        check_is_fitted(self)
        rng = None if covariates is None else generator(self._fixed_seed())
        return self._fleet(*self._starting_records(X, histories, covariates, rng))

    def _typical_system(self, X: Any, covariates: Any) -> Fleet:
        """Do as `_one_system`, with the training data's means for the covariates not given."""
        if self._training is not None and self._covariates.names:
            fleet = self._training.fleet
            means = pd.DataFrame(
                [observed_rows(fleet).mean(axis=0)], columns=list(fleet.all_columns)
            )
            if X is None and fleet.columns:
                X = means[list(fleet.columns)]
            if covariates is None and fleet.histories.time_covariates:
                covariates = means[list(fleet.histories.time_covariates)].assign(time=0.0)
        return self._one_system(X, covariates)

    def _one_system(self, X: Any, covariates: Any = None) -> Fleet:
        """Return a new system with these covariates: a row, a Series or a dict."""
        X = one_row(X)
        fleet = self._covariates.fleet(X, new_systems(X, None, covariates, generator(0)))
        if len(fleet) != 1:
            raise ValueError(f"X has {len(fleet)} rows. Give the covariates of one system.")
        return self._centred(fleet)

    def _horizons(self, horizon: Any, past: Fleet) -> Floats:
        horizon = getattr(self, "horizon", None) if horizon is None else horizon
        if horizon is None and math.isnan(self.horizon_):
            raise ValueError("This model has seen no data to take a horizon from. Pass horizon=.")
        horizon = self.horizon_ if horizon is None else by_id(horizon, past.histories.ids)
        return frozen(per_system(horizon, len(past), "horizon") * ~past.histories.retired)

    def _future_policies(self, plan: Plan) -> list[Policy]:
        if plan is None and self._models_pm and self.pm_kinds_ and self._training is not None:
            warn(
                "The training data had PM, but with plan=None there is none from here on. Pass a "
                "plan such as Periodic(interval), or plan=[] to confirm that there is no PM.",
                DataWarning,
            )
        return policies_of(plan)

    def _grid_step(self, method: str, step: float | None) -> float | None:
        if method not in ("exact", "grid") or (method == "grid" and not self._simulates_on_grid):
            choices = "'exact' or 'grid'" if self._simulates_on_grid else "'exact'"
            raise ValueError(f"method is {method!r}; {type(self).__name__} offers {choices}.")
        if step is not None and not (method == "grid" and 0 < step < math.inf):
            raise ValueError(f"step is {step!r}; give a positive number, with method='grid'.")
        return float(step or 0.0) if method == "grid" else None

    def _design(
        self,
        past: Fleet,
        policies: list[Policy],
        end: Any,
        n_failures: Any = -1,
        like: Histories | None = None,
        max_events: int = MAX_EVENTS,
    ) -> Design:
        """Describe one future for each system, on an unseeded stream."""
        if not self._simulates_conditions and not all(
            isinstance(policy, Periodic | AtTimes) for policy in policies
        ):
            raise ValueError(
                f"{type(self).__name__} cannot follow a plan that watches the state of a system. "
                "Use Periodic or AtTimes, or a VirtualAgeCoxModel."
            )
        default = self.pm_kinds_[0] if len(self.pm_kinds_) == 1 else "pm"
        kinds = [default if each.kind is None else label_text(each.kind) for each in policies]
        for kind in kinds:
            self._check_plan_kind(kind)
        histories = past.histories
        all_kinds = tuple(dict.fromkeys([*histories.pm_kinds, *kinds]))
        causes = tuple(dict.fromkeys([*histories.causes, *self.causes_]))
        if (all_kinds, causes) != (histories.pm_kinds, histories.causes):
            past = replace(past, histories=histories.replace(pm_kinds=all_kinds, causes=causes))
        request = Request(
            start=histories.end,
            end=frozen(end),
            n_failures=frozen(np.full(len(past), n_failures), np.int64),
            max_events=whole_number(max_events, "max_events"),
            calendar=build_calendar(histories, policies, [*map(all_kinds.index, kinds)], like),
            seed=0,
            shared=False,
            n_paths=1,
            table=NO_TABLE,
        )
        return Design(past, request)


def _stopping_rules(start: Histories, end: Any, n_failures: Any) -> tuple[Any, Any]:
    """Return an end and a count for each system: infinite and -1 where there is none."""
    n, end, n_failures = len(start), by_id(end, start.ids), by_id(n_failures, start.ids)
    if end is None and n_failures is None:
        raise ValueError("Say when to stop: give end=, n_failures= or like=.")
    end = per_system(np.inf if end is None else end, n, "end", infinite=n_failures is not None)
    end = np.where(start.retired, start.end, end)
    if np.any(end < start.end):
        raise ValueError("end is an age, and lies before the end of a record. Give a later one.")
    if n_failures is None:
        return end, np.full(n, -1)
    n_failures = per_system(n_failures, n, "n_failures")
    if np.any(n_failures % 1):
        raise ValueError("n_failures has a fraction. Give whole numbers.")
    return end, np.where(start.retired, -1, n_failures).astype(np.int64)


def _at_entry(like: Histories) -> Histories:
    """Return what was known of each system before its observation began."""
    events = like.events
    keep = (events.kind != FAILURE) & (
        events.time <= np.repeat(like.entry, np.diff(events.offsets))
    )
    before = type(events)(keep_rows(events.offsets, keep), *(part[keep] for part in events[1:4]))
    return like.replace(before, end=like.entry, failure_stopped=False, causes=())


def _distinct_systems(past: Fleet, end: Floats) -> tuple[Any, Any]:
    """Return the systems to simulate, and each system's place among them: new twins share one."""
    histories = past.histories
    if histories.end.any() or histories.paths.names or len(histories.attributes.columns):
        return np.arange(len(past)), np.arange(len(past))
    rows = np.column_stack([past.X, end])
    _, distinct, source = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return distinct, source.ravel()
