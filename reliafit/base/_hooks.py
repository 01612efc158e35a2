"""The hooks that a model family fills in. Only the three abstract ones are required."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from reliafit._arrays import Floats, counts_of, frozen, keep_rows
from reliafit._parameter import Parameter, Params
from reliafit.base._covariates import Covariates, centred
from reliafit.base._design import Design
from reliafit.base._fleet import Ages, Fleet, Residuals, Trace
from reliafit.base._inputs import covariate_matrix
from reliafit.data import FAILURE, Events, Histories
from reliafit.inference.estimate import Estimate
from reliafit.inference.numerical import maximize_numerically


class ModelHooks(BaseEstimator, metaclass=ABCMeta):
    """The mathematics of a model. Hooks get checked data, and parameters as a dict by name."""

    #: The names of the hidden state that `_trace` reports and `transform` passes on.
    _state_names: ClassVar[tuple[str, ...]] = ()
    #: Whether PM changes the intensity. If not, the base class adds the PM rows to samples.
    _models_pm: ClassVar[bool] = False
    #: Whether `_simulate` follows plans that watch a system's state, and `Design.step`.
    _simulates_conditions: ClassVar[bool] = False
    _simulates_on_grid: ClassVar[bool] = False

    #: Whether the parameters can be counted, for the information criteria.
    _has_aic: ClassVar[bool] = True
    #: The default interval of a posterior: "hpd" or "equal_tailed".
    _credible: ClassVar[str] = "equal_tailed"

    _original: Any = None  # during a bootstrap's refit, the model that the data came from
    _objective: float
    causes_: tuple[str, ...]
    pm_kinds_: tuple[str, ...]
    _covariates: Covariates
    _params: Params  # as the hooks take them: for centred covariates

    @abstractmethod
    def _parameters(self, unit: float) -> list[Parameter]:
        """List the parameters other than coefficients, for lives of about `unit`."""

    @abstractmethod
    def _trace(self, params: Params, fleet: Fleet, ages: Ages, after: bool) -> Trace:
        """Evaluate the intensity at ages from entry to end, given the record before each.

        With `after`, the record includes the events at that very age.
        """

    @abstractmethod
    def _simulate(self, params: Params, design: Design) -> Events:
        """Return the new events of every path of every system, in that order."""

    def _log_density(self, params: Params, fleet: Fleet) -> Floats:
        """Return each system's score: its log intensities at failure, less their integral."""
        ages = fleet.failures().followed_by(fleet.histories.end)
        trace = self._trace(params, fleet, ages, False)
        terms, ends = trace.log_intensity.copy(), ages.offsets[1:] - 1
        terms[ends] = -trace.cumulative[ends]
        return np.add.reduceat(terms, ages.offsets[:-1])

    def _maximize(self, fleet: Fleet, parameters: Sequence[Parameter], fixed: Params) -> Estimate:
        """Maximise the likelihood. Profile intervals call this too, so it may not change self."""
        return maximize_numerically(
            lambda params: float(self._log_density(params, fleet).sum()), parameters, fixed
        )

    def _estimate(self, fleet: Fleet, parameters: Sequence[Parameter], fixed: Params) -> Estimate:
        """Estimate the parameters in the way that the settings ask for."""
        return self._maximize(fleet, parameters, fixed)

    def _fall(self, fleet: Fleet, best: Params, held: Estimate) -> float:
        """Return how far the objective at a profile's point lies below that of the fit."""
        return self._objective - held.maximum

    def _residual_rows(self, params: Params, fleet: Fleet) -> Residuals:
        """Return the intensity integrated up to each failure, and over any time after the last."""
        histories = fleet.histories
        ages = fleet.failures().followed_by(histories.end)
        trace = self._trace(params, fleet, ages, False)
        first, last = ages.offsets[:-1], ages.offsets[1:] - 1
        residual, previous = trace.increments, np.concatenate([[0.0], ages.time[:-1]])
        previous[first] = histories.entry
        if residual is None:
            residual = np.diff(trace.cumulative, prepend=0.0)
            residual[first] = trace.cumulative[first]
        censored, tied = np.zeros(len(residual), bool), ages.time == previous
        censored[last] = True
        keep = ~(censored & tied)
        tied[first] = False
        columns = ages.system, ages.time, np.maximum(residual, 0.0), censored, tied
        return Residuals._make(column[keep] for column in columns)

    def _skewed_objective(self, fleet: Fleet) -> Callable[[Params], float] | None:
        """Return the maximised function, if the estimate's normal law needs correcting by it."""
        return None

    def _replicate_settings(self) -> dict[str, Any]:
        """Return constructor parameters that make a bootstrap's refits affordable."""
        return {}

    def _knows_pm(self) -> bool:
        """Tell whether PM has a known effect on the intensity."""
        return self._models_pm

    def _check_settings(self) -> None:
        """Refuse bad constructor parameters."""

    def _learn_structure(self, histories: Histories) -> None:
        """Decide from the training data which parameters there are."""
        self.causes_ = ()
        kind = histories.events.kind
        self.pm_kinds_ = tuple(k for code, k in enumerate(histories.pm_kinds) if code in kind)

    def _assume_structure(self, names: Sequence[str]) -> None:
        """Decide the same from the names given to `from_params`."""
        self.causes_, self.pm_kinds_ = (), ()

    def _timed_covariates(self) -> tuple[str, ...] | None:
        """Name the time-dependent covariates to use; None for all that the histories carry."""
        return ()

    def _check_fleet(self, fleet: Fleet) -> None:
        """Refuse, or warn about, data that the model cannot take as it is."""

    def _check_plan_kind(self, kind: str) -> None:
        """Refuse to plan a kind of PM whose effect is not known."""

    def _level_names(self) -> Sequence[str]:
        """Name the parameters that `_multiplied` changes. With none, nothing is centred."""
        return ()

    def _multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        """Return the parameters whose intensity is exp(log_factor) times as high."""
        raise NotImplementedError

    def _mean_is_exact(self, design: Design) -> bool:
        """Tell whether `_expected_failures` needs no simulation: by default, a Poisson process."""
        return False

    def _expected_failures(self, params: Params, design: Design) -> Floats:
        """Return each system's expected number of failures until the end of the design."""
        if self._mean_is_exact(design):
            return self._exposure(params, design, design.request.end[:, None])[:, 0]
        events = self._simulate(params, design)
        offsets = keep_rows(events.offsets[:: design.request.n_paths], events.kind == FAILURE)
        return counts_of(offsets) / design.request.n_paths

    def _expected_by_cause(self, params: Params, design: Design) -> Floats:
        """Split exact expected failures into a column for each of `causes_`."""
        return np.zeros((len(design.past), 0))

    def _with_pm_effect(self, effect: Any, kind: str | None) -> tuple[Self, bool]:
        """Return the model under a stated effect of PM, or its own; and whether PM renews it."""
        if isinstance(effect, str) and effect == "perfect":
            return self, True
        if effect is not None:
            raise ValueError(
                f"pm_effect is {effect!r}; {type(self).__name__} takes only 'perfect'."
            )
        if not self._knows_pm():
            raise ValueError(
                "The effect of PM is unknown, because the data held none or the model ignores it. "
                "State it with pm_effect='perfect', which makes the system new."
            )
        return self, False

    def _require_long_run(self, kind: str | None) -> None:
        """Refuse, if it is known that no long-run cost rate exists under this kind of PM."""

    def _final_intensity(self, params: Params, system: Fleet) -> float | None:
        """Return the limit of one system's failure rate without PM, if it has a closed form."""
        return None

    def _exposure(self, params: Params, design: Design, ages: Floats) -> Floats:
        """Integrate the intensity from the start to a row of ages each, if nothing fails."""
        if design.watches_condition and self._models_pm:
            never = frozen([[np.inf]])
            pm = self._simulate(params, design.changed(table=never, n_paths=1))
        else:
            pm = design.clock_pm(design.request.end)
        future = replace(design.past, histories=design.continued(pm, design.request.end, False))
        ages = np.column_stack([design.request.start, ages])
        trace = self._trace(params, future, Ages.from_matrix(ages), False)
        cumulative = trace.cumulative.reshape(ages.shape)
        return np.maximum(cumulative[:, 1:] - cumulative[:, :1], 0.0)

    def _fleet(self, X: Any, histories: Histories) -> Fleet:
        """Prepare data for the hooks of a fitted model."""
        return self._centred(self._uncentred_fleet(X, histories))

    def _centred(self, fleet: Fleet) -> Fleet:
        return centred(fleet, self._covariates.centre)

    def _uncentred_fleet(self, X: Any, histories: Histories) -> Fleet:
        check_is_fitted(self)
        if X is not None and vars(self).get("n_features_in_"):
            covariate_matrix(X)  # its errors say more than scikit-learn's would
            validate_data(self, X, reset=False, skip_check_array=True)
        fleet = self._covariates.fleet(X, histories)
        self._check_fleet(fleet)
        return fleet

    def _fixed_seed(self) -> int:
        """Return the seed of results that must be the same on every call."""
        seed = getattr(self, "random_state", None)
        return int(seed) % 2**63 if isinstance(seed, int | np.integer) else 0

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "params_")
