"""A forecaster that mixes models, allows for drift, and is tuned on the log's own past."""

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.utils import RegressorTags
from sklearn.utils.validation import check_is_fitted

from reliafit._arguments import generator, real_number, whole_number
from reliafit._arrays import Floats
from reliafit._warnings import collecting, warn
from reliafit.base import split_inputs
from reliafit.base._binding import starting_records
from reliafit.base._fitting import forget
from reliafit.base._inputs import column_names
from reliafit.base._printing import safe_to_print
from reliafit.base._weights import mean_score
from reliafit.data import Histories
from reliafit.data._fleet import record_keys
from reliafit.data._rounding import spread
from reliafit.evaluation._candidates import RECENT_RATE, constant_rate, forecast_candidates
from reliafit.evaluation._folds import Sample
from reliafit.evaluation._unwrap import unwrap
from reliafit.exceptions import DataWarning, FitWarning, SimulationError
from reliafit.planning._adjustment import Adjustment, find_adjustment
from reliafit.planning._calendar import time_until
from reliafit.planning._cutoffs import DEFAULT_SHARE, shared_clock
from reliafit.planning._futures import PATHS_PER_DRAW
from reliafit.planning._mixture import Runaway, Settings, Source, mixed_futures
from reliafit.planning._outcome import Forecast, assemble
from reliafit.planning._saving import save_forecaster
from reliafit.planning._service import time_ahead
from reliafit.planning._system_effects import SystemEffects
from reliafit.planning._tuning import RUNS_AWAY, event_limit, source_of, tune
from reliafit.planning._weights import for_horizon
from reliafit.policies import Plan, Policy
from reliafit.simulation.schedule import policies_of

_TOO_SHORT = (
    "The log is too short to back-test, so the models are weighted by their held-out scores, and "
    "the forecast has no record to show how far it can be trusted."
)


class FleetForecaster(BaseEstimator):
    """Forecast failures from a mixture of models, allowing for a rate that drifts.

    Each model's intensity is multiplied by the fleet's drift and by each system's own recent
    record. Both come from the failures seen beside those that the model expected, and fall away
    where it is right. The weights come from forecasts at past cut-offs. Pass the fitted forecaster
    to `forecast` for intervals, causes, costs and spares.

    Parameters
    ----------
    estimators : dict of str to estimator, or list of estimators, optional
        The models, or Pipelines around them. By default they suit the log. A constant rate, which
        the drift turns into the recent rate, is always among them as ``"recent rate"``.
    horizon : float or date, optional
        The default horizon, which the back-tests use too, up to a fifth of the log's span. By
        default it is a tenth of that span.
    n_jobs : int, optional
        Fits to run at once, as in joblib. The result does not depend on it.
    random_state : int, Generator or RandomState, default=0
        Seeds the simulations of `fit` and `predict`.
    progress : bool, optional
        Whether to show a progress bar; by default, for long runs on a terminal.

    Attributes
    ----------
    weights_ : Series
        The weight of each model, by name. They sum to 1.
    estimators_ : dict of str to estimator
        The models that could be fitted to the whole log.
    backtest_ : Backtest or None
        The record of the mixture at past cut-offs, each with the weights that were known by then.
        It is None if the log is too short.
    drift_ : Series
        For each model with a weight, the probability that the fleet's rate drifts away from it.
    notes_ : list of str
        Why a model has no weight, or why there is no back-test.
    horizon_ : float
        The default horizon.
    n_features_in_ : int
        The number of static covariates.

    See Also
    --------
    forecast : Gives the whole forecast.
    backtest : Tests any forecaster or model on a log's past.

    Examples
    --------
    >>> from reliafit import FleetForecaster, forecast
    >>> from reliafit.datasets import load_valve_seats
    >>> y = load_valve_seats()
    >>> ahead = forecast(FleetForecaster().fit(y), y, horizon=100).fleet
    >>> bool(ahead["lower"] < ahead["expected"] < ahead["upper"])
    True
    """

    __metadata_request__predict: ClassVar[dict[str, Any]] = dict.fromkeys(
        ["histories", "horizon", "plan", "covariates", "n_paths"], True
    )
    __metadata_request__score: ClassVar[dict[str, Any]] = {"sample_weight": True}

    def __init__(
        self,
        estimators: Mapping[str, Any] | Sequence[Any] | None = None,
        *,
        horizon: float | str | dt.date | None = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
        progress: bool | None = None,
    ) -> None:
        self.estimators = estimators
        self.horizon = horizon
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the models, and weigh them by their forecasts of the log's own past.

        Parameters
        ----------
        X : array-like of shape (n_systems, n_covariates), or Histories
            Static covariates, or the histories if there are none.
        y : Histories, optional
            The histories, if ``X`` holds covariates.

        Returns
        -------
        self
            The fitted forecaster.
        """
        forget(self)
        sample = Sample(*split_inputs(X, y))
        histories, horizon = sample.histories, None
        if self.horizon is not None:
            running = histories if histories.retired.all() else histories[~histories.retired]
            horizon = real_number(np.median(time_until(self.horizon, running)), "horizon")
        n_covariates = 0 if sample.X is None else (*np.shape(sample.X), 0)[1]
        seed = int(generator(self.random_state).integers(2**62))
        tuned = tune(
            self._candidates(histories, n_covariates),
            sample,
            horizon,
            seed,
            self.n_jobs,
            self.progress,
        )
        self.n_features_in_, self.estimators_, self.backtest_ = (
            n_covariates,
            tuned.estimators,
            tuned.backtest,
        )
        if (names := column_names(sample.X)) is not None:
            self.feature_names_in_ = np.array(names, dtype=object)
        self.horizon_ = horizon or DEFAULT_SHARE * shared_clock(histories).span
        self.notes_ = [_TOO_SHORT] * (tuned.backtest is None)
        self.notes_ += [
            f"The model {name!r} has no weight. {reason}" for name, reason in tuned.errors.items()
        ]
        self._seed = seed
        self._adjustments: dict[str, Any] = {}
        self.weights_ = safe_to_print(pd.Series(tuned.weights, name="weight"))
        drift = {name: 1.0 - self._adjustment(name).drift.p_none for name in self._weighted()}
        self.drift_ = safe_to_print(pd.Series(drift, name="drift"))
        # The default models are ours to drop, so only a missing record is worth a warning then.
        for note in (
            self.notes_ if self.estimators is not None else self.notes_[: tuned.backtest is None]
        ):
            warn(note, FitWarning)
        return self

    def _candidates(self, histories: Histories, n_covariates: int) -> dict[str, Any]:
        given: Any = self.estimators
        if given is None:
            return forecast_candidates(histories, n_covariates)
        if isinstance(given, list | tuple):
            named = [
                each if isinstance(each, tuple) else (f"{type(each).__name__} {k}", each)
                for k, each in enumerate(given, 1)
            ]
            given = dict(named)
        if (
            not isinstance(given, Mapping)
            or not given
            or not all(hasattr(each, "fit") for each in given.values())
        ):
            raise ValueError(
                "estimators must be a dict of models by name, such as {'ara1': "
                "VirtualAgeCoxModel(repair='ara1')}, or a list of models, or None."
            )
        last = next(iter(given.values()))
        recent = (
            type(last)([*last.steps[:-1], ("rate", constant_rate())])
            if hasattr(last, "steps")
            else constant_rate()
        )
        return {**given, RECENT_RATE: given.get(RECENT_RATE, recent)}

    def _weighted(self) -> dict[str, float]:
        return {str(name): weight for name, weight in self.weights_.items() if weight > 0}

    def _adjustment(self, name: str) -> Adjustment:
        """Return a model's adjustment for the systems that it was fitted to."""
        if name not in self._adjustments:
            model = unwrap(self.estimators_[name])[0]
            self._adjustments[name] = find_adjustment(
                model.process_, model.result_.training, self.horizon_
            )
        return self._adjustments[name]

    @property
    def _training(self) -> Histories:
        histories: Histories = unwrap(next(iter(self.estimators_.values())))[
            0
        ].result_.training.histories
        return histories

    def _known_adjustment(self, name: str, histories: Histories) -> Adjustment | None:
        """Return the adjustment from training, unless these records say something new."""
        if not histories.exposure.any():
            mean, variance = self._adjustment(name).effects
            wider = np.full(len(histories), mean.var() + variance.mean())
            return self._adjustment(name)._replace(
                effects=SystemEffects(np.ones(len(histories)), wider)
            )
        seen, ids = self._training, pd.Index(self._training.ids)
        rows = ids.get_indexer(pd.Index(histories.ids)) if ids.is_unique else np.array([-1])
        if (rows < 0).any() or not np.array_equal(
            record_keys(seen)[rows], record_keys(spread(histories))
        ):
            return None
        return (
            self._adjustment(name).of(rows)
            if np.array_equal(seen.end[rows], histories.end)
            else None
        )

    def _sources(
        self, sample: Sample, weights: dict[str, float], ahead: Floats, settings: Settings
    ) -> list[Source]:
        """Return the models that get any futures."""
        total, sources = sum(weights.values()), []
        least = min(0.5 * PATHS_PER_DRAW / settings.n_paths * total, max(weights.values()))
        for name, weight in weights.items():
            if weight >= least:
                known = self._known_adjustment(name, sample.histories)
                sources.append(
                    source_of(
                        name,
                        self.estimators_[name],
                        sample,
                        weight / total,
                        self.horizon_,
                        settings,
                        known,
                    )
                )
        return sources

    def _weights_for(self, plan: Plan) -> dict[str, float]:
        """Return the weights. Only a model with an effect of PM can answer for another plan."""
        weights, log = self._weighted(), self._training
        changed = any(isinstance(each, Policy) for each in policies_of(plan))
        if not (changed or (not policies_of(plan) and log.events.is_pm.any())):
            return weights
        able = {
            name: w
            for name, w in weights.items()
            if unwrap(self.estimators_[name])[0].process_.knows_pm
        }
        if not able:
            warn(
                "None of the forecaster's models has an effect of PM, so the plan does not change "
                "the forecast. Give it a VirtualAgeCoxModel, with pm='perfect' if the log has "
                "no PM.",
                DataWarning,
            )
        return able

    def _forecast(
        self,
        X: Any,
        histories: Histories,
        horizon: Any,
        settings: Settings,
        rng: np.random.Generator,
    ) -> Forecast:
        """Do the work of `forecast`."""
        check_is_fitted(self)
        settings = settings._replace(plan="continue" if settings.plan is None else settings.plan)
        if not (weights := self._weights_for(settings.plan)):
            weights, settings = self._weighted(), settings._replace(plan="continue")
        ahead, span = time_ahead(self, horizon, histories), shared_clock(self._training).span
        tested = DEFAULT_SHARE * span if self.backtest_ is None else self.backtest_.horizon
        weights = for_horizon(weights, tested, float(ahead.max()))
        if ahead.max() > span:
            warn(
                f"The horizon of {ahead.max():.4g} reaches far beyond the data, which span "
                f"{span:.4g}. The forecast is an extrapolation, which no back-test can check.",
                DataWarning,
            )
        settings = settings._replace(
            max_events=min(settings.max_events, event_limit(self._training, ahead))
        )
        log = histories if histories.n_failures.any() else self._training
        while weights:
            try:
                with collecting():  # What each model doubts is no reason to doubt the mixture.
                    sources = self._sources(Sample(X, histories), weights, ahead, settings)
                    found = mixed_futures(sources, log, ahead, settings, rng)
                return assemble(found, histories, ahead, settings.level, rng)
            except Runaway as error:
                del weights[str(error)]
                warn(
                    f"The model {str(error)!r} has no weight in this forecast. {RUNS_AWAY}",
                    FitWarning,
                )
        raise SimulationError(
            "Failures come ever faster under every model. Give a shorter horizon."
        )

    def predict(
        self,
        X: Any = None,
        *,
        histories: Any = None,
        horizon: ArrayLike | dt.date | None = None,
        plan: Plan = None,
        covariates: Any = None,
        n_paths: int = 1024,
    ) -> Floats:
        """Return each system's share of the failures that are expected over the next `horizon`.

        Parameters
        ----------
        X : array-like of shape (n_systems, n_covariates), Histories or None
            Static covariates, or the histories when there are none.
        histories : Histories, optional
            Predict from the end of each record. Without histories, systems are new.
        horizon, plan, covariates, n_paths
            As in `forecast`. By default, PM continues.

        Returns
        -------
        ndarray of shape (n_systems,)
            They sum to the median of the fleet's total. A retired system has 0.
        """
        check_is_fitted(self)
        X, start = starting_records(X, histories, None, None)
        expected = np.zeros(len(start))
        if not start.retired.all():
            settings = Settings(
                plan, covariates, n_paths=whole_number(n_paths, "n_paths", 16), n_jobs=self.n_jobs
            )
            found = self._forecast(X, start, horizon, settings, generator(self._seed))
            expected[~start.retired] = found.systems["expected"]
        return expected

    def score_samples(self, X: Any, y: Any = None) -> Floats:
        """Return the log-density of each system's failure times under the mixture of models.

        Parameters
        ----------
        X, y
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_systems,)
            It takes no account of drift; `backtest` judges the forecasts.
        """
        check_is_fitted(self)
        sample, weights = Sample(*split_inputs(X, y)), self._weighted()
        with collecting():
            scores = [
                sample.log_density(self.estimators_[name]) + np.log(w)
                for name, w in weights.items()
            ]
        return np.asarray(special.logsumexp(scores, axis=0))

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean of `score_samples`. Higher is better.

        Parameters
        ----------
        X, y
            As in `fit`.
        sample_weight : array-like of shape (n_systems,), optional
            Weights of the systems in the mean.

        Returns
        -------
        float
            The mean log-density per system.
        """
        return mean_score(self.score_samples(X, y), sample_weight, X, y)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted forecaster to a file that `reliafit.load_model` reads.

        Parameters
        ----------
        path : str or path
            Where to write. An existing file is replaced only by a complete new one.
        """
        check_is_fitted(self)
        save_forecaster(self, self._seed, path)

    def __sklearn_is_fitted__(self) -> bool:
        return "weights_" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags(poor_score=True)
        return tags
