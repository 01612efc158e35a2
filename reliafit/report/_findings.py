"""Say in plain sentences what the comparison and the best model show, and no more."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reliafit.evaluation._candidates import CONSTANT_RATE

LEVEL = 0.95
_DECISIVE_AIC = 10.0

# By baseline: the parameter that sets the hazard's direction, and its value for a flat hazard.
_AGEING = {"weibull": ("shape", 1.0), "log_linear": ("slope", 0.0)}
_EFFECT_WORDS = {
    None: "no effect",
    "minimal": "as bad as old",
    "perfect": "as good as new",
    "ara1": "partial rejuvenation",
    "ara_inf": "partial rejuvenation",
    "qr": "a restart at another pace",
}
_HETEROGENEITY = " Some systems being worse than others would look much the same."
_BACKFIRES = (
    " As the failure rate falls with age here, that is no benefit: failures are more likely "
    "just afterwards."
)


class Finding(NamedTuple):
    """A few sentences on one topic."""

    topic: str
    text: str


@dataclass(frozen=True)
class Evidence:
    """What findings rest on: the tables of an `Analysis`, and the fitted candidates by name."""

    comparison: pd.DataFrame
    parameters: pd.DataFrame
    models: Mapping[str, Any]
    n_systems: int

    @property
    def best(self) -> Any:
        """The best model."""
        return self.models[self.comparison.index[0]]

    @property
    def rivals(self) -> list[str]:
        """The names of the other candidates that held-out scores cannot tell from the best."""
        others = self.comparison.iloc[1:]
        return list(others.index[others["close"]])

    @property
    def contenders(self) -> list[str]:
        """The rivals that the likelihood does not rule out either.

        Held-out scores from a few systems are too noisy to reject even a hopeless model.
        """
        excess = self.comparison["aic"] - self.comparison["aic"].iloc[0]
        return [name for name in self.rivals if not excess[name] > _DECISIVE_AIC]

    @property
    def alone(self) -> bool:
        """Whether the best model had nothing to be compared with."""
        return bool(self.comparison["error"].isna().sum() == 1)

    def estimate(self, name: str) -> list[float]:
        """Return a parameter's estimate and the two ends of its interval."""
        return [self.parameters[column][name] for column in ("estimate", "lower", "upper")]

    def side(self, name: str, value: float) -> int:
        """Return +1 or -1 if a parameter's interval is all above or below ``value``, else 0."""
        _, lower, upper = self.estimate(name)
        return int(lower > value) - int(upper < value)

    @property
    def ageing(self) -> int | None:
        """The hazard's direction as by `side`, or None if it has no single direction."""
        if self.best.baseline == "exponential":
            return 0
        return self.side(*_AGEING[self.best.baseline]) if self.best.baseline in _AGEING else None

    def quote(self, name: str, label: str | None = None) -> str:
        """Return a parameter's estimate and interval in words."""
        return _quote(label or name, *self.estimate(name))


def findings(evidence: Evidence) -> tuple[Finding, ...]:
    """Return the findings, most important first."""
    return (
        Finding("Model", _choice(evidence)),
        Finding("Wear", _wear(evidence)),
        Finding("Repairs", _repairs(evidence)),
        *_maintenance(evidence),
        *_covariates(evidence),
    )


def _quote(label: str, estimate: float, lower: float, upper: float) -> str:
    if np.isnan(lower) or np.isnan(upper):
        return f"{label} {estimate:.3g}, with no usable interval"
    return f"{label} {estimate:.3g}, {LEVEL:.0%} interval {lower:.3g} to {upper:.3g}"


def _share(rho: float) -> str:
    return {"0%": "next to none", "100%": "nearly all"}.get(f"{rho:.0%}", f"{rho:.0%}")


def _listed(items: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _choice(evidence: Evidence) -> str:
    best, rivals = evidence.comparison.index[0], evidence.rivals
    if evidence.alone:
        return (
            f'Only "{best}" could be assessed: the other models need more failures, or fewer '
            "covariates, than this log has."
        )
    text = f'"{best}" has the best held-out scores'
    if not rivals:
        return f"{text}, clearly ahead of the other candidates."
    text += f", but they cannot tell it from {len(rivals)} of the other candidates"
    sizes = evidence.comparison["n_params"]
    simpler = sizes[rivals][sizes[rivals] < sizes[best]].sort_values(kind="stable")
    if len(simpler):
        text += ", such as the simpler " + _listed([f'"{name}"' for name in simpler.index[:3]])
    return f"{text}."


def _wear(evidence: Evidence) -> str:
    model = evidence.best
    if evidence.alone:
        return "Wear cannot be judged from this log."
    if model.baseline == "exponential":
        return (
            "No evidence of wear: no model with ageing predicts better than a constant failure "
            "rate. Mild wear could go unseen in a log of this size."
        )
    lookalike = _HETEROGENEITY if evidence.n_systems > 1 and model.repair != "minimal" else ""
    if evidence.ageing is None:
        return (
            f"The best model shows no steady wear: its {model.baseline} failure rate peaks some "
            f"time after a repair, then falls.{lookalike}{_tentative(evidence)}"
        )
    quote = evidence.quote(_AGEING[model.baseline][0])
    if evidence.ageing == 0:
        span = "with age" if model.repair == "minimal" else "between repairs"
        return f"No clear evidence that the failure rate rises or falls {span} ({quote})."

    direction = "rises" if evidence.ageing > 0 else "falls"
    verb = f"appears to {direction[:-1]}" if CONSTANT_RATE in evidence.contenders else direction
    if model.repair != "minimal":
        text = (
            f"Between repairs, the failure rate {verb} with age ({quote}). This describes ageing "
            "from one repair to the next, and does not by itself show a long-run trend."
        )
    elif model.pm is not None and len(model.pm_kinds_):
        text = f"Between preventive maintenances, the failure rate {verb} with age ({quote})."
    else:
        text = f"The failure rate {verb} with age ({quote})."
    return text + (lookalike if evidence.ageing < 0 else "") + _tentative(evidence)


def _tentative(evidence: Evidence) -> str:
    if CONSTANT_RATE in evidence.contenders:
        return " Treat it as tentative: a constant rate is not clearly worse at predicting."
    return ""


def _repairs(evidence: Evidence) -> str:
    effect = evidence.best.repair
    if evidence.alone:
        return "Repair quality cannot be judged from this log."
    if effect == "qr":
        text = _quasi_renewal(evidence)
    elif evidence.ageing == 0:
        return "Repair quality cannot be judged: without clear ageing, there is nothing to undo."
    else:
        text = _effect(evidence, "a repair", effect, "repair_rho")
    return text + _alternatives(evidence, "repair")


def _quasi_renewal(evidence: Evidence) -> str:
    quote, side = evidence.quote("repair_ratio", "ratio"), evidence.side("repair_ratio", 1.0)
    if side == 0:
        return f"Times between failures show no clear change from repair to repair ({quote})."
    change = "longer" if side > 0 else "shorter"
    text = f"In the best model, times between failures get {change} with each repair ({quote})."
    if side < 0 and evidence.n_systems > 1:
        text += " Wear that repairs leave, or differences between systems, can also cause this."
    return text


def _effect(evidence: Evidence, subject: str, effect: str | None, rho: str) -> str:
    if effect in (None, "minimal"):
        return f"In the best model, {subject} leaves the system as it was (as bad as old)."
    backfires = _BACKFIRES if evidence.ageing == -1 else ""
    if effect == "perfect":
        return f"In the best model, {subject} returns the system to age 0 (as new).{backfires}"

    age = "the age gained since the last maintenance" if effect == "ara1" else "the system's age"
    text = f"In the best model, {subject} removes {_share(evidence.estimate(rho)[0])} of {age} "
    text += f"({evidence.quote(rho, 'rho')})."
    open_ends = [
        words
        for words, excluded in [
            ("no effect", evidence.side(rho, 1e-6) > 0),
            ("removing all of it", evidence.side(rho, 1 - 1e-6) < 0),
        ]
        if not excluded
    ]
    if open_ends:
        text += f" The interval does not rule out {_listed(open_ends)}."
    return text + (backfires if evidence.side(rho, 1e-6) > 0 else "")


def _alternatives(evidence: Evidence, role: str) -> str:
    """Name the other effects of repair or PM that some close candidate assumes."""

    def words(model: Any) -> str:
        effect = getattr(model, role)
        return _EFFECT_WORDS["ara_inf" if isinstance(effect, dict) else effect]

    others = dict.fromkeys(
        words(evidence.models[name]) for name in evidence.contenders if name != CONSTANT_RATE
    )
    others.pop(words(evidence.best), None)
    if not others:
        return _tentative(evidence)
    quoted = _listed([f'"{phrase}"' for phrase in others])
    return f" Models that assume {quoted} are not clearly worse, so this is not settled."


def _maintenance(evidence: Evidence) -> Iterator[Finding]:
    kinds = {kind for model in evidence.models.values() for kind in model.pm_kinds_}
    if not kinds:
        return
    pm = evidence.best.pm
    if evidence.ageing == 0:
        yield Finding("PM", "Without clear ageing, the effect of PM cannot be judged.")
        return
    if isinstance(pm, dict):
        parts = [
            _effect(evidence, f'PM of kind "{kind}"', effect, f"pm_{kind}_rho")
            if effect != "minimal"
            else f'PM of kind "{kind}" is too rare to judge.'
            for kind, effect in pm.items()
        ]
    else:
        parts = [_effect(evidence, "preventive maintenance", pm, "pm_rho")]
    yield Finding("PM", " ".join(parts) + _alternatives(evidence, "pm"))


def _covariates(evidence: Evidence) -> Iterator[Finding]:
    names = [name for name in evidence.parameters.index if name.startswith("coef_")]
    if not names:
        return
    sentences = []
    for name in (name for name in names if evidence.side(name, 0.0)):
        with np.errstate(over="ignore"):
            ratios = np.exp(evidence.estimate(name))
        direction = "higher" if evidence.side(name, 0.0) > 0 else "lower"
        sentences.append(
            f"{name.removeprefix('coef_')} goes with a {direction} failure rate "
            f"({_quote('rate ratio per unit', *ratios)})."
        )
    unclear = [name.removeprefix("coef_") for name in names if not evidence.side(name, 0.0)]
    if unclear:
        sentences.append(f"No clear link with {_listed(unclear)}.")
    yield Finding("Covariates", " ".join(sentences))
