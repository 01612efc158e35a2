"""A scorer that judges a model by its forecasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import kl_div
from sklearn.utils.metadata_routing import MetadataRequest

from reliafit._arguments import whole_number
from reliafit._arrays import Floats
from reliafit.base import split_inputs
from reliafit.base._weights import system_weights, take_rows
from reliafit.data import Histories
from reliafit.evaluation._unwrap import unwrap
from reliafit.exceptions import DataError
from reliafit.policies import AtTimes


@dataclass(frozen=True)
class ForecastScorer:
    """Minus the mean Poisson deviance of forecasts, for ``scoring=``. Higher is better.

    Each held-out record is cut. The model forecasts the number of failures in the rest from
    what was known at the cut, given the PM that followed. A count y with the forecast m has the
    deviance 2 (y log(y / m) - y + m).

    Parameters
    ----------
    cut : float, default=0.5
        The share of each record's observed time that is known. With 0, the forecast rests on
        the covariates alone.
    n_paths : int, default=512
        Simulated futures per system, where there is no closed form.

    See Also
    --------
    backtest : Scores forecasts at several past cut-offs.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from reliafit import ForecastScorer, PowerLawProcess
    >>> from reliafit.datasets import load_valve_seats
    >>> cross_val_score(PowerLawProcess(), load_valve_seats(), scoring=ForecastScorer()).shape
    (5,)
    """

    cut: float = 0.5
    n_paths: int = 512

    def __post_init__(self) -> None:
        whole_number(self.n_paths, "n_paths")
        if not 0 <= self.cut < 1:
            raise ValueError(f"cut is {self.cut!r}; give a share from 0 to below 1.")

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Score a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            A fitted model, or a Pipeline, search or selector around one.
        X, y
            The held-out data, as for ``fit``.
        sample_weight : array-like of shape (n_systems,), optional
            Weights of the systems in the mean.

        Returns
        -------
        float
            Minus the mean deviance of the systems that were observed after the cut.
        """
        X, histories = split_inputs(X, y)
        model, X = unwrap(estimator, X)
        weights = system_weights(1.0 if sample_weight is None else sample_weight, histories)
        cuts = histories.entry + self.cut * (histories.end - histories.entry)
        rows = np.flatnonzero((histories.end > cuts) & (weights > 0))
        if not len(rows):
            raise DataError("No system was observed after the cut, so there is nothing to score.")
        X, histories = take_rows(X, rows), histories[rows]
        past = histories.truncate(cuts[rows])
        expected = np.empty(len(rows))
        for plan, group in _by_future_pm(histories, past.end).items():
            expected[group] = model.predict(
                take_rows(X, np.array(group)),
                histories=past[group],
                horizon=(histories.end - past.end)[group],
                plan=list(plan),
                n_paths=self.n_paths,
            )
        deviance = 2.0 * kl_div(histories.n_failures - past.n_failures, expected)
        return -float(np.average(deviance, weights=weights[rows]))

    def get_metadata_routing(self) -> Any:
        """Ask for ``sample_weight`` when scikit-learn's metadata routing is on."""
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=True)
        return request


def _by_future_pm(histories: Histories, cuts: Floats) -> dict[tuple[AtTimes, ...], list[int]]:
    """Group the systems by their PM after the cut, since a plan is the same for all systems."""
    events, groups = histories.events, {}  # type: ignore[var-annotated]
    for system, cut in enumerate(cuts):
        own = slice(*events.offsets[system : system + 2])
        time, kind = events.time[own], events.kind[own]
        plan = tuple(
            AtTimes(time[later].tolist(), name)
            for code, name in enumerate(histories.pm_kinds)
            if (later := (kind == code) & (time > cut)).any()
        )
        groups.setdefault(plan, []).append(system)
    return groups
