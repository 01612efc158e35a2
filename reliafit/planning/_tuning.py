"""Fits a forecaster's models, and weighs them by the log's own past."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from reliafit._arrays import Floats
from reliafit._parallel import Parallel, delayed
from reliafit._progress import progress_bar
from reliafit._warnings import collecting
from reliafit.base._binding import future_policies, present_fleet
from reliafit.base._weights import take_rows
from reliafit.data import Histories
from reliafit.evaluation._folds import Sample, make_folds
from reliafit.evaluation._trials import run_trial
from reliafit.evaluation._unwrap import unwrap
from reliafit.exceptions import DataError, SimulationError
from reliafit.planning._adjustment import Adjustment, find_adjustment
from reliafit.planning._cutoffs import DEFAULT_SHARE, Cut, cutting_clock, past_cuts
from reliafit.planning._mixture import Runaway, Settings, Source, median, mixed_futures
from reliafit.planning._scores import Backtest, PastForecast, scored
from reliafit.planning._weights import prior_counts, weights_in_turn

RUNS_AWAY = "In some of its futures, failures come ever faster."
_N_CUTS, _LEAST_CUTS, _MUST_PASS = 5, 2, 2
_LEAST_FAILURES = 8  # before a cut-off
_PATHS = 2**19  # over all systems, at a cut-off


class Tuned(NamedTuple):
    """The models that could be fitted, all weights, why some are 0, and any back-test."""

    estimators: dict[str, Any]
    weights: dict[str, float]
    errors: dict[str, str]
    backtest: Backtest | None


def event_limit(log: Histories, ahead: Floats) -> int:
    """Return a number of failures of one system that only a model that runs away would reach."""
    rate = (log.n_failures + 1.0) / np.maximum(log.exposure, np.median(log.exposure) or 1.0)
    return int(min(500.0 + 30.0 * rate.max() * ahead.max(), 1e9))


def source_of(
    name: str,
    estimator: Any,
    sample: Sample,
    weight: float,
    horizon: float,
    settings: Settings,
    adjustment: Adjustment | None = None,
) -> Source:
    """Return a fitted estimator as a source of futures for the systems that are in service."""
    (model, X), running = unwrap(estimator, sample.X), ~sample.histories.retired
    fleet = present_fleet(model, X, sample.histories, settings.covariates)
    adjustment = adjustment or find_adjustment(model.process_, fleet, horizon)
    policies = future_policies(model, settings.plan, sample.histories)
    return Source(name, model, weight, fleet[running], policies, adjustment.of(running))


def _forecast_at(
    name: str, candidate: Any, X: Any, cut: Cut, seed: int
) -> tuple[PastForecast, float] | str:
    """Return a candidate's adjusted forecast at a cut-off and its AIC there, or why it has none."""
    sample, running = Sample(take_rows(X, cut.rows), cut.past), ~cut.past.retired
    if (trial := run_trial(name, candidate, sample, None)).error:
        return trial.error
    n_paths = int(np.clip(_PATHS // len(running) // 16 * 16, 64, 256))
    settings = Settings(
        n_paths=n_paths, max_events=event_limit(cut.past, cut.horizon), paths_per_draw=16
    )
    try:
        with collecting():
            source = source_of(name, trial.estimator, sample, 1.0, cut.horizon.max(), settings)
            rng, unlabelled = np.random.default_rng(seed), cut.past.replace(causes=())
            found = mixed_futures([source], unlabelled, cut.horizon[running], settings, rng)
    except Runaway:
        return RUNS_AWAY
    except (DataError, SimulationError) as error:
        return str(error)
    expected = np.zeros(len(running))
    expected[running] = found.systems[:, 0]
    return PastForecast(expected, found.running[:, -1]), _aic(trial.estimator)


def _aic(estimator: Any) -> float:
    return float(getattr(unwrap(estimator)[0], "aic_", np.nan))


def _mixed(forecasts: list[PastForecast], weights: Floats) -> PastForecast:
    """Pool evenly spaced quantiles of each forecast, as many as its weight is worth."""
    sizes = np.round(1024 * weights).astype(int)
    totals = np.concatenate(
        [
            np.quantile(each.totals, (np.arange(n) + 0.5) / n, method="inverted_cdf")
            for each, n in zip(forecasts, sizes, strict=True)
            if n
        ]
    )
    expected = weights @ [each.expected for each in forecasts]
    return PastForecast(expected * (median(totals) / expected.sum() or 1.0), totals)


def _by_held_out_scores(candidates: Mapping[str, Any], sample: Sample, seed: int) -> Floats:
    """Return weights from held-out scores, shrunk toward equal ones; or equal if there are none."""
    equal = np.full(len(candidates), 1.0 / len(candidates))
    try:
        folds = make_folds(5, sample.histories, None, seed % 2**32)
    except DataError:
        return equal
    trials = [[run_trial(*each, sample, fold) for fold in folds] for each in candidates.items()]
    totals = np.array(
        [
            -np.inf if any(t.error for t in own) else sum(t.scores.sum() for t in own)
            for own in trials
        ]
    )
    return 0.8 * special.softmax(totals) + 0.2 * equal if np.isfinite(totals).any() else equal


def _usable_cuts(histories: Histories, horizon: float | None) -> tuple[list[Cut], float]:
    span = cutting_clock(histories).span
    if not span > 0:
        return [], 0.0
    # A long horizon would leave too little of the log before each cut-off.
    horizon = min(horizon or DEFAULT_SHARE * span, 2.0 * DEFAULT_SHARE * span)
    cuts, horizon = past_cuts(histories, horizon, _N_CUTS)
    return [cut for cut in cuts if cut.past.n_failures.sum() >= _LEAST_FAILURES], horizon


def _with_stand_ins(row: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Give a model that failed at a cut-off the forecast of the first that did not, and no AIC."""
    stand_in = next(row[name][0] for name in names if not isinstance(row[name], str))
    return {name: (stand_in, np.nan) if isinstance(row[name], str) else row[name] for name in names}


def tune(
    candidates: Mapping[str, Any],
    sample: Sample,
    horizon: float | None,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Tuned:
    """Fit each candidate to the whole log and at each cut-off, and weigh those that are sound."""
    cuts, horizon = _usable_cuts(sample.histories, horizon)
    cuts = cuts if len(cuts) >= _LEAST_CUTS else []
    tasks = [delayed(run_trial)(*each, sample, None) for each in candidates.items()]
    tasks += [
        delayed(_forecast_at)(*each, sample.X, cut, seed + k)
        for k, cut in enumerate(cuts)
        for each in candidates.items()
    ]
    done = []
    with progress_bar(len(tasks), "Back-testing the models", progress) as bar:
        for each in Parallel(n_jobs, return_as="generator")(tasks):
            done.append(each)
            bar.update()
    whole, *past = (
        dict(zip(candidates, done[k:], strict=False)) for k in range(0, len(done), len(candidates))
    )
    fitted = {name: trial.estimator for name, trial in whole.items() if not trial.error}
    errors = {name: trial.error for name, trial in whole.items() if trial.error}
    if not fitted:
        raise DataError(
            f"No model could be fitted, so there is no forecast. {next(iter(errors.values()))}"
        )
    # A cut-off at which every model fails says nothing against any of them.
    sound = [
        k for k, row in enumerate(past) if not all(isinstance(row[name], str) for name in fitted)
    ]
    cuts, past = [cuts[k] for k in sound], [past[k] for k in sound]
    # A flexible model may fail early, before the log could support it, and be right by now.
    failed = {
        name: f"At a past cut-off: {row[name]}"
        for row in past[-_MUST_PASS:]
        for name in fitted
        if isinstance(row[name], str)
    }
    names, weights = [name for name in fitted if name not in failed], dict.fromkeys(candidates, 0.0)
    if len(cuts) < _LEAST_CUTS or not names:
        found = _by_held_out_scores({name: candidates[name] for name in fitted}, sample, seed)
        return Tuned(fitted, weights | dict(zip(fitted, found, strict=True)), errors, None)
    past = [_with_stand_ins(row, list(fitted)) for row in past]
    forecasts = [[row[name][0] for name in names] for row in past]
    aics = [[row[name][1] for name in names] for row in past] + [
        [_aic(fitted[name]) for name in names]
    ]
    *earlier, final = weights_in_turn(
        [prior_counts(np.array(each)) for each in aics], cuts, forecasts
    )
    record = scored(cuts, list(map(_mixed, forecasts, earlier)), horizon, 0.9)
    return Tuned(fitted, weights | dict(zip(names, final, strict=True)), errors | failed, record)
