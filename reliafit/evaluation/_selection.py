"""Choose among models by how well they predict failures that they have not seen."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import RegressorTags
from sklearn.utils.validation import check_is_fitted

from reliafit._arrays import owners
from reliafit._parallel import Parallel, delayed
from reliafit._warnings import warn
from reliafit.base import split_inputs
from reliafit.base._printing import safe_to_print
from reliafit.base._weights import repeated_rows
from reliafit.data import Histories
from reliafit.evaluation._candidates import default_candidates
from reliafit.evaluation._folds import Sample, TimeFold, held_out_table, make_folds, repeated_folds
from reliafit.evaluation._stepwise import StepwiseSearch, steps_table
from reliafit.evaluation._trials import Trial, run_trial
from reliafit.evaluation._unwrap import unwrap
from reliafit.exceptions import DataError, DataWarning, FitWarning

_MANY_TIES = 0.1  # share of failures
_SAME_SCORE = 1e-6  # per system; the optimiser's own error

LEFT_OUT = "could not be compared, for a reason other than the data"


class ModelSelector(BaseEstimator):
    """Compare models on the same held-out data, and act as the best of them.

    Parameters
    ----------
    estimators : dict of str to estimator, optional
        The candidates by name: reliafit models, or Pipelines or searches around them. By default,
        a constant rate and the richer models that suit the data; a stepwise search then adds to
        the best virtual age model any frailty, term, causes or flexible baseline for which the
        evidence is clear. Candidates that are given are compared as they are.
    cv : int, splitter or list of (train, test) indices, default=5
        An integer deals the shuffled systems into that many folds. With fewer systems than folds,
        or failures in only one, it validates forward in time over that many windows instead.
    n_jobs : int, optional
        Number of parallel workers; -1 uses every core.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the shuffle of an integer ``cv``.

    Attributes
    ----------
    results_ : DataFrame
        A row per candidate, best first. ``cv_score`` is the mean held-out log-density per system,
        ``cv_diff`` that minus the best's, and ``cv_diff_se`` the paired standard error of the
        difference. ``log_likelihood``, ``n_params`` and ``aic`` are from the fit to all the data.
        ``error`` is the reason why the data did not allow a candidate, or None. Any other
        error is raised.
    best_name_ : str
        The name of the candidate with the highest ``cv_score``.
    best_estimator_ : estimator
        That candidate, fitted to all the data.
    estimators_ : dict of str to estimator
        Every candidate that could be fitted to all the data.
    validation_ : {"systems", "time"}
        What was held out.
    held_out_scores_ : DataFrame
        The scores behind ``results_``: a column per candidate that did not fail, and a row per
        system, or per system and window.
    candidate_warnings_ : dict of str to list of str
        What each candidate warned of. Only the best's warnings on all the data are issued.
    steps_ : DataFrame
        A row per step of the search: the ``effect``, the ``model`` with it, its ``aic_gain``, its
        ``cv_gain`` in total held-out log-density, and the ``outcome``. Empty without a search.

    See Also
    --------
    analyze : Chooses a model, and says what it shows.
    goodness_of_fit : Tests whether the best model fits at all.

    Examples
    --------
    >>> from reliafit import ModelSelector
    >>> from reliafit.datasets import load_valve_seats
    >>> ModelSelector().fit(load_valve_seats()).validation_
    'systems'
    """

    __metadata_request__predict: ClassVar[dict[str, Any]] = dict.fromkeys(
        ["histories", "horizon", "plan"], True
    )
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"sample_weight": True}
    __metadata_request__score: ClassVar[dict[str, Any]] = {"sample_weight": True}
    __metadata_request__transform: ClassVar[dict[str, Any]] = {"histories": True}

    def __init__(
        self,
        estimators: Mapping[str, Any] | None = None,
        cv: Any = 5,
        *,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.estimators = estimators
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, sample_weight: Any = None) -> Self:
        """Cross-validate every candidate, and fit each to all the data.

        Parameters
        ----------
        X : array-like of shape (n_systems, n_covariates), or Histories
            Static covariates, or the histories if there are none.
        y : Histories, optional
            The histories, if ``X`` holds covariates.
        groups : array-like of shape (n_systems,), optional
            Labels for a splitter such as ``GroupKFold``.
        sample_weight : array-like of shape (n_systems,), optional
            How many like systems each record stands for. They stay together in a fold.

        Returns
        -------
        self
        """
        sample = Sample(*split_inputs(X, y))
        histories = sample.histories
        if not histories.n_failures.any():
            raise DataError("The histories hold no failures, so no model can be fitted to them.")
        folds = make_folds(self.cv, histories, groups, self.random_state)
        if sample_weight is not None:
            rows = repeated_rows(sample_weight, histories)
            sample, folds = sample.take(rows), repeated_folds(folds, rows)
            histories = sample.histories
        candidates = self._candidates(sample)
        warn_of_ties(histories)

        outcomes = iter(
            Parallel(n_jobs=self.n_jobs)(
                delayed(run_trial)(name, candidate, sample, fold)
                for name, candidate in candidates.items()
                for fold in (None, *folds)
            )
        )
        # Per candidate: the fit to all the data, then one trial per fold.
        trials = {name: [next(outcomes) for _ in (None, *folds)] for name in candidates}
        errors = {name: first_error(runs) for name, runs in trials.items()}
        if all(errors.values()):
            raise DataError(all_failed(errors))
        _warn_of_faults(trials)
        self.steps_ = steps_table()
        if self.estimators is None:
            sound = {name: runs for name, runs in trials.items() if errors[name] is None}
            search = StepwiseSearch(sound, sample, folds, self.n_jobs)
            found = search.run()
            trials, errors = trials | found, errors | dict.fromkeys(found)
            self.steps_ = steps_table(search.steps)

        scores = {
            name: np.concatenate([run.scores for run in runs[1:]])
            for name, runs in trials.items()
            if errors[name] is None
        }
        self.validation_ = "time" if isinstance(folds[0], TimeFold) else "systems"
        self.held_out_scores_ = held_out_table(folds, with_exact_ties(scores), histories.ids)
        self.estimators_ = {n: runs[0].estimator for n, runs in trials.items() if not runs[0].error}
        self.candidate_warnings_ = {name: _warnings_of(runs) for name, runs in trials.items()}
        n_systems = len(np.unique(np.concatenate([fold.test for fold in folds])))
        self.results_ = results_table(self.held_out_scores_, n_systems, self.estimators_, errors)
        self.best_name_ = self.results_.index[0]
        self.best_estimator_ = self.estimators_[self.best_name_]
        for category, message in trials[self.best_name_][0].warnings:
            warn(message, category)
        return self

    def _candidates(self, sample: Sample) -> Mapping[str, Any]:
        if self.estimators is None:
            shape: tuple[int, ...] = () if sample.X is None else np.shape(sample.X)
            return default_candidates(sample.histories, shape[1] if len(shape) > 1 else 0)
        if not isinstance(self.estimators, Mapping) or not self.estimators:
            raise ValueError(
                "estimators must be a dict with at least one model by name, such as "
                "{'ara1': VirtualAgeCoxModel(repair='ara1')}, or None for the default candidates."
            )
        return self.estimators

    def _call_best(self, method: str, X: Any, *args: Any, **kwargs: Any) -> Any:
        model, X = unwrap(self, X)
        return getattr(model, method)(X, *args, **kwargs)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "best_estimator_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags(poor_score=True)
        return tags

    @property
    def n_features_in_(self) -> int:
        """The number of covariates seen in ``fit``."""
        check_is_fitted(self)
        return int(self.best_estimator_.n_features_in_)

    def score_samples(self, X: Any, y: Any = None) -> Any:
        """Return the log-density of each system's failure times under the best model."""
        return self._call_best("score_samples", X, y)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean of ``score_samples``."""
        return float(self._call_best("score", X, y, sample_weight=sample_weight))

    def predict(
        self,
        X: Any,
        *,
        histories: Any = None,
        horizon: Any = None,
        plan: Any = None,
        **options: Any,
    ) -> Any:
        """Return the best model's expected failures per system over the next ``horizon``."""
        return self._call_best(
            "predict", X, histories=histories, horizon=horizon, plan=plan, **options
        )

    def predict_reliability(self, X: Any, times: Any, **options: Any) -> Any:
        """Return the best model's probability of no failure within each of ``times``."""
        return self._call_best("predict_reliability", X, times, **options)

    def transform(self, X: Any, *, histories: Any = None) -> Any:
        """Return the best model's features of each system."""
        return self._call_best("transform", X, histories=histories)

    def residuals(self, X: Any, y: Any = None) -> Any:
        """Return the best model's integrated intensity between failures."""
        return self._call_best("residuals", X, y)

    def sample(self, X: Any = None, **options: Any) -> Any:
        """Simulate histories from the best model, with the options of its ``sample``."""
        return self._call_best("sample", X, **options)

    def summary(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Return the best model's estimates, standard errors and intervals."""
        return unwrap(self)[0].summary(level, method)


def with_exact_ties(scores: Mapping[str, Any]) -> dict[str, Any]:
    """Keep rounding from ranking a model above an earlier one that it reduces to in every fold."""
    tied: dict[str, Any] = {}
    for name, own in scores.items():
        twins = (other for other in tied.values() if np.abs(own - other).max() < _SAME_SCORE)
        tied[name] = next(twins, own)
    return tied


def results_table(
    held_out: pd.DataFrame,
    n_systems: int,
    fitted: Mapping[str, Any],
    errors: Mapping[str, str | None],
    best: Any = None,
) -> pd.DataFrame:
    """Return the table of a comparison, against the best score or else against a chosen model."""
    cv_score = held_out.sum() / n_systems
    best = cv_score.idxmax() if best is None else best
    spread = held_out.sub(held_out[best], axis=0).std()
    spread[best] = 0.0
    columns = {
        "cv_score": cv_score,
        "cv_diff": cv_score - cv_score[best],
        "cv_diff_se": spread * np.sqrt(len(held_out)) / n_systems,
    }
    models = {name: unwrap(estimator)[0] for name, estimator in fitted.items()}
    for column in ("log_likelihood", "n_params", "aic"):
        values = {name: getattr(model, f"{column}_", np.nan) for name, model in models.items()}
        columns[column] = pd.Series(values, dtype=float)
    columns["error"] = pd.Series(errors, dtype=object)
    table = pd.DataFrame(columns, index=pd.Index(list(errors), name="name"))
    return safe_to_print(table.sort_values("cv_score", ascending=False, kind="stable"), "error")


def first_error(runs: list[Trial]) -> str | None:
    """Return why the fit to all the data failed, or else why a fold did."""
    for number, run in enumerate(runs):
        if run.error:
            return f"In fold {number}: {run.error}" if number else run.error
    return None


def _warn_of_faults(trials: dict[str, list[Trial]]) -> None:
    for name, runs in trials.items():
        for run in [run for run in runs if run.fault][:1]:
            warn(
                f"The candidate {name!r} {LEFT_OUT}: {run.error}",
                FitWarning,
            )


def _warnings_of(runs: list[Trial]) -> list[str]:
    overall = [message for _, message in runs[0].warnings]
    in_folds = dict.fromkeys(message for run in runs[1:] for _, message in run.warnings)
    return overall + [f"In a fold: {message}" for message in in_folds if message not in overall]


def all_failed(errors: Mapping[str, str | None]) -> str:
    """Return the message for a comparison in which no candidate is left."""
    first_name: dict[str | None, str] = {}
    for name, reason in errors.items():
        first_name.setdefault(reason, name)
    reasons = [f"{name}: {reason}" for reason, name in first_name.items()]
    return "No candidate could be fitted and validated. " + " ".join(reasons[:3])


def warn_of_ties(histories: Histories) -> None:
    """Warn if many failures are tied, and not because they were rounded or counted."""
    if histories.resolution is not None or histories.periods is not None:
        return
    events = histories.events
    failure = events.is_failure
    system = owners(events.offsets)[failure]
    tied = np.count_nonzero((np.diff(events.time[failure]) == 0) & (np.diff(system) == 0))
    if tied > _MANY_TIES * len(system):
        warn(
            f"{tied} of {len(system)} failures are tied with an earlier one in the same system. "
            "Models weigh ties differently, which can sway the comparison. Record finer times, "
            "or count simultaneous failures as one.",
            DataWarning,
        )
