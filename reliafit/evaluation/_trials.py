"""Fit one candidate once, and keep what went wrong instead of raising it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from reliafit._warnings import collecting
from reliafit.evaluation._folds import Fold, Sample
from reliafit.evaluation._unwrap import unwrap


@dataclass
class Trial:
    """The outcome of a fit on all the data (``estimator``) or on one fold (``scores``)."""

    estimator: Any = None
    scores: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    error: str | None = None
    doubts: list[tuple[type[Warning], str]] = field(default_factory=list)


def run_trial(candidate: Any, sample: Sample, fold: Fold | None) -> Trial:
    """Fit a copy of ``candidate`` and score it on ``fold``, or keep it if there is no fold."""
    trial = Trial()
    with collecting() as doubts:
        try:
            estimator = clone(candidate)
            if fold is None:
                unwrap(estimator.fit(*sample.args))  # refuses what is not a reliafit model
                trial.estimator = estimator
            else:
                trial.scores = fold.score(estimator.fit(*fold.training(sample).args), sample)
                _check_finite(trial.scores, sample.histories.ids[fold.test])
        except Exception as error:  # a candidate may be anyone's code, and must not sink the rest
            reason = " ".join(str(error).split())
            known = isinstance(error, ValueError) and reason
            trial.error = reason if known else f"{type(error).__name__}: {reason}"
    trial.doubts = list(dict.fromkeys(doubts))
    return trial


def _check_finite(scores: NDArray[np.float64], ids: NDArray[Any]) -> None:
    bad = np.flatnonzero(~np.isfinite(scores))
    if len(bad):
        raise ValueError(
            f"The held-out score of system {ids[bad[0]]} is not finite ({scores[bad[0]]})."
        )
