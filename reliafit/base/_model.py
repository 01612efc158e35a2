"""The base class of every model."""

from typing import Any, ClassVar

from reliafit.base._intervals import Intervals
from reliafit.base._observing import Observing
from reliafit.base._saving import Saving


class RecurrentEventModel(Observing, Intervals, Saving):
    """A model of the failures of repairable systems, as a scikit-learn estimator.

    One sample is one system. ``y`` holds the `Histories`, and ``X`` static covariates, which
    multiply the intensity by ``exp(coef'x)``. Without covariates, pass the histories as ``X``.

    A subclass defines ``_parameters``, ``_trace`` and ``_simulate``. The constructor parameters
    ``fixed``, ``horizon`` and ``random_state`` are honoured if it has them.

    Attributes
    ----------
    params_, stderr_ : Series
        Estimates and standard errors by name, in the user's units. A held parameter has error 0,
        and one on a bound or not identified has NaN.
    covariance_ : DataFrame
        The covariance of the estimates, with zeros for those that have no error.
    coef_ : ndarray
        The coefficients of the static covariates, then of the time-dependent ones.
    log_likelihood_ : float
        The sum of `score_samples` over the training data.
    n_params_ : int
        The number of estimated parameters.
    aic_, bic_ : float
        Information criteria; lower is better. The BIC's sample size is the number of failures.
    converged_ : bool
        Whether the search met its tolerance.
    n_iter_ : int
        Its number of iterations.
    warnings_ : list of str
        The doubts that `fit` raised about the estimates.
    horizon_ : float
        The median length of the training records: the default horizon of `predict`.
    causes_, pm_kinds_ : tuple of str
        The failure causes that the model tells apart, and the kinds of PM that it has seen.
    n_features_in_ : int
        The number of static covariates.
    feature_names_in_ : ndarray of str
        Their names, if `X` had any.
    """

    # With metadata routing on, these reach the model without a set_*_request call.
    __metadata_request__predict: ClassVar[dict[str, Any]] = dict.fromkeys(
        ["histories", "horizon", "plan", "covariates", "n_paths", "max_events"], True
    )
    __metadata_request__transform: ClassVar[dict[str, Any]] = {"histories": True}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
