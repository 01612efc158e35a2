"""Sentences on wear, repairs and PM."""

from collections.abc import Iterator
from typing import Any

from reliafit.evaluation._candidates import CONSTANT_RATE
from reliafit.report._evidence import Evidence, Finding, is_extended, listed

_EFFECT_WORDS = {
    None: "no effect",
    "minimal": "as bad as old",
    "perfect": "as good as new",
    "ara1": "partial rejuvenation",
    "ara_inf": "partial rejuvenation",
    "qr": "quasi-renewal",
}
_IN_BEST = "In the best repair model"
_HETEROGENEITY = " Some systems being worse than others would look much the same."
_BACKFIRES = (
    " As the failure rate falls with age here, that is no benefit: failures are more likely "
    "just afterwards."
)


def repair_findings(evidence: Evidence) -> tuple[Finding, ...]:
    """Return what the best of the virtual age candidates shows."""
    return (
        Finding("Wear", wear(evidence)),
        Finding("Repairs", _repairs(evidence)),
        *_maintenance(evidence),
    )


def power_law_findings(evidence: Evidence, of_repairs: Evidence | None) -> tuple[Finding, ...]:
    """Return what a best model with frailty or causes shows.

    The virtual age candidates have neither, and can mistake both for an effect of repairs. So
    their estimates are not quoted.
    """
    found = [
        Finding("Wear", power_law_wear(evidence)),
        Finding(
            "Repairs",
            "The best model assumes that a repair leaves the system as it was (as bad as old), "
            f"and does not measure repair quality.{_alternatives(evidence, 'repair')}",
        ),
    ]
    if of_repairs is not None and has_pm(of_repairs):
        text = "The best model ignores PM, which does not show that PM is useless."
        found.append(Finding("PM", text + _alternatives(evidence, "pm")))
    return tuple(found)


def power_law_wear(evidence: Evidence) -> str:
    """Say how the failure rate of each cause changes with age."""
    verbs = {1: "rises with age", -1: "falls with age", 0: "shows no clear change with age"}
    shapes = {f"shape_{cause}": f' from "{cause}"' for cause in evidence.best.causes_}
    shapes = shapes or {"shape": ""}
    clauses = "; ".join(
        f"the failure rate{cause} {verbs[evidence.side(name, 1.0)]} "
        f"({evidence.quote(name, 'shape')})"
        for name, cause in shapes.items()
    )
    claims = any(evidence.side(name, 1.0) for name in shapes)
    return f"In the best model, {clauses}.{tentative(evidence) if claims else ''}"


def has_pm(evidence: Evidence) -> bool:
    """Tell whether the log holds any PM."""
    return any(model.pm_kinds_ for model in evidence.models.values())


def _share(rho: float) -> str:
    return {"0%": "next to none", "100%": "nearly all"}.get(f"{rho:.0%}", f"{rho:.0%}")


def wear(evidence: Evidence) -> str:
    """Say how the failure rate of a virtual age model changes with age."""
    model = evidence.best
    if evidence.alone:
        return "Wear cannot be judged from this log."
    if evidence.flat == {} and is_extended(model):
        return (
            "No evidence of wear: with its other effects allowed for, the best model needs no "
            "ageing. Mild wear could go unseen in a log of this size."
        )
    if evidence.flat == {}:
        return (
            "No evidence of wear from the comparison: no model with ageing predicts better than a "
            "constant failure rate. Mild wear could go unseen in a log of this size."
        )
    alike = evidence.n_systems > 1 and not getattr(model, "frailty", None)
    lookalike = _HETEROGENEITY if alike and model.repair != "minimal" else ""
    if evidence.by_cause or len(evidence.phases) > 1:
        sources = {f' from "{cause}"': own for cause, own in evidence.by_cause.items()}
        clauses = "; ".join(
            f"the failure rate{source} {_course(own)}"
            for source, own in (sources or {"": evidence}).items()
        )
        start = "In the best model" if model.repair == "minimal" else "Between repairs"
        return f"{start}, {clauses}.{tentative(evidence)}"
    if evidence.ageing is None:
        return (
            f"The best repair model shows no steady wear: its {model.baseline} failure rate peaks "
            f"some time after a repair, then falls.{lookalike}{tentative(evidence)}"
        )
    quote = evidence.quote_ageing()
    if evidence.ageing == 0:
        span = "with age" if model.repair == "minimal" else "between repairs"
        return f"No clear evidence that the failure rate rises or falls {span} ({quote})."

    direction = "rises" if evidence.ageing > 0 else "falls"
    verb = f"appears to {direction[:-1]}" if CONSTANT_RATE in evidence.equally_good else direction
    if model.repair != "minimal":
        text = (
            f"Between repairs, the failure rate {verb} with age ({quote}, in the best repair "
            "model). This describes ageing from one repair to the next, and does not by itself "
            "show a long-run trend."
        )
    elif model.pm is not None and len(model.pm_kinds_):
        text = f"Between preventive maintenances, the failure rate {verb} with age ({quote})."
    else:
        text = f"The failure rate {verb} with age ({quote})."
    return text + (lookalike if evidence.ageing < 0 else "") + tentative(evidence)


def _course(evidence: Evidence) -> str:
    if evidence.flat is None:
        return "peaks some time after a repair, then falls"
    verbs = ["rises" if side > 0 else "falls" for side, _ in evidence.phases]
    course = ", then ".join(verbs) or "shows no clear change"
    bathtub = ", as in a bathtub curve" * (verbs == ["falls", "rises"])
    return f"{course} with age{bathtub} ({evidence.quote_ageing()})"


def _ageless(evidence: Evidence) -> bool:
    return all(own.ageing == 0 for own in evidence.by_cause.values() or [evidence])


def tentative(evidence: Evidence) -> str:
    """Return a caution if a constant rate does about as well."""
    if CONSTANT_RATE in evidence.equally_good:
        return " Treat it as tentative: a constant rate is not clearly worse at predicting."
    if any(name.startswith(CONSTANT_RATE) for name in evidence.equally_good):
        return " Treat it as tentative: a model without ageing is not clearly worse at predicting."
    return ""


def _repairs(evidence: Evidence) -> str:
    effect = evidence.best.repair
    if evidence.alone:
        return "Repair quality cannot be judged from this log."
    if effect == "qr":
        parts = [f'For "{c}": {_quasi_renewal(own)}' for c, own in evidence.by_cause.items()]
        text = " ".join(parts) or _quasi_renewal(evidence)
    elif _ageless(evidence):
        return "Repair quality cannot be judged: without clear ageing, there is nothing to undo."
    else:
        text = _effect(evidence, "a repair", effect, "repair_rho")
    return text + _alternatives(evidence, "repair")


def _quasi_renewal(evidence: Evidence) -> str:
    quote, side = evidence.quote("repair_ratio", "ratio"), evidence.side("repair_ratio", 1.0)
    if side == 0:
        return f"Times between failures show no clear change from repair to repair ({quote})."
    change = "longer" if side > 0 else "shorter"
    text = (
        f"In the best repair model, times between failures get {change} with each repair ({quote})."
    )
    if side < 0 and evidence.n_systems > 1:
        text += " Wear that repairs leave, or differences between systems, can also cause this."
    return text


def _effect(evidence: Evidence, subject: str, effect: str | None, rho: str) -> str:
    if effect in (None, "minimal"):
        return f"{_IN_BEST}, {subject} leaves the system as it was (as bad as old)."
    if evidence.by_cause and not evidence.suffix:
        return " ".join(
            f'For "{cause}", there is no clear ageing to undo.'
            if own.ageing == 0
            else _effect(own, subject, effect, rho).replace(_IN_BEST, f'For "{cause}"', 1)
            for cause, own in evidence.by_cause.items()
        )
    backfires = _BACKFIRES if evidence.ageing == -1 else ""
    if effect == "perfect":
        return f"{_IN_BEST}, {subject} returns the system to age 0 (as new).{backfires}"

    age = "the age gained since the last maintenance" if effect == "ara1" else "the system's age"
    text = f"{_IN_BEST}, {subject} removes {_share(evidence.estimate(rho)[0])} of {age} "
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
        text += f" The interval does not rule out {listed(open_ends)}."
    return text + (backfires if evidence.side(rho, 1e-6) > 0 else "")


def _alternatives(evidence: Evidence, role: str) -> str:
    """Name the other effects of repair or PM that some close candidate assumes."""

    def words(model: Any) -> str:
        effect = getattr(model, role, "minimal" if role == "repair" else None)  # a power law
        return _EFFECT_WORDS["ara_inf" if isinstance(effect, dict) else effect]

    others = dict.fromkeys(
        words(evidence.models[name])
        for name in evidence.equally_good
        if not name.startswith(CONSTANT_RATE) and hasattr(evidence.models[name], role)
    )
    others.pop(words(evidence.best), None)
    if not others:
        return tentative(evidence)
    quoted = listed([f'"{phrase}"' for phrase in others])
    return f" Models that assume {quoted} are not clearly worse, so this is not settled."


def _maintenance(evidence: Evidence) -> Iterator[Finding]:
    if not has_pm(evidence):
        return
    pm = evidence.best.pm
    if _ageless(evidence):
        on_age = " on age" * any(t.name == "since_pm" for t in getattr(evidence.best, "terms_", ()))
        yield Finding("PM", f"Without clear ageing, the effect of PM{on_age} cannot be judged.")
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
