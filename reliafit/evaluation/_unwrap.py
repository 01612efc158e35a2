"""Reach the reliafit model inside a Pipeline, a search, a selector or a FrozenEstimator."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from reliafit.base import RecurrentEventModel
from reliafit.base._alignment import row_labels
from reliafit.data import is_histories


def unwrap(estimator: Any, X: Any = None, also: type = RecurrentEventModel) -> tuple[Any, Any]:
    """Return the model at the end of ``estimator``, and ``X`` as that model receives it.

    Parameters
    ----------
    estimator : estimator
        A reliafit model, or any nesting of fitted Pipelines, searches, selectors and
        FrozenEstimators around one.
    X : array-like, Histories or None
        Covariates as ``estimator`` takes them. Histories and None pass through unchanged.
    also : type, optional
        Another class at which to stop.

    Returns
    -------
    model : RecurrentEventModel
    X : array-like, Histories or None
        Rows keep their labels, so that the model can check them against the histories.
    """
    while not isinstance(estimator, (RecurrentEventModel, also)):
        if isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif isinstance(estimator, Pipeline):
            _check_model_is_last(estimator)
            if X is not None and not is_histories(X):
                X = _preprocess(estimator, X)
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            if hasattr(estimator, "fit"):
                check_is_fitted(estimator)
            raise TypeError(
                f"{type(estimator).__name__} holds no reliafit model. Pass a model, a Pipeline "
                "that ends in one, a ModelSelector, or a search fitted with refit=True."
            )
    return estimator, X


def seeded_clone(estimator: Any) -> Any:
    """Return an unfitted copy with no open seed, so that results do not differ by run."""
    settings = estimator.get_params().items()
    seeds = {k: 0 for k, v in settings if k.split("__")[-1] == "random_state" and v is None}
    return clone(estimator).set_params(**seeds) if seeds else clone(estimator)


def unfrozen(estimator: Any) -> Any:
    """Return the estimator with a final model that can be fitted again."""
    if isinstance(estimator, FrozenEstimator):
        return unfrozen(estimator.estimator)
    if isinstance(estimator, Pipeline):
        *steps, (name, last) = estimator.steps
        return clone(estimator).set_params(steps=[*steps, (name, unfrozen(last))])
    return estimator


def _check_model_is_last(pipeline: Pipeline) -> None:
    for number, (name, step) in enumerate(pipeline.steps[:-1], start=1):
        if isinstance(
            step.estimator if isinstance(step, FrozenEstimator) else step, RecurrentEventModel
        ):
            raise TypeError(
                f"The model {name!r} is in the middle of this Pipeline, where it makes features "
                f"for the next step. To use the model itself, pass pipeline[:{number}]."
            )


def _preprocess(pipeline: Pipeline, X: Any) -> Any:
    labels, given = row_labels(X), X
    # Step by step, since a slice that ends in a stateless step does not count as fitted.
    for _, step in pipeline.steps[:-1]:
        if step is not None and step != "passthrough":
            X = step.transform(X)
    if labels is None or X is given:
        return X
    if isinstance(X, pd.DataFrame):
        return X.set_axis(labels)
    if hasattr(X, "columns"):  # It is a table of another library.
        return pd.DataFrame(X.to_numpy(), labels, list(X.columns))
    return pd.DataFrame(X.toarray() if sparse.issparse(X) else np.asarray(X), labels)
