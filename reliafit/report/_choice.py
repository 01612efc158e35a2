"""Chooses the one model that an analysis rests on, and compares it with the others."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.base import clone

from reliafit._parallel import Parallel, delayed
from reliafit._warnings import warn
from reliafit.data import Histories
from reliafit.evaluation._candidates import (
    BY_CAUSE,
    DPM_FRAILTY,
    GAMMA_FRAILTY,
    MASKED,
    RANDOM_PM,
    affordable_particles,
    affords_season,
    default_candidates,
    has_unseen_past,
    is_virtual_age,
)
from reliafit.evaluation._folds import Fold, Sample, TimeFold, held_out_table, make_folds
from reliafit.evaluation._season import spans_two_years
from reliafit.evaluation._selection import (
    all_failed,
    first_error,
    results_table,
    warn_of_ties,
    with_exact_ties,
)
from reliafit.evaluation._stepwise import (
    StepwiseSearch,
    is_large,
    joint_aic,
    named_model,
    skips_baselines_by_cause,
)
from reliafit.evaluation._trials import Trial, run_trial
from reliafit.exceptions import DataError
from reliafit.report._words import LEVEL

_NEAR_AIC = 6.0
_NEGLIGIBLE_LOG_DENSITY = 2.0  # A total this near the best's is weak evidence, however consistent.
_FEW_FAILURES = 300  # Up to here, every candidate is cross-validated.
_MOST_FOR_MIXTURE = 1000  # failures
_SHORT_LIST = 4


@dataclass(frozen=True)
class Choice:
    """The fitted candidates, their table with the chosen one first, and what was left out.

    `searched` is the chosen model as the search fitted it, perhaps with fewer particles.
    """

    models: dict[str, Any]
    comparison: pd.DataFrame
    validation: str
    sample: Sample
    left_out: list[str]
    searched: Any = None

    @property
    def name(self) -> str:
        """The name of the chosen model."""
        return str(self.comparison.index[0])

    @property
    def best(self) -> Any:
        """The chosen model."""
        return self.models[self.name]

    def about_as_good(self, more: Sequence[Any] = ()) -> list[tuple[Any, float]]:
        """Return the chosen model and the like models that fit about as well, with weights."""
        if not is_virtual_age(self.best):
            return [(self.best, 1.0)]
        others = {id(each): each for each in [*self.models.values(), *more]}.values()
        models = [
            self.best,
            *(m for m in others if is_virtual_age(m) and m is not self.best and m.converged_),
        ]
        aic = np.array([joint_aic(model, self.sample.histories) for model in models])
        # The choice was stricter than the AIC, so no model counts for more than the chosen one.
        excess = np.maximum(aic - aic[0], 0.0)
        kept = np.flatnonzero(excess < _NEAR_AIC)
        return list(
            zip([models[k] for k in kept], special.softmax(-0.5 * excess[kept]), strict=True)
        )


class _Runner:
    """Fits candidates to all the data, and to the folds when asked."""

    def __init__(self, sample: Sample, folds: Sequence[Fold], n_jobs: int | None) -> None:
        self.sample, self.folds, self.n_jobs = sample, folds, n_jobs
        self.trials: dict[str, list[Trial]] = {}

    def _run(self, tasks: list[tuple[str, Any, Fold | None]]) -> None:
        jobs = (delayed(run_trial)(name, model, self.sample, fold) for name, model, fold in tasks)
        for (name, _, _), trial in zip(tasks, Parallel(self.n_jobs)(jobs), strict=True):
            if trial.fault:
                raise ValueError(f"The candidate {name!r} could not be compared: {trial.error}")
            self.trials.setdefault(name, []).append(trial)

    def fit(self, candidates: Mapping[str, Any]) -> None:
        self._run([(name, model, None) for name, model in candidates.items()])

    @property
    def models(self) -> dict[str, Any]:
        return {name: runs[0].estimator for name, runs in self.trials.items() if not runs[0].error}

    def validate(self, names: Sequence[str]) -> None:
        new = [
            name
            for name in dict.fromkeys(names)
            if name in self.models and len(self.trials[name]) == 1
        ]
        self._run([(name, self.models[name], fold) for name in new for fold in self.folds])

    def held_out(self) -> pd.DataFrame:
        scores = {
            name: np.concatenate([run.scores for run in runs[1:]])
            for name, runs in self.trials.items()
            if len(runs) > 1 and first_error(runs) is None
        }
        return held_out_table(self.folds, with_exact_ties(scores), self.sample.histories.ids)

    def table(self, chosen: str) -> pd.DataFrame:
        held_out, errors = (
            self.held_out(),
            {name: first_error(runs) for name, runs in self.trials.items()},
        )
        n_systems = len(np.unique(np.concatenate([fold.test for fold in self.folds])))
        if chosen not in held_out:
            held_out[chosen] = np.nan
        table = results_table(held_out, n_systems, self.models, errors | {chosen: None}, chosen)
        table.loc[chosen, "cv_score"] = held_out[chosen].sum(min_count=1) / n_systems
        quantile = stats.t.ppf((1 + LEVEL) / 2, max(len(held_out) - 1, 1))
        margin = np.maximum(quantile * table["cv_diff_se"], _NEGLIGIBLE_LOG_DENSITY / n_systems)
        table["close"] = (-table["cv_diff"] <= margin) | (table.index == chosen)
        table = table.sort_values(["cv_score", "aic"], ascending=[False, True], kind="stable")
        return table.loc[[chosen, *table.index.drop(chosen)]]


def _worth_checking(name: str, chosen: Any, histories: Histories) -> bool:
    """Tell whether a model of another family could improve on what the chosen one found."""
    if name.startswith(RANDOM_PM):
        return chosen.pm is not None
    if name == DPM_FRAILTY and histories.n_failures.sum() > _MOST_FOR_MIXTURE:
        return False
    poisson = chosen.repair == "minimal" or histories.n_failures.sum() <= _FEW_FAILURES
    return (
        poisson
        and histories.age_known
        and bool(chosen.by_cause if name == BY_CAUSE else chosen.frailty)
    )


def _left_out(histories: Histories, models: Mapping[str, Any], chosen: Any) -> Iterator[str]:
    """Name what was not tried because it would take too long."""
    if (
        has_unseen_past(histories)
        and histories.periods is None
        and not affordable_particles(histories)
    ):
        yield "the effect of repairs on age"
    if is_large(histories):
        yield "a bathtub curve"
        if histories.calendar is not None:
            yield "a change at a date"
    if spans_two_years(histories) and (is_large(histories) or not affords_season(histories)):
        yield "a season"
    if skips_baselines_by_cause(chosen, histories):
        yield "a bathtub curve for each cause"
    if getattr(chosen, "pm", None) is not None and not any(RANDOM_PM in name for name in models):
        yield "PM whose effect varies from one time to the next"
    if getattr(chosen, "frailty", None) and GAMMA_FRAILTY in models and DPM_FRAILTY not in models:
        yield "a free distribution of the differences between systems"


def _given(models: Any, defaults: Mapping[str, Any], histories: Histories) -> dict[str, Any]:
    names = [models] if isinstance(models, str) else models
    if isinstance(models, Mapping) and models:
        return dict(models)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            "models must be a list of names as in the comparison, or a dict of models."
        )
    return {name: named_model(name, defaults, histories) for name in names}


def choose_model(
    sample: Sample, models: Any, sockets: Any, n_jobs: int | None, seed: int
) -> Choice:
    """Search for the simplest model that the evidence allows, or take the best of given ones."""
    histories = sample.histories
    if not histories.n_failures.any():
        raise DataError("The histories hold no failures, so no model can be fitted to them.")
    defaults = default_candidates(
        histories, 0 if sample.X is None else sample.X.shape[1], sockets, seed
    )
    slow = has_unseen_past(histories) and len(histories.events.time) > _FEW_FAILURES
    runner = _Runner(
        sample, make_folds(3 if slow or is_large(histories) else 5, histories, None, seed), n_jobs
    )
    warn_of_ties(histories)
    runner.fit(
        {n: m for n, m in defaults.items() if is_virtual_age(m) or n == MASKED}
        if models is None
        else _given(models, defaults, histories)
    )
    if not runner.models:
        raise DataError(all_failed({name: runs[0].error for name, runs in runner.trials.items()}))
    if models is None:
        chosen = _search(runner, defaults, slow, sockets is not None)
    else:
        runner.validate(list(runner.models))
        totals = runner.held_out().sum()
        chosen = str(totals.idxmax()) if len(totals) else next(iter(runner.models))
    best = runner.models[chosen]
    if (
        models is None
        and hasattr(best, "log_likelihood_error_")
        and (size := affordable_particles(histories, 2**21)) > best.n_particles
    ):
        finer = run_trial(
            chosen,
            clone(best).set_params(baseline=best.baseline_, terms=best.terms_, n_particles=size),
            sample,
            None,
        )
        runner.trials[chosen][0] = runner.trials[chosen][0] if finer.error else finer
    for category, message in runner.trials[chosen][0].warnings:
        # The search leaves the unseen past out only where it hardly matters.
        if (
            models is not None
            or getattr(best, "unseen", "") != "none"
            or ("This model assumes" not in message and "ages are unknown" not in message)
        ):
            warn(message, category)
    left_out = list(_left_out(histories, runner.models, best)) if models is None else []
    validation = "time" if isinstance(runner.folds[0], TimeFold) else "systems"
    return Choice(runner.models, runner.table(chosen), validation, sample, left_out, best)


def _search(runner: _Runner, defaults: Mapping[str, Any], slow: bool, has_sockets: bool) -> str:
    histories = runner.sample.histories
    sound = {name: runner.trials[name] for name in runner.models}
    found = StepwiseSearch(sound, runner.sample, runner.folds, runner.n_jobs).choose()
    runner.trials |= found
    chosen = next(iter(found))
    best = runner.models[chosen]
    others = {
        n: m
        for n, m in defaults.items()
        if n not in runner.trials and _worth_checking(n, best, histories)
    }
    runner.fit(others)
    by_aic = sorted(
        runner.models, key=lambda name: np.nan_to_num(runner.models[name].aic_, nan=np.inf)
    )
    few = histories.n_failures.sum() <= _FEW_FAILURES and not slow
    runner.validate(
        [
            chosen,
            next(iter(defaults)),
            MASKED,
            *others,
            *(by_aic if few else by_aic[: 2 if slow else _SHORT_LIST]),
        ]
    )
    # Sockets state how the systems fail, so the masked model needs only to fit about as well.
    if (
        has_sockets
        and MASKED in runner.models
        and runner.models[MASKED].aic_ < best.aic_ + _NEAR_AIC
    ):
        return MASKED
    return chosen
