"""The advice on PM and on replacement, over all the models and draws that fit the log."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from reliafit._arrays import Floats
from reliafit._warnings import collecting, warn
from reliafit.evaluation._candidates import is_virtual_age
from reliafit.exceptions import DataWarning
from reliafit.planning import PMOptimum, optimize_pm
from reliafit.planning._outcome import bounds
from reliafit.planning._scenarios import Scenarios, cheapest
from reliafit.planning._search import near_best
from reliafit.policies import Periodic
from reliafit.report._choice import Choice
from reliafit.report._effects import ALPHA, Effects, Share, variant
from reliafit.report._wear_findings import bounded
from reliafit.simulation.practice import fleet_practice, tried_intervals

LEVEL = 0.9
_OPEN = 0.25  # With more than this chance that PM pays, the log cannot tell that it does not.
_LEAST_SAVING = 0.01
# The shares of age that a doubtful PM might undo, and their prior: half of it is on none.
_SHARES = {0.0: 0.5, 0.05: 0.04, 0.12: 0.05, 0.25: 0.08, 0.5: 0.15, 0.9: 0.18}
STATED = "pm"


@dataclass(frozen=True)
class KindAdvice:
    """What to do about one kind of PM.

    Attributes
    ----------
    kind : str
        Its name in the log.
    action : {"schedule", "drop", "keep"}
        Do it at `interval`; do not do it; or go on as at present, since the log cannot tell.
    interval, present : float
        The advised and the present interval. Infinity stands for none.
    near_best : tuple of float
        The shortest and the longest interval that cost within 5% of the least.
    p_pays : float
        The chance that it pays at some interval; for one with no clear effect, at the present one.
    untried : bool
        Whether the interval lies outside those in the log.
    """

    kind: str
    action: str
    interval: float
    present: float
    near_best: tuple[float, float]
    p_pays: float
    untried: bool = False


@dataclass(frozen=True)
class Advice:
    """The PM with the least expected cost, and the model and costs that it rests on.

    Attributes
    ----------
    model : str
        The chosen model. Those that fit about as well count too.
    failure_cost, pm_cost : float
        The costs.
    optimum : PMOptimum
        The costs by interval of the kind of PM that matters most.
    kinds : tuple of KindAdvice
        The advice on each kind.
    plan : tuple of Periodic
        All of the PM to do, for `forecast`.
    saving, saving_lower, saving_upper : float
        The share of the present cost that the plan saves, and its 90% interval.
    p_saves : float
        The chance that it saves anything.
    """

    model: str
    failure_cost: float
    pm_cost: float
    optimum: PMOptimum
    kinds: tuple[KindAdvice, ...] = ()
    plan: tuple[Periodic, ...] = ()
    saving: float = 0.0
    saving_lower: float = 0.0
    saving_upper: float = 0.0
    p_saves: float = 0.0


class _Problem(NamedTuple):
    choice: Choice
    costs: tuple[float, float]
    effect: Any
    seed: int

    def scenarios(self, weighted: list[tuple[Any, float]]) -> Scenarios:
        """Draw scenarios for a life as long as the oldest system's, as far as anything is known."""
        h = self.choice.sample.histories
        life = float(h.end.max())
        per_life = life * h.n_failures.sum() / h.exposure.sum()
        return Scenarios.of(
            weighted, self.effect, np.random.default_rng(self.seed), *self.costs, life, per_life
        )


def _optimum(
    scenarios: Scenarios, others: dict[str, float], kind: str, label: str | None
) -> PMOptimum:
    """Return the interval with the least mean cost over the scenarios."""
    intervals, rates = scenarios.scan(others, kind)
    mean = rates.mean(axis=0)
    best = cheapest(intervals, mean) if mean.min() < (1.0 - _LEAST_SAVING) * mean[-1] else math.inf
    pays = rates.min(axis=1) < (1.0 - _LEAST_SAVING) * rates[:, -1]
    optima = np.where(pays, [cheapest(intervals, row) for row in rates], math.inf)
    (lower, upper), cost = (
        bounds(optima, LEVEL),
        float(mean.min() if math.isfinite(best) else mean[-1]),
    )
    curve = pd.DataFrame(
        bounds(rates[:, :-1], LEVEL), pd.Index(intervals, name="interval"), ["lower", "upper"]
    )
    curve.insert(0, "cost_rate", mean[:-1])
    return PMOptimum(
        interval=best,
        plan=Periodic(best, label) if math.isfinite(best) else None,
        cost_rate=cost,
        no_pm_cost_rate=float(mean[-1]),
        saving=1.0 - cost / mean[-1] if mean[-1] > 0 else 0.0,
        lower=float(min(lower, best)),
        upper=float(max(upper, best)),
        p_pays=float(pays.mean()),
        curve=curve,
        horizon=scenarios.life,
        level=LEVEL,
        near_best=near_best(intervals, mean[:-1], best, cost),
    )


def _doubtful_models(problem: _Problem, model: Any, share: Share) -> list[tuple[Any, float]]:
    """Return the model refitted with a PM's effect held at several values, by their posterior."""
    names = [
        share.parameter + suffix for suffix in [f"_{cause}" for cause in model.causes_] or [""]
    ]
    fits = {
        rho: variant(model, problem.choice.sample, fixed=dict.fromkeys(names, rho))
        for rho in _SHARES
        if rho <= 2.0 * share.upper + 0.05
    }
    fits = {rho: fit for rho, fit in fits.items() if fit is not None} or {0.0: model}
    logs = [
        math.log(_SHARES[rho]) + getattr(fit, "joint_log_likelihood_", fit.log_likelihood_)
        for rho, fit in fits.items()
    ]
    return list(zip(fits.values(), special.softmax(logs), strict=True))


def _savings(rates: Floats) -> dict[str, float]:
    """Return the saving of the second column over the first."""
    shares = 1.0 - rates[:, 1] / np.maximum(rates[:, 0], 1e-300)
    lower, upper = bounds(shares, LEVEL)
    saving = 1.0 - rates[:, 1].mean() / max(rates[:, 0].mean(), 1e-300)
    return {
        "saving": float(saving),
        "saving_lower": float(min(lower, saving)),
        "saving_upper": float(max(upper, saving)),
        "p_saves": float(np.mean(shares > 0.0)),
    }


def _stated_advice(problem: _Problem, effects: Effects) -> Advice:
    """Advise on one PM whose effect the user has stated."""
    choice, h = problem.choice, problem.choice.sample.histories
    scenarios = problem.scenarios(choice.about_as_good([effects.ageing_model]))
    found, wears = (
        _optimum(scenarios, {}, STATED, None),
        effects.verdicts["wear"] in ("rising", "bathtub"),
    )
    present = (
        1.0 / sum(1.0 / each.interval for each in practice.values())
        if (practice := fleet_practice(h))
        else math.inf
    )
    if found.plan is not None and not wears and getattr(choice.best, "repair", "") != "qr":
        # What the verdicts do not find is no ground for a schedule.
        found = replace(
            found,
            interval=math.inf,
            plan=None,
            cost_rate=found.no_pm_cost_rate,
            saving=0.0,
            upper=math.inf,
            near_best=(math.inf, math.inf),
        )
    ruled_out = all(bounded(1.0, each.phases[0].ratio[2]) for each in effects.wear if each.phases)
    least = _OPEN
    if not (wears or ruled_out) and effects.ageing_model not in (None, choice.best):
        # Only a model that may age can say whether the log rules out that PM pays.
        ageing = _optimum(problem.scenarios([(effects.ageing_model, 1.0)]), {}, STATED, None)
        found = replace(found, p_pays=max(found.p_pays, ageing.p_pays))
        least = 1.0 - LEVEL
    action = "schedule" if found.plan else "keep" if found.p_pays > least else "drop"
    interval = present if action == "keep" else found.interval
    kind = KindAdvice(
        STATED,
        action,
        interval,
        present,
        found.near_best,
        found.p_pays,
        action == "schedule"
        and not any(
            low <= interval <= high for low, high in (tried_intervals(h, kind) for kind in practice)
        ),
    )
    savings = _savings(scenarios.cost_rates([{STATED: present}, {STATED: interval}]))
    return Advice(
        choice.name,
        *problem.costs,
        found,
        (kind,),
        (Periodic(interval),) if math.isfinite(interval) else (),
        **savings,
    )


def _recorded_advice(problem: _Problem, effects: Effects) -> Advice:
    """Advise on each kind of PM in the log, by its estimated effect."""
    choice, h, model = problem.choice, problem.choice.sample.histories, effects.pm_model
    practice = fleet_practice(h)
    shares = {
        kind or max(practice, key=lambda each: -practice[each].interval): share
        for kind, share in effects.pm.items()
    }
    shares = {kind: share for kind, share in shares.items() if kind in practice}
    present = {kind: practice[kind].interval for kind in shares}
    clear = [
        kind
        for kind, share in shares.items()
        if share.p_value < ALPHA and effects.verdicts["wear"] != "none"
    ]
    plan, kinds, optima = dict(present), {}, {}
    pool = [
        each
        for each in choice.about_as_good([model])
        if each[0].pm is not None and (len(shares) == 1 or each[0].pm == model.pm)
    ]
    scenarios = problem.scenarios(pool or [(model, 1.0)]) if clear else None
    for kind in (each for each in shares if each not in clear):
        doubtful = problem.scenarios(_doubtful_models(problem, model, shares[kind]))
        rates = doubtful.cost_rates([plan, plan | {kind: math.inf}])
        p_pays, scenarios = float(np.mean(rates[:, 0] < rates[:, 1])), scenarios or doubtful
        plan[kind] = present[kind] if p_pays > _OPEN else math.inf
        kinds[kind] = KindAdvice(
            kind,
            "keep" if p_pays > _OPEN else "drop",
            plan[kind],
            present[kind],
            (plan[kind],) * 2,
            p_pays,
        )
    assert scenarios is not None
    # Each kind's best interval depends on the others', so several kinds get a second round.
    for kind in sorted(clear, key=lambda each: -shares[each].estimate) * min(len(clear), 2):
        optima[kind] = found = _optimum(scenarios, plan, kind, kind)
        plan[kind], (low, high) = found.interval, tried_intervals(h, kind)
        untried = found.plan is not None and not low <= found.interval <= high
        kinds[kind] = KindAdvice(
            kind,
            "schedule" if found.plan else "drop",
            found.interval,
            present[kind],
            found.near_best,
            found.p_pays,
            untried,
        )
    if not optima:
        kind = next(iter(shares))
        found, kept = _optimum(scenarios, plan, kind, kind), math.isfinite(plan[kind])
        cost = float(scenarios.cost_rates([plan]).mean())
        optima[kind] = replace(
            found,
            interval=plan[kind],
            plan=Periodic(plan[kind], kind) if kept else None,
            cost_rate=cost,
            saving=1.0 - cost / found.no_pm_cost_rate if kept else 0.0,
            lower=min(found.lower, plan[kind]),
            upper=max(found.upper, plan[kind]),
            near_best=(plan[kind],) * 2,
        )
    policies = tuple(
        Periodic(interval, kind) for kind, interval in plan.items() if math.isfinite(interval)
    )
    main = max(optima.values(), key=lambda each: each.saving)
    ordered = tuple(sorted(kinds.values(), key=lambda each: each.action != "schedule"))
    return Advice(
        choice.name,
        *problem.costs,
        main,
        ordered,
        policies,
        **_savings(scenarios.cost_rates([present, plan])),
    )


def advise(
    choice: Choice, effects: Effects, costs: tuple[float, float], pm_effect: Any, seed: int
) -> Advice | str:
    """Return the advice on PM, or the reason why there is none."""
    h, problem = choice.sample.histories, _Problem(choice, costs, pm_effect, seed)
    if not h.age_known and effects.verdicts["wear"] == "none":
        return (
            "No PM interval can be advised: the log shows nothing that builds up between repairs, "
            "and "
            "does not say how old the systems are. Give their in-service dates with --in-service "
            "(in_service= in Python)."
        )
    if pm_effect is None and not fleet_practice(h):
        return (
            "The log holds no PM, so its effect is unknown. State it with --pm-effect perfect "
            "(pm_effect= in Python) to get an interval."
        )
    if pm_effect is None and not effects.pm:
        return (
            "The chosen model does not measure what PM does. State it with --pm-effect perfect "
            "(pm_effect= in Python) to get an interval."
        )
    if pm_effect not in (None, "perfect") and not is_virtual_age(choice.best):
        return (
            "The chosen model can weigh only PM that makes a system new. Give --pm-effect perfect "
            "(pm_effect= in Python)."
        )
    with collecting(), np.errstate(all="ignore"):  # The fit has raised its warnings already.
        return (
            _recorded_advice(problem, effects)
            if pm_effect is None
            else _stated_advice(problem, effects)
        )


def advise_replacement(
    choice: Choice, effects: Effects, costs: tuple[float, float], seed: int
) -> PMOptimum | str:
    """Return the cheaper of replacement by age and by failures, with PM as now; or why none."""
    h, model = choice.sample.histories, choice.best
    if not h.age_known:
        return (
            "No time to replace can be advised, because the log does not say how old the systems "
            "are."
        )
    if (
        effects.verdicts["wear"] not in ("rising", "bathtub")
        and not effects.heterogeneous
        and getattr(model, "repair", "") != "qr"
    ):
        return (
            "Repair rather than replace: the log shows nothing that would make a new system fail "
            "less than an old one."
        )
    others = (
        [Periodic(each.interval, kind) for kind, each in fleet_practice(h).items()]
        if model.process_.knows_pm
        else []
    )
    found = []
    # A count of failures means little where the early ones were not logged.
    for rule in ["age"] + ["failures"] * (not h.entry.any()):
        try:
            with collecting() as caught:
                best = optimize_pm(
                    model,
                    *costs,
                    replace=rule,
                    other_pm=others,
                    n_paths=1024,
                    n_draws=16,
                    random_state=seed,
                )
            found.append((best, caught))
        except ValueError as error:
            warn(f"Replacement by {rule} could not be weighed. {error}", DataWarning)
    if not found:
        return "No time to replace could be found; see the warnings."
    best, caught = min(found, key=lambda each: each[0].cost_rate)
    for category, message in caught:
        warn(message, category)
    return best
