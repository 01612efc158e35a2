"""Fit one candidate once, and keep the reason if the data does not allow it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.pipeline import Pipeline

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
    fault: bool = False
    warnings: list[tuple[type[Warning], str]] = field(default_factory=list)


def run_trial(name: str, candidate: Any, sample: Sample, fold: Fold | None) -> Trial:
    """Fit a copy of ``candidate`` and score it on ``fold``, or keep it if there is no fold.

    An error that is not about the data is a `fault`, which the selector warns of. One that no
    setting of a built-in model explains is raised, since the installation may be broken.
    """
    trial = Trial()
    with collecting() as caught:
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
        except Exception as error:  # A candidate may be anyone's code.
            reason, refused = " ".join(str(error).split()), isinstance(error, ValueError)
            if not refused and _is_built_in(candidate):
                error.add_note(f"The candidate {name!r} raised this.")
                raise
            trial.error = reason if refused and reason else f"{type(error).__name__}: {reason}"
            trial.fault = True
    trial.warnings = list(dict.fromkeys(caught))
    return trial


def _is_built_in(candidate: Any) -> bool:
    model = candidate[-1] if isinstance(candidate, Pipeline) else candidate
    return type(model).__module__.startswith("reliafit.")


def _check_finite(scores: NDArray[np.float64], ids: NDArray[Any]) -> None:
    bad = np.flatnonzero(~np.isfinite(scores))
    if len(bad):
        raise DataError(
            f"The held-out score of system {ids[bad[0]]} is not finite ({scores[bad[0]]})."
        )
