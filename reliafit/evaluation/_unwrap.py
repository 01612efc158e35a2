"""Reach the reliafit model inside a Pipeline, a search or a selector."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from reliafit.base import RecurrentEventModel
from reliafit.data import is_histories


def unwrap(estimator: Any, X: Any = None) -> tuple[RecurrentEventModel, Any]:
    """Return the model at the end of ``estimator``, and ``X`` as that model receives it.

    Parameters
    ----------
    estimator : estimator
        A reliafit model, or any nesting of fitted Pipelines, searches and selectors around one.
    X : array-like, Histories or None
        Covariates as ``estimator`` takes them. Histories and None pass through unchanged.

    Returns
    -------
    model : RecurrentEventModel
    X : array-like, Histories or None
    """
    while not isinstance(estimator, RecurrentEventModel):
        if isinstance(estimator, Pipeline):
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


def _preprocess(pipeline: Pipeline, X: Any) -> Any:
    # Step by step, since a slice that ends in a stateless step does not count as fitted.
    for _, step in pipeline.steps[:-1]:
        if step is not None and step != "passthrough":
            X = step.transform(X)
    return X
