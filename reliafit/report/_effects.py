"""Tests each effect within the chosen model, and bounds those that it lacks."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

from reliafit._warnings import collecting
from reliafit.data._period import period
from reliafit.evaluation._candidates import (
    LEAST_FOR_GAMMA,
    affords_season,
    is_virtual_age,
    pm_by_kind,
)
from reliafit.evaluation._folds import Sample
from reliafit.evaluation._season import busiest_quarter
from reliafit.evaluation._stepwise import is_large, without_needless_past
from reliafit.evaluation._trials import run_trial
from reliafit.inference.intervals import normal_quantile
from reliafit.report._hazard import Hazard, Phase, hazards
from reliafit.report._words import LEVEL
from reliafit.terms import ChangePoint, SinceFailure

ALPHA = 0.01
_SEARCHES_BY_CAUSE = 40  # a scan of each cause's rho, and starts from the corners
_SHORT_GAP = 0.1  # of the mean time between failures
_AGELESS = {"baseline": "exponential", "repair": "minimal", "pm": None}


class Wear(NamedTuple):
    """One cause's verdict. For "none", the phase is that of a model that allows for wear."""

    cause: str | None
    verdict: str
    phases: list[Phase]


class Term(NamedTuple):
    """Whether the evidence for a term is clear, and its factors or those of a stand-in."""

    clear: bool
    factors: pd.DataFrame


class Share(NamedTuple):
    """The share of age that a kind of PM removes, with its range and the test of none."""

    estimate: float
    lower: float
    upper: float
    p_value: float
    parameter: str


@dataclass
class Effects:
    """What the chosen model shows.

    `trend` is a change of rate in a log without ages. `frailty` has the variance with its range,
    by `frailty_model`. `ageing_model` is the chosen one, or else its twin with a Weibull hazard.
    """

    wear: list[Wear] = field(default_factory=list)
    hazards: list[Hazard] = field(default_factory=list)
    trend: Phase | None = None
    frailty: tuple[float, float, float] | None = None
    frailty_model: Any = None
    heterogeneous: bool = False
    terms: dict[str, Term] = field(default_factory=dict)
    pm: dict[str, Share] = field(default_factory=dict)
    pm_model: Any = None
    ageing_model: Any = None

    def has(self, term: str) -> bool:
        """Tell whether there is clear evidence of a term."""
        return term in self.terms and self.terms[term].clear

    @property
    def falls_after_repair(self) -> bool:
        """Whether repairs reset a hazard that is highest at the start."""
        early = any(each.verdict in ("falling", "bathtub") for each in self.wear)
        return (
            early
            and getattr(self.ageing_model, "repair", "minimal") != "minimal"
            and len(self.wear) == 1
        )

    @property
    def verdicts(self) -> dict[str, Any]:
        """The verdicts of an analysis."""
        shapes = {each.verdict for each in self.wear} - {"none"}
        bursts = self.has("since_failure") and is_burst(self.terms["since_failure"].factors)
        return {
            "wear": "bathtub" if len(shapes) > 1 else next(iter(shapes), "none"),
            "heterogeneity": self.heterogeneous,
            "repeat_failures": bool(bursts),
            "season": self.has("season"),
            "calendar_change": self.has("change_point") or self.trend is not None,
        }


def first_spell(factors: pd.DataFrame) -> tuple[int, pd.DataFrame]:
    """Return the side and the steps of the first clear rise, or else of the first clear fall."""
    for sign, clear in (1, factors["lower"] > 1), (-1, factors["upper"] < 1):
        runs = (clear != clear.shift()).cumsum()[clear]
        if len(runs):
            return sign, factors[clear][runs == runs.iloc[0]]
    return 0, factors[:0]


def is_burst(factors: pd.DataFrame) -> bool:
    """Tell whether the rate is clearly raised soon after a failure, and not after a lull."""
    sign, steps = first_spell(factors)
    # A log that merges close rows makes a lull in the very first steps.
    before = factors.loc[: steps.index[0]].iloc[:-1] if sign > 0 else factors
    lull = (before["stop"] - before["start"])[before["factor"] < 1].sum()
    return bool(sign > 0 and lull <= 0.2 * steps["stop"].iloc[-1])


def variant(model: Any, sample: Sample, **changes: Any) -> Any:
    """Return a virtual age model refitted with other settings, but its knots and date; or None."""
    other = clone(model).set_params(baseline=model.baseline_, terms=model.terms_ or None)
    other = without_needless_past(other.set_params(**changes), sample.histories)
    return run_trial("", other, sample, None).estimator


def _statistic(larger: Any, smaller: Any) -> float:
    first, second = (
        getattr(each, "joint_log_likelihood_", each.log_likelihood_) for each in (larger, smaller)
    )
    return max(2.0 * float(first - second), 0.0)


def _measures_age(model: Any, sample: Sample) -> bool:
    """Tell whether the hazard is one of age, and not of the time since the log opened."""
    resets = getattr(model, "repair", "minimal") != "minimal" or (
        getattr(model, "pm", None) is not None and model.pm_kinds_
    )
    return bool(sample.histories.age_known or resets)


def _test_wear(found: Effects, model: Any, sample: Sample) -> None:
    ages, p_value = not is_virtual_age(model) or model.baseline_.flat != {}, 0.0
    if ages and is_virtual_age(model) and (null := variant(model, sample, **_AGELESS)) is not None:
        p_value = stats.chi2.sf(_statistic(model, null), max(model.n_params_ - null.n_params_, 1.0))
    found.hazards, found.ageing_model = hazards(model), model if ages else None
    own = found.hazards
    if not ages and sample.histories.age_known:
        found.ageing_model = variant(model, sample, baseline="weibull")
        own = [] if found.ageing_model is None else hazards(found.ageing_model)
    for hazard in own:
        verdict, phases = hazard.course()
        tested = is_virtual_age(model) and len(own) == 1
        # The test of all causes together does not say which of them changes.
        clear = (
            ages
            and p_value < ALPHA
            and (tested or verdict == "bathtub" or hazard.is_clear(phases[0]))
        )
        if _measures_age(found.ageing_model or model, sample):
            found.wear.append(
                Wear(hazard.cause, verdict, phases)
                if clear
                else Wear(hazard.cause, "none", [hazard.middle()])
            )
        elif clear:
            found.trend = hazard.middle()


def _test_frailty(found: Effects, model: Any, sample: Sample, tests: pd.DataFrame) -> None:
    own = model if "frailty_variance" in model.params_ else None
    if own is None and is_virtual_age(model) and len(sample.histories) >= LEAST_FOR_GAMMA:
        own = variant(model, sample, frailty="gamma")
    if own is None:
        return
    result, variance = own.result_, float(own.params_["frailty_variance"])
    if result.is_bayesian:
        lower, upper = own.confidence_interval(LEVEL).loc["frailty_variance"]
        clear = variance > 2.33 * own.stderr_["frailty_variance"]
    else:
        lower, upper = _interval(own, "frailty_variance")
        p_value = (
            tests["p_value"].get("frailty")
            if is_virtual_age(model)
            else 0.5 * stats.chi2.sf(2.0 * result.profile("frailty_variance")(0.0), 1)
        )
        clear = own is model and p_value is not None and p_value < ALPHA
    found.frailty, found.frailty_model, found.heterogeneous = (
        (variance, float(lower), float(upper)),
        own,
        bool(clear),
    )


def searches_per_refit(model: Any) -> int:
    """Return about how many local searches a refit takes, where that sets its cost."""
    several_maxima = getattr(model, "by_cause", False) and not model.result_.estimate.unimodal
    return _SEARCHES_BY_CAUSE if several_maxima else 1


def is_slow(model: Any) -> bool:
    """Tell whether a model takes too long to refit for a profile."""
    n_events = len(model.result_.training.histories.events.time)
    work = n_events * (1 + len(model.params_) / 4) * searches_per_refit(model)
    return hasattr(model, "monte_carlo_error_") or work > 20_000


def _interval(model: Any, name: str) -> tuple[float, float]:
    """Return the profile interval of a rho or a variance, or a stand-in that needs fewer refits."""
    result, z, value = model.result_, normal_quantile(LEVEL), float(model.params_[name])
    if not is_slow(model):
        return result.interval(name, z, "profile")  # type: ignore[no-any-return]
    most = result.space[name].upper
    if math.isfinite(error := model.stderr_[name]):
        return max(value - z * error, 0.0), min(value + z * error, most)
    # On a bound, the profile falls at least linearly, so one point of it gives a safe limit.
    step = 0.1 if value < most else -0.1
    ratio = 0.5 * z**2 / max(result.profile(name)(value + step), 1e-9)
    limit = float(np.clip(value + step * max(ratio, math.sqrt(ratio)), 0.0, most))
    return min(value, limit), max(value, limit)


def _stand_ins(sample: Sample) -> list[Any]:
    """Return terms with few steps, whose intervals bound an effect that was missed."""
    h = sample.histories
    terms: list[Any] = []
    if h.periods is None and (h.n_failures > 1).any():
        gaps = h.exposure[h.n_failures > 1].sum() / h.n_failures[h.n_failures > 1].sum()
        terms.append(SinceFailure([_SHORT_GAP * gaps]))
    if h.calendar is not None and not is_large(h):
        first, last = period(h)
        terms.append(ChangePoint(str(first + (last - first) // 2)))
    return terms


def _test_terms(found: Effects, model: Any, sample: Sample, tests: pd.DataFrame) -> None:
    for term in model.terms_:
        factors = model.term_factors(term.name, LEVEL)
        if term.name == "since_failure":
            # Steps within the log's resolution show only that failures share a time.
            resolved = factors[factors["stop"] > (sample.histories.resolution or 0.0)]
            factors = factors if len(resolved) < 3 else resolved.reset_index(drop=True)
            factors.loc[0, "start"] = 0.0
        found.terms[term.name] = Term(tests["p_value"][term.name] < ALPHA, factors)
    # A hazard that falls after each repair says all that there is to say of repeat failures.
    known = [*found.terms, *["since_failure"] * found.falls_after_repair]
    for term in (each for each in _stand_ins(sample) if each.name not in known):
        rough = {"n_particles": min(model.n_particles, 16)}
        if (other := variant(model, sample, terms=[*model.terms_, term], **rough)) is not None:
            found.terms[term.name] = Term(False, other.term_factors(term.name, LEVEL))
    # A season's penalty shrinks its band with its steps, so the limit comes from the counts.
    h = sample.histories
    if "season" not in known and affords_season(h) and not is_large(h):
        found.terms["season"] = Term(
            False, pd.DataFrame({"upper": [busiest_quarter(model, LEVEL)]})
        )


def _test_pm(found: Effects, model: Any, sample: Sample) -> None:
    """Estimate each frequent kind's effect on age, and test that it has none."""
    h, pm = sample.histories, pm_by_kind(sample.histories)
    if (
        pm is None
        or found.ageing_model is None
        or not (h.age_known or _measures_age(model, sample))
    ):
        return
    own = found.ageing_model
    own = own if own.pm == pm else variant(own, sample, pm=pm)
    if own is None:
        return
    found.pm_model, kinds = (
        own,
        [k for k, e in pm.items() if e != "minimal"] if isinstance(pm, dict) else [None],
    )
    for kind in kinds:
        stem = "pm_rho" if kind is None else f"pm_{kind}_rho"
        names = [stem + suffix for suffix in [f"_{cause}" for cause in own.causes_] or [""]]
        if (null := variant(own, sample, fixed=dict.fromkeys(names, 0.0))) is None:
            continue
        # No effect lies on the boundary, where half of the estimates end up.
        p_value = 0.5 * stats.chi2.sf(_statistic(own, null), len(names))
        name = max(names, key=own.params_.__getitem__)
        lower, upper = _interval(own, name)
        label = kind or (own.pm_kinds_[0] if len(own.pm_kinds_) == 1 else "")
        found.pm[label] = Share(float(own.params_[name]), lower, upper, float(p_value), stem)


def find_effects(model: Any, sample: Sample) -> Effects:
    """Test each effect at 1%, by the likelihood ratio within the model."""
    found, general = Effects(), is_virtual_age(model)
    with collecting(), np.errstate(all="ignore"):  # An effect of 0 is an answer here, not a fault.
        tests = (
            model.likelihood_ratio_tests()
            if general and (model.frailty or model.terms_)
            else pd.DataFrame({"p_value": []})
        )
        _test_wear(found, model, sample)
        _test_frailty(found, model, sample, tests)
        if general:
            _test_terms(found, model, sample, tests)
            _test_pm(found, model, sample)
    return found
