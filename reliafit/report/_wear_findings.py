"""Sentences on wear, and on what repairs and PM do about it."""

from collections.abc import Iterator
from typing import Any

from reliafit.data._period import start_together
from reliafit.evaluation._candidates import MASKED, has_unseen_past, is_virtual_age
from reliafit.report._choice import Choice
from reliafit.report._effects import ALPHA, Effects, Share, Wear
from reliafit.report._hazard import Phase
from reliafit.report._words import LEVEL, Finding, Words, figure, percent, times

_NARROW = 1.5  # A range of factors within this of 1 is evidence of no effect that matters.
_SMALL_SHARE = 0.25


def bounded(lower: float, upper: float) -> bool:
    """Tell whether a range of factors rules out any large effect."""
    return lower > 1.0 / _NARROW and upper < _NARROW


def _clock(model: Any) -> str:
    """Say what the ages in a sentence count from."""
    repair, pm = getattr(model, "repair", "minimal"), getattr(model, "pm", None)
    pm = pm if model.pm_kinds_ else None
    if repair == "minimal" and pm is None:
        return "of age"
    if repair == "perfect" and pm is None:
        return "after a repair"
    return "after PM" if repair == "minimal" and pm == "perfect" else "of effective age"


def _change(phase: Phase, clock: str, words: Words) -> str:
    return (
        f"at {words.length(phase.stop)} {clock} it is {times(phase.ratio)} what it is at "
        f"{words.length(phase.start)}"
    )


def _wear(wear: Wear, clock: str, words: Words) -> str:
    rate = "The failure rate" + ("" if wear.cause is None else f' from "{wear.cause}"')
    changes = [_change(phase, clock, words) for phase in wear.phases]
    if wear.verdict == "bathtub":
        return (
            f"{rate} falls, then rises with age, as in a bathtub curve: {changes[0]}, and "
            f"{changes[1]}."
        )
    if wear.verdict != "none":
        return f"{rate} {'rises' if wear.verdict == 'rising' else 'falls'} with age: {changes[0]}."
    phase = wear.phases[0]
    _, lower, upper = phase.ratio
    ages = f"from {words.lengths(phase.start, phase.stop)} {clock}"
    if lower > 1.0 or upper < 1.0:
        hint = f"{rate} may {'rise' if lower > 1.0 else 'fall'} with age"
        return f"{hint}, but the evidence is too weak to act on: {changes[0]}."
    if bounded(lower, upper):
        return (
            f"{rate} stays about the same at every age. The log rules out a rise of more than "
            f"{percent(max(upper - 1, 0.01))} {ages}."
        )
    return (
        f"{rate} shows no clear change with age, but the log cannot rule one out: {ages}, it could "
        f"be multiplied by anything from {figure(lower)} to {figure(upper)}."
    )


def _cannot_tell_repair(choice: Choice) -> bool:
    """Tell whether models that fit about as well disagree on what a repair does."""
    model = choice.best
    if any(
        other.repair != model.repair
        and other.baseline_.flat != {}
        and {other.repair, model.repair} <= {"minimal", "perfect"}
        for other, _ in choice.about_as_good()
    ):
        return True
    names = [name for name in model.params_.index if name.startswith("repair_rho")]
    return any(not model.stderr_[name] < 0.15 for name in names if 0 < model.params_[name] < 1)


def wear_findings(choice: Choice, effects: Effects, words: Words) -> Iterator[Finding]:
    """Yield how the failure rate changes with age, and what repairs and PM do."""
    h, ages = choice.sample.histories, effects.verdicts["wear"] != "none"
    if not h.age_known and not ages:
        yield Finding("Failure rate", _without_ages(effects, words))
    elif not effects.wear:
        yield Finding("Wear", "Wear cannot be judged from so few failures.")
    else:
        clock = _clock(effects.ageing_model)
        text = " ".join(_wear(each, clock, words) for each in effects.wear)
        text = (
            text.replace("The failure rate", "A component's failure rate")
            if choice.name == MASKED
            else text
        )
        text += " Effective age is the age that is left after what repairs and PM have undone." * (
            clock == "of effective age"
        )
        if ages and clock == "of age" and start_together(h):
            text += (
                " The systems started together, so a gradual change in how they are used would "
                "look the same."
            )
        elif ages and clock == "of age" and has_unseen_past(h):
            text += (
                " The log opens late, so it cannot tell wear that repairs leave behind from "
                "differences between older and newer systems."
            )
        yield Finding("Wear", text)
    yield Finding("Repairs", _repairs(choice, effects))
    if h.events.is_pm.any():
        parts = (
            [_pm(kind, share, len(effects.pm) > 1) for kind, share in effects.pm.items()]
            if ages
            else []
        )
        nothing = "The log shows no wear for PM to undo, so it cannot measure what PM does."
        yield Finding(
            "PM",
            " ".join(parts)
            or (nothing if not ages else "The chosen model does not measure what PM does."),
        )


def _without_ages(effects: Effects, words: Words) -> str:
    if (trend := effects.trend) is None:
        return (
            "The log does not say how old the systems are. It shows no steady trend since it "
            "opened, and no build-up of failures from one repair to the next."
        )
    return (
        "Since the log opened, the failure rate has "
        f"{'risen' if trend.ratio[0] > 1 else 'fallen'}: "
        f"{_change(trend, 'into the log', words)}. The log does not say how old the systems are, "
        "so "
        "it cannot show why: a change in use or in record keeping would look the same."
    )


def _repairs(choice: Choice, effects: Effects) -> str:
    model, h = choice.best, choice.sample.histories
    if choice.name == MASKED:
        return (
            "Each repair is taken to replace one component with a new one, and to leave the others."
        )
    if not is_virtual_age(model):
        return "The chosen model does not measure how much a repair restores."
    if model.repair == "qr":
        ratios = (
            model.confidence_interval(LEVEL)
            .assign(estimate=model.params_)
            .filter(like="repair_ratio", axis=0)
        )
        ratio = ratios.iloc[0][["estimate", "lower", "upper"]]
        return (
            "After each repair, the time to the next failure is on average "
            f"{percent(ratio.iloc[0])} of the one before (range {percent(ratio.iloc[1])} to "
            f"{percent(ratio.iloc[2])})."
        )
    if effects.verdicts["wear"] == "none":
        return (
            "The log shows nothing that builds up for a repair to undo, so it cannot measure how "
            "much repairs restore."
        )
    if h.periods is not None or "the effect of repairs on age" in choice.left_out:
        return (
            "How much a repair restores was not measured; each is taken to leave the system as it "
            "was."
        )
    if (
        has_unseen_past(h)
        and model.repair == "minimal"
        and not any(getattr(each, "repair", "") == "ara_inf" for each in choice.models.values())
    ):
        return (
            "The log opens late, and shows no respite after a repair, so it cannot tell how much a "
            "repair restores. Each is taken to leave the system as it was."
        )
    text = {
        "minimal": "A repair leaves the system as worn as it was just before the failure.",
        "perfect": "A repair sets the clock back to the start, as if the system were new.",
    }.get(model.repair) or " ".join(
        _partial_repair(model, each) for each in effects.wear if each.verdict != "none"
    )
    if effects.verdicts["wear"] == "falling" and model.repair != "minimal":
        text += (
            " As the rate falls with age here, that is no benefit: failures are likeliest just "
            "after a repair."
        )
    if _cannot_tell_repair(choice):
        text += (
            " The log opens late, and cannot tell fast wear with good repairs from slow wear with "
            "poor ones."
            if has_unseen_past(h)
            else " The log does not settle this: other effects of repair fit about as well."
        )
    return text


def _partial_repair(model: Any, wear: Wear) -> str:
    name = "repair_rho" + ("" if wear.cause is None else f"_{wear.cause}")
    subject = "A repair" + ("" if wear.cause is None else f' of "{wear.cause}"')
    if (rho := model.params_[name]) in (0.0, 1.0) and (rho == 0.0 or model.repair != "ara1"):
        return f"{subject} undoes {'all' if rho else 'none'} of the age."
    lower, upper = model.confidence_interval(LEVEL).loc[name]
    age = "the age gained since the last one" if model.repair == "ara1" else "the age"
    return (
        f"{subject} undoes about {percent(rho)} of {age} (range {percent(lower)} to "
        f"{percent(upper)})."
    )


def pm_name(kind: str, several: bool) -> str:
    """Return what to call a kind of PM."""
    return f'PM "{kind}"' if several and kind else "PM"


def _pm(kind: str, share: Share, several: bool) -> str:
    name = pm_name(kind, several)
    if share.p_value < ALPHA:
        return (
            f"{name} undoes about {percent(share.estimate)} of the age (range "
            f"{percent(share.lower)} to {percent(share.upper)})."
        )
    if share.upper < _SMALL_SHARE:
        return (
            f"{name} does little or nothing: the log rules out that it undoes more than "
            f"{percent(max(share.upper, 0.01))} of the age."
        )
    return (
        f"{name} shows no clear effect, but the log cannot rule out that it undoes up to "
        f"{percent(share.upper)} of the age."
    )
