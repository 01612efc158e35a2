"""The bootstrap, for any model."""

from collections.abc import Callable
from typing import Any

from reliafit._arguments import one_of
from reliafit.base._bootstrap import BootstrapResult, run_bootstrap
from reliafit.base._replicates import Replicator
from reliafit.evaluation._prepare import model_and_fleet
from reliafit.exceptions import DataError
from reliafit.policies import Plan


def bootstrap(
    model: Any,
    X: Any,
    y: Any = None,
    kind: str = "parametric",
    n_resamples: int = 999,
    plan: Plan = None,
    *,
    statistic: Callable[[Any], Any] | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    progress: bool | None = None,
) -> BootstrapResult:
    """Refit a model to replicates of its data, for intervals that need no large sample.

    Parameters
    ----------
    model : estimator
        A model, or a Pipeline, search or selector around one; it is fitted if it is not yet.
        Only the final model is refitted: preprocessing and the choice of a search stay as they are.
    X, y
        The data, as for ``fit``.
    kind : {"parametric", "systems"}, default="parametric"
        Simulate fleets of the same design from the model, or resample whole systems. The second
        holds up when the model is wrong, but needs some dozens of systems.
    n_resamples : int, default=999
        The number of replicates.
    plan : policy or list of policies, optional
        The PM after each system's last recorded one. By default a periodic schedule goes on.
    statistic : callable, optional
        A function of the fitted final model that returns a number, an array, a dict or a Series.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on them.
    random_state : int, Generator or RandomState, optional
        The seed.
    progress : bool, optional
        Whether to show a progress bar; by default, for long runs on a terminal.

    Returns
    -------
    BootstrapResult
        With ``params`` and ``confidence_interval(level)``.

    See Also
    --------
    simulation_study : Shows how precise the estimates of a planned study would be.

    References
    ----------
    Efron and Tibshirani, "An introduction to the bootstrap", 1993.

    Examples
    --------
    >>> from reliafit import PowerLawProcess, bootstrap
    >>> from reliafit.datasets import load_valve_seats
    >>> bootstrap(PowerLawProcess(), load_valve_seats(), n_resamples=19).params.shape
    (19, 2)
    """
    one_of(kind, "kind", ("parametric", "systems"))
    model, fleet = model_and_fleet(model, X, y, must_be_fit=kind == "systems")
    if kind == "systems" and len(fleet) < 2:
        raise DataError("One system cannot be resampled. Use kind='parametric'.")
    replicator = Replicator.of(model, fleet, plan, kind == "parametric")
    return run_bootstrap(replicator, statistic, n_resamples, random_state, n_jobs, progress)
