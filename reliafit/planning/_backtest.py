"""Refit at past cut-offs, forecast, and compare with what happened."""

from typing import Any

import numpy as np

from reliafit._arguments import generator, real_number, whole_number
from reliafit._parallel import Parallel, delayed
from reliafit._progress import progress_bar
from reliafit._warnings import collecting, warn
from reliafit.base import split_inputs
from reliafit.base._weights import take_rows
from reliafit.evaluation._folds import Sample
from reliafit.evaluation._unwrap import seeded_clone, unfrozen
from reliafit.exceptions import DataError, FitWarning, SimulationError
from reliafit.inference.intervals import normal_quantile
from reliafit.planning._cutoffs import Cut, past_cuts
from reliafit.planning._forecast import forecast
from reliafit.planning._scores import Backtest, PastForecast, scored
from reliafit.policies import Plan


def _forecast_at(model: Any, X: Any, cut: Cut, options: dict[str, Any]) -> PastForecast | str:
    sample, running = Sample(take_rows(X, cut.rows), cut.past), ~cut.past.retired
    try:
        with collecting():  # The fit to the whole log is the place for the warnings.
            fitted = seeded_clone(model).fit(*sample.args)
            found = forecast(fitted, *sample.args, cut.horizon, progress=False, **options)
    except (DataError, SimulationError) as error:
        return str(error)
    expected = np.zeros(len(running))
    expected[running] = found.systems["expected"]
    return PastForecast(expected, found.paths.iloc[:, 0].to_numpy())


def backtest(
    model: Any,
    X: Any,
    y: Any = None,
    horizon: float | None = None,
    n_origins: int = 5,
    *,
    plan: Plan = "continue",
    level: float = 0.9,
    n_paths: int = 1024,
    n_jobs: int | None = None,
    random_state: Any = 0,
    progress: bool | None = None,
) -> Backtest:
    """Show how a model would have forecast a log's own past, beside a look at the recent rate.

    The cut-offs run from the middle of the log to one horizon before its end. They are dates if
    the log has any. Otherwise they lie the same time before each record's end, or at a common age
    if some record stops at a failure or a retirement. Nothing after a cut-off reaches its fit.

    Parameters
    ----------
    model : estimator
        A model or a `FleetForecaster`, or a Pipeline, search or selector around one. A copy is
        fitted at each cut-off.
    X, y
        The data, as for ``fit``.
    horizon : float, optional
        How far ahead to forecast; by default a tenth of the log's span.
    n_origins : int, default=5
        The number of cut-offs.
    plan : policy, "continue", or a list of them, default="continue"
        The PM that each forecast assumes.
    level, n_paths, random_state
        As in `forecast`.
    n_jobs : int, optional
        Cut-offs to work on at once, as in joblib.
    progress : bool, optional
        Whether to show a progress bar; by default, for long runs on a terminal.

    Returns
    -------
    Backtest
        With ``table``, ``coverage``, ``deviance_ratio`` and ``interval_score_ratio``.

    See Also
    --------
    FleetForecaster : A forecaster that is tuned by back-tests.
    reliafit.plot.backtest : Draws the result.

    Examples
    --------
    >>> from reliafit import PowerLawProcess, backtest
    >>> from reliafit.datasets import load_valve_seats
    >>> len(backtest(PowerLawProcess(), load_valve_seats()).table)
    5
    """
    normal_quantile(level)
    X, histories = split_inputs(X, y)
    horizon = None if horizon is None else real_number(horizon, "horizon")
    cuts, horizon = past_cuts(histories, horizon, whole_number(n_origins, "n_origins"))
    seeds, found = generator(random_state).integers(2**62, size=len(cuts)).tolist(), []
    options = {"plan": plan, "level": level, "n_paths": n_paths}
    with progress_bar(len(cuts), "Back-test", progress) as bar:
        for each in Parallel(n_jobs, return_as="generator")(
            delayed(_forecast_at)(unfrozen(model), X, cut, options | {"random_state": seed})
            for cut, seed in zip(cuts, seeds, strict=True)
        ):
            found.append(each)
            bar.update()
    errors = [each for each in found if isinstance(each, str)]
    if len(errors) == len(found):
        reason = errors[-1] if errors else "No system was observed on both sides of one."
        raise DataError(
            f"No cut-off gave a forecast, so the log is too short to back-test. {reason}"
        )
    if errors:
        warn(
            f"{len(errors)} of {len(found)} cut-offs gave no forecast, and are not scored. "
            f"{errors[0]}",
            FitWarning,
        )
    return scored(cuts, found, horizon, level)
