"""Add effects to the best virtual age model one at a time, and keep those with clear evidence."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from reliafit._parallel import Parallel, delayed
from reliafit.base._causes import group_causes
from reliafit.data import Histories
from reliafit.data._period import start_together
from reliafit.evaluation._candidates import (
    FAILURES_PER_PARAMETER,
    LEAST_FOR_GAMMA,
    RARE_CAUSE,
    exact_names,
    has_unseen_past,
    is_special_case,
    is_virtual_age,
)
from reliafit.evaluation._folds import Fold, Sample
from reliafit.evaluation._season import predicts_held_out_years, spans_two_years
from reliafit.evaluation._trials import Trial, run_trial
from reliafit.terms import ChangePoint, Season, SinceFailure, SincePM, Term

FRAILTY, CAUSES = "frailty", "causes"
SINCE_FAILURE, SINCE_PM, SEASON, CHANGE = "since failure", "since PM", "season", "change"
_TERMS: dict[str, Term] = {
    SINCE_FAILURE: SinceFailure(),
    SINCE_PM: SincePM(),
    SEASON: Season(),
    CHANGE: ChangePoint(),
}
_BASELINES = ("spline", "bathtub")
_EFFECTS = (*_BASELINES, CAUSES, FRAILTY, *_TERMS)  # in the order of a model's name

_CLEAR_AIC = 8.0  # for one parameter, a p-value of 0.002
_LEAST_FOR_FRAILTY, _LEAST_FOR_OTHERS = 50, 100  # failures
_LEAST_PM = 10
_RARE_SHARE = 0.05  # Causes with a smaller share of the failures are pooled.
_MOST_RIVALS = 2
# Beyond these sizes, calendar terms and flexible baselines would take the search many minutes.
_MOST_SYSTEMS, _MOST_FAILURES = 5000, 20_000
_MOST_MONTHS = 200_000  # A season has a risk interval for each, in every fit of the analysis.
_STEP_COLUMNS = ["effect", "model", "aic_gain", "cv_gain", "outcome"]


class _Recipe(NamedTuple):
    """A virtual age candidate, by name, and the effects that are added to it."""

    base: str
    effects: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        return " + ".join([self.base, *(each for each in _EFFECTS if each in self.effects)])


def steps_table(rows: Sequence[tuple[Any, ...]] = ()) -> pd.DataFrame:
    """Return the record of a search."""
    return pd.DataFrame(rows, columns=_STEP_COLUMNS)


def _least_for_cause(histories: Histories) -> int:
    return max(RARE_CAUSE, math.ceil(_RARE_SHARE * histories.n_failures.sum()))


def _system_months(histories: Histories) -> float:
    assert histories.calendar is not None
    days = histories.calendar.step / np.timedelta64(1, "D")
    return float(np.sum(histories.end - histories.entry) * days / 30.4)


def _possible_effects(histories: Histories) -> Iterator[str]:
    n_failures = histories.n_failures.sum()
    if n_failures >= _LEAST_FOR_FRAILTY and len(histories) >= LEAST_FOR_GAMMA:
        yield FRAILTY
    if n_failures < _LEAST_FOR_OTHERS:
        return
    if not has_unseen_past(histories):
        yield SINCE_FAILURE
        if np.count_nonzero(histories.events.is_pm) >= _LEAST_PM:
            yield SINCE_PM
        if len(set(group_causes(histories, _least_for_cause(histories)).values())) > 1:
            yield CAUSES
    if len(histories) > _MOST_SYSTEMS or n_failures > _MOST_FAILURES:
        return
    if spans_two_years(histories) and _system_months(histories) <= _MOST_MONTHS:
        yield SEASON
    if histories.calendar is not None:
        yield CHANGE
    yield from _BASELINES


class StepwiseSearch:
    """A search that starts from the trials of the default candidates.

    `trials` has, for each candidate that did not fail, the fit to all the data and then one trial
    for each fold. Every choice rests on finished trials, so none depends on the workers.
    """

    def __init__(
        self,
        trials: Mapping[str, list[Trial]],
        sample: Sample,
        folds: Sequence[Fold],
        n_jobs: int | None,
    ) -> None:
        self._sample, self._folds, self._n_jobs = sample, folds, n_jobs
        self._histories = histories = sample.histories
        self._fitted = {name: runs[0].estimator for name, runs in trials.items()}
        allowed = exact_names(histories) if has_unseen_past(histories) else trials
        self._bases = {
            name: model
            for name, model in self._fitted.items()
            if is_virtual_age(model) and name in allowed
        }
        self._fits = {_Recipe(name): trials[name][0] for name in self._bases}
        self._held_out = {_Recipe(name): trials[name][1:] for name in self._bases}
        self.steps: list[tuple[Any, ...]] = []

    def run(self) -> dict[str, list[Trial]]:
        """Return the trials of the model that the search ends at and of its rivals, if any."""
        effects = list(_possible_effects(self._histories))
        if not effects or not self._bases:
            return {}
        current = max(map(_Recipe, self._bases), key=self._score)
        if SEASON in effects and not predicts_held_out_years(self._fits[current].estimator):
            # Another effect may hide the cycle, so it gets its turn at the end.
            last = [effects.pop(effects.index(SEASON))]
        else:
            last = []
        # The strongest effect goes first, since a weaker one may only stand in for it.
        self._fit(recipe for effect in effects for recipe in self._with(current, effect))
        effects.sort(key=lambda each: self._aic(self._best(self._with(current, each), current)))
        start = current
        for effect in effects + last:
            # A season cuts every record into months, which makes the iterative searches slow.
            if SEASON in current.effects and effect in (CHANGE, *_BASELINES):
                alone = self._best(self._with(start, effect), start)
                if self._aic(start) - self._aic(alone) <= _CLEAR_AIC:
                    continue
            current = self._add(current, effect)
        if not current.effects:
            return {}
        current = self._pruned(current)
        to_beat = min(each.aic_ for each in self._fitted.values() if is_special_case(each))
        if not current.effects or not self._aic(current) < to_beat - _CLEAR_AIC:
            return {}
        others = [each for each in self._neighbours(current) if each != current]
        self._fit(others)
        close = [each for each in others if self._aic(each) < self._aic(current) + _CLEAR_AIC]
        found = [current, *sorted(close, key=self._aic)[:_MOST_RIVALS]]
        found.sort(key=lambda each: self._bases[each.base].n_params_)  # A tie goes to the simpler.
        return {
            each.name: [self._fits[each], *self._held_out[each]]
            for each in found
            if self._score(each) > -math.inf
        }

    def _add(self, current: _Recipe, effect: str) -> _Recipe:
        """Return the model with the effect if the evidence for it is clear, or else as it is."""
        if not (options := self._with(current, effect)):
            return current
        if effect == SEASON and not predicts_held_out_years(self._fits[current].estimator):
            self.steps.append((effect, options[0].name, math.nan, math.nan, "does not recur"))
            return current
        new, cv_gain = self._best(options, current), math.nan
        if self._aic(current) - self._aic(new) > _CLEAR_AIC and effect not in _BASELINES:
            # What passed for an effect of repairs or PM may have been this one.
            new = self._best(self._neighbours(new), new)
        aic_gain = self._aic(current) - self._aic(new)
        if not math.isfinite(aic_gain):
            aic_gain, outcome = math.nan, "no usable fit"
        elif aic_gain <= _CLEAR_AIC:
            outcome = "small AIC gain"
        else:
            cv_gain = self._score(new) - self._score(current)
            outcome = "kept" if cv_gain > 0.0 else "no held-out gain"
        self.steps.append((effect, new.name, aic_gain, cv_gain, outcome))
        return new if outcome == "kept" else current

    def _pruned(self, current: _Recipe) -> _Recipe:
        """Drop the effects that later ones have explained."""
        for effect in [step[0] for step in self.steps if step[-1] == "kept"][:-1]:
            if effect not in current.effects:
                continue
            without = current._replace(effects=current.effects - {effect})
            self._fit([without])
            aic_gain = self._aic(without) - self._aic(current)
            if aic_gain <= _CLEAR_AIC and self._score(without) > -math.inf:
                cv_gain = self._score(current) - self._score(without)
                self.steps.append((effect, current.name, aic_gain, cv_gain, "dropped"))
                current = without
        return current

    def _with(self, current: _Recipe, effect: str) -> list[_Recipe]:
        """Return the ways in which to try an effect."""
        own, bases, effects = self._bases[current.base], [current.base], current.effects
        if effect in _BASELINES:
            bases, effects = self._weibull(own.repair, own.pm), effects - {*_BASELINES}
        if effect in (FRAILTY, SINCE_FAILURE, CAUSES, *_BASELINES):
            # The present repair may mimic the effect. ARA∞ spans minimal to perfect repair.
            bases += self._weibull("ara_inf", own.pm)
        recipes = (_Recipe(base, effects | {effect}) for base in dict.fromkeys(bases))
        return [*filter(self._is_identified, recipes)]

    def _weibull(self, repair: Any, pm: Any) -> list[str]:
        return [
            name
            for name, model in self._bases.items()
            if (model.baseline, model.repair, model.pm) == ("weibull", repair, pm)
        ]

    def _neighbours(self, recipe: _Recipe) -> list[_Recipe]:
        """Return the same effects on each candidate with the same repair or the same PM."""
        own = self._bases[recipe.base]
        recipes = (
            recipe._replace(base=name)
            for name, model in self._bases.items()
            if model.repair == own.repair or model.pm == own.pm
        )
        return [*filter(self._is_identified, recipes)]

    def _is_identified(self, recipe: _Recipe) -> bool:
        base, effects = self._bases[recipe.base], recipe.effects
        if effects.isdisjoint(_BASELINES):
            return True
        # Where two time scales coincide, a flexible baseline and a term describe the same thing.
        since_failure = base.repair == "perfect" and CAUSES not in effects
        calendar = base.repair == "minimal" and base.pm is None and start_together(self._histories)
        return base.baseline == "weibull" and not (
            (since_failure and SINCE_FAILURE in effects) or (calendar and CHANGE in effects)
        )

    def _model(self, recipe: _Recipe) -> Any:
        """Return the unfitted model. Each fold finds its own knots and date, so nothing leaks."""
        effects = recipe.effects
        settings: dict[str, Any] = {}
        for baseline in effects.intersection(_BASELINES):
            settings["baseline"] = baseline
        if FRAILTY in effects:
            settings["frailty"] = "gamma"
        if CAUSES in effects:
            settings |= {"by_cause": True, "min_cause_failures": _least_for_cause(self._histories)}
        terms = [term for name, term in _TERMS.items() if name in effects]
        return clone(self._bases[recipe.base]).set_params(terms=terms or None, **settings)

    def _run(self, tasks: Sequence[tuple[_Recipe, Fold | None]]) -> list[Trial]:
        jobs = (
            delayed(run_trial)(recipe.name, self._model(recipe), self._sample, fold)
            for recipe, fold in tasks
        )
        return list(Parallel(n_jobs=self._n_jobs if len(tasks) > 1 else 1)(jobs))

    def _fit(self, recipes: Iterable[_Recipe]) -> None:
        if new := [each for each in dict.fromkeys(recipes) if each not in self._fits]:
            self._fits.update(zip(new, self._run([(each, None) for each in new]), strict=True))

    def _best(self, recipes: Sequence[_Recipe], default: _Recipe) -> _Recipe:
        self._fit(recipes)
        return min(recipes, key=self._aic, default=default)

    def _aic(self, recipe: _Recipe) -> float:
        """Return the AIC of a fitted recipe; infinity if the data do not support it."""
        model = self._fits[recipe].estimator
        if model is None:
            return math.inf
        affordable = FAILURES_PER_PARAMETER * model.n_params_ <= self._histories.n_failures.sum()
        usable = not recipe.effects or (model.converged_ and affordable)
        return float(model.aic_) if usable and math.isfinite(model.aic_) else math.inf

    def _score(self, recipe: _Recipe) -> float:
        """Return the total held-out log-density; minus infinity if a fold failed."""
        if recipe not in self._held_out:
            self._held_out[recipe] = self._run([(recipe, fold) for fold in self._folds])
        runs = self._held_out[recipe]
        failed = any(run.error for run in runs)
        return -math.inf if failed else float(sum(run.scores.sum() for run in runs))
