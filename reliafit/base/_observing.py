"""The part of the contract that holds a fitted model against observed histories."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from reliafit._arrays import Floats
from reliafit.base._fitting import Fitting
from reliafit.base._fleet import Ages, Fleet
from reliafit.base._inputs import per_system, split_inputs
from reliafit.base._printing import safe_to_print
from reliafit.data._labels import by_id

_FEATURES = ("n_failures", "expected_failures", "martingale_residual", "intensity")


class Observing(TransformerMixin, Fitting):
    """`score`, `residuals` and `transform`."""

    def score_samples(self, X: Any, y: Any = None) -> Floats:
        """Return the log-density of each system's failure times.

        It is the same quantity for every model, so models can be compared by it.

        Parameters
        ----------
        X, y
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_systems,)
            Given the covariates and the PM times, with every constant kept.
        """
        fleet = self._fleet(*self._observed(X, y))
        return self._log_density(self._params, fleet)

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log-density per system. Higher is better.

        Parameters
        ----------
        X, y
            As in `fit`.
        sample_weight : array-like of shape (n_systems,), optional
            Weights of the systems in the mean.

        Returns
        -------
        float
            The mean of `score_samples`.
        """
        scores = self.score_samples(X, y)
        if sample_weight is None:
            return float(scores.mean())
        weights = by_id(sample_weight, split_inputs(X, y)[1].ids)
        weights = per_system(weights, len(scores), "sample_weight")
        if not weights.any():
            raise ValueError("sample_weight is zero for every system. Give one a positive weight.")
        return float(np.average(scores[weights > 0], weights=weights[weights > 0]))

    def residuals(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Return the integrated intensity between failures: unit exponential under the model.

        Parameters
        ----------
        X, y
            As in `fit`.

        Returns
        -------
        DataFrame
            ``system``, ``time``, ``residual`` and ``censored``: a row for each failure, and a
            censored one for any time observed after a system's last. A tied failure after the
            first has residual 0.
        """
        fleet = self._fleet(*self._observed(X, y))
        rows = self._residual_rows(self._params, fleet)
        table = pd.DataFrame(rows._replace(system=fleet.histories.ids[rows.system])._asdict())
        return safe_to_print(table.drop(columns="tied"), "system")

    def transform(self, X: Any, *, histories: Any = None) -> Any:
        """Describe each system as it stands at the end of its record, after any event there.

        Parameters
        ----------
        X : array-like of shape (n_systems, n_covariates), Histories or None
            Static covariates, or the histories when there are none.
        histories : Histories, optional
            Required when `X` holds covariates.

        Returns
        -------
        ndarray of shape (n_systems, n_features)
            ``n_failures``; ``expected_failures``, the intensity integrated over the record;
            ``martingale_residual``, their difference; ``intensity``; then the model's hidden
            state. Where the intensity is infinite for an instant, as just after a renewal with
            a shape below 1, it is the mean over the next thousandth of the system's age.
        """
        fleet = self._fleet(*self._observed(X, histories))
        end, n_failures = fleet.histories.end, fleet.histories.n_failures
        now = self._trace(self._params, fleet, Ages.from_matrix(end[:, None]), True)
        intensity = np.exp(now.log_intensity)
        if (spike := np.isinf(intensity) & (end > 0)).any():
            intensity[spike] = self._coming_intensity(fleet[spike])
        features = [n_failures, now.cumulative, n_failures - now.cumulative, intensity]
        return np.column_stack(features + [now.state[name] for name in self._state_names])

    def fit_transform(self, X: Any, y: Any = None, *, histories: Any = None) -> Any:
        """Fit, then transform the same systems.

        Parameters
        ----------
        X, y
            As in `fit`.
        histories : Histories, optional
            The histories, in a pipeline whose `y` is the target of a later step.

        Returns
        -------
        ndarray of shape (n_systems, n_features)
            As from `transform`.
        """
        histories = y if histories is None else histories
        return self.fit(X, histories).transform(X, histories=histories)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[Any]:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            Not used: the features do not depend on them.

        Returns
        -------
        ndarray of str
            The names.
        """
        check_is_fitted(self)
        return np.array(_FEATURES + self._state_names, dtype=object)

    def _observed(self, X: Any, y: Any) -> Any:
        check_is_fitted(self)
        return split_inputs(X, y)

    def _coming_intensity(self, fleet: Fleet) -> Floats:
        ages = fleet.histories.end[:, None] * [1.0, 1.001]
        longer = replace(fleet, histories=fleet.histories.replace(end=ages[:, 1]))
        cumulative = self._trace(self._params, longer, Ages.from_matrix(ages), False).cumulative
        return (cumulative[1::2] - cumulative[::2]) / (ages[:, 1] - ages[:, 0])
