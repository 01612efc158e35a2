"""Fit one candidate once, and keep the reason if the data does not allow it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reliafit._warnings import collecting
from reliafit.evaluation._folds import Fold, Sample
from reliafit.evaluation._unwrap import seeded_clone, unwrap
from reliafit.exceptions import DataError, SimulationError


@dataclass
class Trial:
    """The outcome of a fit on all the data (``estimator``) or on one fold (``scores``)."""

    estimator: Any = None
    scores: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    error: str | None = None
    doubts: list[tuple[type[Warning], str]] = field(default_factory=list)


def run_trial(name: str, candidate: Any, sample: Sample, fold: Fold | None) -> Trial:
    """Fit a copy of ``candidate`` and score it on ``fold``, or keep it if there is no fold.

    An error that is not about the data is raised, since a comparison without the candidate
    would look complete.
    """
    trial = Trial()
    with collecting() as doubts:
        try:
            estimator = seeded_clone(candidate)
            if fold is None:
                unwrap(estimator.fit(*sample.args))  # This refuses what is not a reliafit model.
                trial.estimator = estimator
            else:
                trial.scores = fold.score(estimator.fit(*fold.training(sample).args), sample)
                _check_finite(trial.scores, sample.histories.ids[fold.test])
        except (DataError, SimulationError) as error:
            trial.error = " ".join(str(error).split()) or type(error).__name__
        except Exception as error:
            error.add_note(f"The candidate {name!r} raised this. Correct it, or leave it out.")
            raise
    trial.doubts = list(dict.fromkeys(doubts))
    return trial


def _check_finite(scores: NDArray[np.float64], ids: NDArray[Any]) -> None:
    bad = np.flatnonzero(~np.isfinite(scores))
    if len(bad):
        raise DataError(
            f"The held-out score of system {ids[bad[0]]} is not finite ({scores[bad[0]]})."
        )
