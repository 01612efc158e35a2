"""Finds the fitted model and the data that a bootstrap starts from."""

from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from reliafit._warnings import warn
from reliafit.base import RecurrentEventModel, split_inputs
from reliafit.base._binding import fleet_for
from reliafit.data._fleet import Fleet
from reliafit.evaluation._folds import Sample
from reliafit.evaluation._unwrap import seeded_clone, unwrap
from reliafit.exceptions import DataWarning


def model_and_fleet(
    estimator: Any, X: Any, y: Any, *, must_be_fit: bool = False
) -> tuple[RecurrentEventModel, Fleet]:
    """Return the model, fitted to these data, and the data.

    A model with given parameters is kept as it is, unless it `must_be_fit`.
    """
    X, histories = split_inputs(X, y)
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        estimator = seeded_clone(estimator).fit(*Sample(X, histories).args)
    model, X = unwrap(estimator, X)
    fleet = fleet_for(model, X, histories)
    training = model.result_.training
    if must_be_fit if training is None else not _same(training, fleet):
        origin = "has given parameters" if training is None else "was fitted to other data"
        warn(f"The model {origin}, so a copy is fitted to these data.", DataWarning)
        model = seeded_clone(model).fit(X, histories)
        fleet = fleet_for(model, X, histories)
    return model, fleet


def _same(a: Fleet, b: Fleet) -> bool:
    same_records = a.histories is b.histories or a.histories == b.histories
    return same_records and (
        not a.X.size or np.allclose(a.X, b.X, rtol=1e-12, atol=1e-12 * np.abs(a.X).max())
    )
