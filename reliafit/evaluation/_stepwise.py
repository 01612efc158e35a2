"""Add effects to the best virtual age model one at a time, and keep those with clear evidence."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import clone

from reliafit._parallel import Parallel, delayed
from reliafit.base._causes import cause_codes, group_causes
from reliafit.data import Histories
from reliafit.data._labels import listing
from reliafit.data._period import start_together
from reliafit.evaluation._candidates import (
    CONSTANT_RATE,
    FAILURES_PER_PARAMETER,
    LEAST_FOR_GAMMA,
    affords_season,
    has_unseen_past,
    is_special_case,
    is_virtual_age,
    least_for_cause,
)
from reliafit.evaluation._folds import Fold, Sample
from reliafit.evaluation._season import predicts_held_out_years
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
_FIXED = (None, "minimal", "perfect")  # effects of a repair or a PM with nothing to estimate
_EFFECTS = (*_BASELINES, CAUSES, FRAILTY, *_TERMS)  # in the order of a model's name

_CLEAR_AIC = 8.0  # for one parameter, a p-value of 0.002
_DECISIVE_AIC = 30.0  # Such a gain needs no held-out scores to confirm it.
_PER_PARAMETER, _FOR_AGEING = 1.5, 4.5  # added to the AIC in the choice of a base
_LEAST_FOR_FRAILTY, _LEAST_FOR_OTHERS = 20, 100  # failures
_LEAST_PM = 10
_MOST_RIVALS = 2
_MOST_SYSTEMS, _MOST_FAILURES = 5000, 20_000
_STEP_COLUMNS = ["effect", "model", "aic_gain", "cv_gain", "outcome"]


class _Recipe(NamedTuple):
    """A virtual age candidate, by name, and the effects that are added to it."""

    base: str
    effects: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        return " + ".join([self.base, *(each for each in _EFFECTS if each in self.effects)])

    @property
    def is_flexible(self) -> bool:
        return not self.effects.isdisjoint(_BASELINES)


def steps_table(rows: Sequence[tuple[Any, ...]] = ()) -> pd.DataFrame:
    """Return the record of a search."""
    return pd.DataFrame(rows, columns=_STEP_COLUMNS)


def possible_effects(histories: Histories) -> Iterator[str]:
    """Yield the effects that a log has the failures for, and that can be fitted in fair time."""
    n_failures, counted = histories.n_failures.sum(), histories.periods is not None
    if n_failures >= _LEAST_FOR_FRAILTY and len(histories) >= LEAST_FOR_GAMMA:
        yield FRAILTY
    if n_failures < _LEAST_FOR_OTHERS:
        return
    if not counted:
        yield SINCE_FAILURE
        if np.count_nonzero(histories.events.is_pm) >= _LEAST_PM:
            yield SINCE_PM
        if len(set(group_causes(histories, least_for_cause(histories)).values())) > 1:
            yield CAUSES
    if is_large(histories):
        return
    if affords_season(histories):
        yield SEASON
    if histories.calendar is not None:
        yield CHANGE
    yield from _BASELINES if histories.age_known and not counted else ()


def is_large(histories: Histories) -> bool:
    """Tell whether calendar terms and flexible baselines would take the search many minutes."""
    return bool(len(histories) > _MOST_SYSTEMS or histories.n_failures.sum() > _MOST_FAILURES)


def _estimates_effects(model: Any) -> bool:
    return model.repair not in _FIXED or model.pm not in _FIXED


def skips_baselines_by_cause(chosen: Any, histories: Histories) -> bool:
    """Tell whether the search kept causes or a flexible baseline, and could not try both."""
    return (
        is_virtual_age(chosen)
        and _estimates_effects(chosen)
        and (chosen.by_cause or chosen.baseline in _BASELINES)
        and {CAUSES, *_BASELINES} <= {*possible_effects(histories)}
    )


def with_effects(base: Any, effects: Collection[str], histories: Histories) -> Any:
    """Return an unfitted copy of a virtual age model with these effects."""
    settings: dict[str, Any] = {}
    for baseline in (each for each in _BASELINES if each in effects):
        settings["baseline"] = baseline
    if FRAILTY in effects:
        settings["frailty"] = "gamma"
    if CAUSES in effects:
        settings |= {"by_cause": True, "min_cause_failures": least_for_cause(histories)}
    terms = [term for name, term in _TERMS.items() if name in effects]
    if SINCE_FAILURE in effects and (has_unseen_past(histories) or is_large(histories)):
        terms[0] = SinceFailure(6)  # Each knot is one more piece of every unseen gap too.
    return without_needless_past(clone(base).set_params(terms=terms or None, **settings), histories)


def without_needless_past(model: Any, histories: Histories) -> Any:
    """Spare the integration where only the time to each record's first failure depends on it."""
    bursts = any(isinstance(term, SinceFailure) for term in model.terms or ())
    if bursts and model.repair == "minimal" and model.pm is None and has_unseen_past(histories):
        return model.set_params(unseen="none")
    return model


def named_model(name: str, candidates: Mapping[str, Any], histories: Histories) -> Any:
    """Return the model with a name as in a comparison, such as ``"ara_inf + frailty"``."""
    base, *effects = (part.strip() for part in name.split("+"))
    if (
        base not in candidates
        or (effects and not is_virtual_age(candidates[base]))
        or not {*effects} <= {*_EFFECTS}
    ):
        raise ValueError(
            f"There is no model {name!r}. For this log, choose among "
            f"{listing(candidates, limit=50)}; "
            f"and add to a repair model any of {listing(_EFFECTS, limit=50)} after a '+'."
        )
    return with_effects(candidates[base], effects, histories) if effects else candidates[base]


def joint_aic(model: Any, histories: Histories) -> float:
    """Return the AIC of the times and the causes, for a model that may ignore the causes."""
    groups = group_causes(histories, least_for_cause(histories))
    if not getattr(model, "by_cause", False) or not groups:
        return float(model.aic_)
    # Without causes, each failure's cause is drawn by fixed shares; that part is taken off again.
    counts = np.bincount(cause_codes(histories, groups, model.causes_))
    shares = special.xlogy(counts, counts / counts.sum()).sum() - (len(counts) - 1)
    return float(2.0 * (model.n_params_ - model.joint_log_likelihood_ + shares))


def _handicap(model: Any) -> float:
    """Return a small handicap for models whose long-run behaviour the data seldom show."""
    return 2.0 * (model.repair == "qr") + 1.0 * (model.baseline in ("log_linear", "lognormal"))


def _must_show_alone(effect: str, current: _Recipe) -> bool:
    """Tell whether an effect gets its turn only if it gains without the effects kept so far."""
    if effect == CHANGE:  # One that shows only beside other terms makes up for their faults.
        return not current.effects.isdisjoint([SEASON, SINCE_FAILURE, SINCE_PM])
    if effect == CAUSES:  # Fits by cause are slow where the gaps need a flexible baseline.
        return current.is_flexible
    # A season cuts every record into months, which makes the iterative searches slow.
    return effect in _BASELINES and SEASON in current.effects


class StepwiseSearch:
    """A search that starts from the trials of the default candidates.

    `trials` has, for each candidate that did not fail, the fit to all the data and then any trials
    on the folds. Every choice rests on finished trials, so none depends on the workers.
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
        self._bases = {name: model for name, model in self._fitted.items() if is_virtual_age(model)}
        self._late = has_unseen_past(histories)
        self._fits = {_Recipe(name): trials[name][0] for name in self._bases}
        self._held_out = {
            _Recipe(name): trials[name][1:] for name in self._bases if trials[name][1:]
        }
        self.steps: list[tuple[Any, ...]] = []

    def run(self) -> dict[str, list[Trial]]:
        """Return the trials of the model that the search ends at and of its rivals, if any."""
        if not self._bases or not (current := self._search()).effects:
            return {}
        to_beat = min(each.aic_ for each in self._fitted.values() if is_special_case(each))
        if not self._aic(current) < to_beat - _CLEAR_AIC:
            return {}
        found = [current, *self._rivals(current)]
        found.sort(key=lambda each: self._bases[each.base].n_params_)  # A tie goes to the simpler.
        return {
            each.name: [self._fits[each], *self._held_out[each]]
            for each in found
            if self._score(each) > -math.inf
        }

    def choose(self) -> dict[str, list[Trial]]:
        """Return the trials of the simplest model that the evidence allows, then of its rivals."""
        current = self._search()
        return {
            each.name: [self._fits[each], *self._held_out.get(each, ())]
            for each in [current, *self._rivals(current)]
        }

    def _rivals(self, current: _Recipe) -> list[_Recipe]:
        others = [
            each for each in self._fits if each.effects == current.effects and each != current
        ]
        close = [each for each in others if self._aic(each) < self._aic(current) + _CLEAR_AIC]
        return sorted(close, key=self._aic)[:_MOST_RIVALS]

    def _simplest(self, recipes: Sequence[_Recipe], default: _Recipe) -> _Recipe:
        """Return the best by a criterion stricter than the AIC, most of all about ageing."""
        self._fit(recipes)

        def criterion(recipe: _Recipe) -> float:
            base = self._bases[recipe.base]
            ages = base.baseline != "exponential"
            effects = _CLEAR_AIC * len(recipe.effects)
            return (
                self._aic(recipe)
                + _PER_PARAMETER * base.n_params_
                + _FOR_AGEING * ages
                + effects
                + _handicap(base)
            )

        return min(recipes, key=criterion, default=default)

    def _search(self) -> _Recipe:
        effects, plain = list(possible_effects(self._histories)), [*map(_Recipe, self._bases)]
        current = self._simplest(plain, plain[0])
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
            if _must_show_alone(effect, current):
                alone = self._best(self._with(start, effect), start)
                if self._aic(start) - self._aic(alone) <= _CLEAR_AIC:
                    continue
            current = self._add(current, effect)
        if not current.effects:
            return current
        current = self._pruned(current)
        # Effects that were added first may only have stood in, together, for a frailty.
        instead = [
            each
            for each in self._fits
            if each.effects and each.effects <= current.effects | {FRAILTY}
        ]
        instead = [each for each in instead if not each.effects > current.effects]
        current = self._simplest([current, *instead], current)
        return self._simplest([current, *self._neighbours(current)], current)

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
        elif aic_gain > _DECISIVE_AIC:
            outcome = "kept"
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
            if effect in _BASELINES:  # Without its flexible baseline, a model may need no ageing.
                without = self._best([without, *self._neighbours(without)], without)
            self._fit([without])
            aic_gain = self._aic(without) - self._aic(current)
            if aic_gain <= _CLEAR_AIC:
                self.steps.append((effect, current.name, aic_gain, math.nan, "dropped"))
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
        both = effect == CAUSES and current.is_flexible  # Together they need fixed effects.
        if both or effect in _BASELINES or (effect in (SINCE_FAILURE, CAUSES) and self._late):
            bases += self._weibull("minimal", own.pm)
        if effect not in _BASELINES:
            bases += [CONSTANT_RATE] * (CONSTANT_RATE in self._bases)
        recipes = [_Recipe(base, effects | {effect}) for base in dict.fromkeys(bases)]
        if both:  # The baseline may only stand in for the causes.
            recipes.append(_Recipe(current.base, effects - {*_BASELINES} | {CAUSES}))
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
            if model.repair == own.repair or model.pm == own.pm or name == CONSTANT_RATE
        )
        return [*filter(self._is_identified, recipes)]

    def _affords(self, effects: frozenset[str]) -> bool:
        """Tell whether to integrate over the unseen past with these effects, which is slow."""
        return effects.isdisjoint([*_BASELINES, SINCE_PM]) and len(effects - {FRAILTY}) <= 1

    def _is_identified(self, recipe: _Recipe) -> bool:
        base, effects = self._bases[recipe.base], recipe.effects
        if self._late and base.repair != "minimal" and not self._affords(effects):
            return False
        if base.baseline == "log_linear" and not self._histories.age_known and effects:
            # Without ages this is a trend in the calendar, which must show by itself too.
            gain = getattr(self._bases.get(CONSTANT_RATE), "aic_", math.inf) - base.aic_
            return CHANGE not in effects and gain > _CLEAR_AIC
        if CAUSES in effects and base.n_params_ > (4 if self._late else 5):
            return False  # Each cause would have its own copy of every effect.
        if CAUSES in effects and recipe.is_flexible and _estimates_effects(base):
            return False  # Each cause's rho would have many maxima, which take minutes to search.
        # Where two time scales coincide, a flexible baseline and a term describe the same thing.
        since_failure = base.repair == "perfect" and CAUSES not in effects
        if not recipe.is_flexible:
            return not (base.baseline == "lognormal" and SINCE_FAILURE in effects)
        calendar = base.repair == "minimal" and base.pm is None and start_together(self._histories)
        return base.baseline == "weibull" and not (
            (since_failure and SINCE_FAILURE in effects) or (calendar and CHANGE in effects)
        )

    def _model(self, recipe: _Recipe) -> Any:
        """Return the unfitted model. Each fold finds its own knots and date, so nothing leaks."""
        return with_effects(self._bases[recipe.base], recipe.effects, self._histories)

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
        return (
            joint_aic(model, self._histories) if usable and math.isfinite(model.aic_) else math.inf
        )

    def _score(self, recipe: _Recipe) -> float:
        """Return the total held-out log-density; minus infinity if a fold failed."""
        if recipe not in self._held_out:
            self._held_out[recipe] = self._run([(recipe, fold) for fold in self._folds])
        runs = self._held_out[recipe]
        failed = any(run.error for run in runs)
        return -math.inf if failed else float(sum(run.scores.sum() for run in runs))
