"""The models that are worth comparing on a given set of histories."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import counts_of, owners
from reliafit._warnings import collecting
from reliafit.base import RecurrentEventModel
from reliafit.base._causes import group_causes
from reliafit.data import Histories
from reliafit.data._rounding import spread
from reliafit.data._spans import elapsed
from reliafit.evaluation._season import spans_two_years
from reliafit.exceptions import DataError
from reliafit.models import (
    ImprovementFactorRegressor,
    MaskedSRPWeibull,
    PLPFrailtyDPM,
    PowerLawProcess,
    VirtualAgeCoxModel,
)
from reliafit.terms import Season, SinceFailure

CONSTANT_RATE, RECENT_RATE = "constant rate", "recent rate"
MASKED, RANDOM_PM = "masked sockets", "random PM"
BY_CAUSE = "power law by cause"
GAMMA_FRAILTY, DPM_FRAILTY = "power law, gamma frailty", "power law, DPM frailty"
FAILURES_PER_PARAMETER = 4
RARE_CAUSE = 10  # causes with fewer failures are pooled
LEAST_FOR_GAMMA, _DPM_SYSTEMS = 5, range(10, 2001)  # beyond, the chains would slow the comparison
_MOST_RANDOM_EVENTS = 400  # likewise for the integration over random maintenance effects
_MIN_EVENTS_PER_PM_KIND, _MOST_KINDS = 5, 4
_RARE_SHARE = 0.05  # Causes with a smaller share of the failures are pooled.
_MOST_MONTHS = 200_000
_MANY_FAILURES, _MOST_FOR_BATHTUB = 100, 20_000
_FEWEST_PARTICLES = 8
_SOCKETS, _MOST_MASKED = (2, 3, 4, 6, 10, 16), 12
_FEW_FAILURES, _NEGLIGIBLE_SHARE = 3, 0.05
_REPAIRS = ("minimal", "perfect", "ara1", "ara_inf", "qr")
_OTHER_BASELINES = (("minimal", "log_linear"), ("ara_inf", "log_linear"), ("perfect", "lognormal"))


class _Candidate(NamedTuple):
    name: str
    model: RecurrentEventModel
    n_params: int  # without the coefficients


def default_candidates(
    histories: Histories,
    n_covariates: int,
    n_sockets: int | str | None = None,
    random_state: int = 0,
) -> dict[str, RecurrentEventModel]:
    """Return, by name, the constant rate and each richer model that the failures can support."""
    most_params = _most_params(histories, n_covariates)
    # Simplest first, so that an exact tie goes to the simpler model.
    richer = sorted(
        [
            *(_late_candidates if has_unseen_past(histories) else _virtual_age_candidates)(
                histories
            ),
            *_power_law_candidates(histories, most_params, random_state),
            *_improvement_candidates(histories),
        ],
        key=lambda candidate: candidate.n_params,
    )
    chosen: dict[str, RecurrentEventModel] = {CONSTANT_RATE: constant_rate()}
    chosen |= {c.name: c.model for c in richer if c.n_params <= most_params}
    return chosen | ({} if n_sockets is None else {MASKED: MaskedSRPWeibull(n_sockets)})


def _most_params(histories: Histories, n_covariates: int) -> float:
    n_coefficients = n_covariates + len(histories.time_covariates)
    return float(histories.n_failures.sum() / FAILURES_PER_PARAMETER - n_coefficients)


def constant_rate() -> VirtualAgeCoxModel:
    """Return the model that every other has to beat."""
    return VirtualAgeCoxModel(baseline="exponential", repair="minimal", pm=None)


def affordable_particles(histories: Histories, work: int = 2**18) -> int:
    """Return the particles that keep a fit to about `work` simulated events; 0 if none do."""
    late = (
        (histories.entry > 0)
        | (not histories.age_known)
        | (counts_of(histories.windows.offsets) > 1)
    )
    rate = (histories.n_failures + 0.5) / np.maximum(
        histories.exposure, np.median(histories.exposure)
    )
    unseen = (
        np.minimum(rate * (histories.end - histories.exposure), 30.0)
        if histories.age_known
        else 20.0
    )
    events = np.sum(
        late
        * (
            counts_of(histories.events.offsets)
            + 2 * counts_of(histories.windows.offsets)
            + unseen
            + 8
        )
    )
    if events * _FEWEST_PARTICLES > max(work, 2**21):
        return 0
    return int(np.clip(2 ** np.floor(np.log2(work / max(events, 1))), _FEWEST_PARTICLES, 128))


def gaps_look_regular(histories: Histories) -> bool:
    """Tell whether successive times between failures are more alike than at a constant rate.

    The measure is the local variation of Shinomoto, Shima and Tanji (2003), which is 1 for a
    Poisson process, whatever each system's rate.
    """
    histories = spread(histories)
    system, time = owners(histories.events.offsets), histories.events.time
    system, time = system[histories.events.is_failure], time[histories.events.is_failure]
    gaps, same = np.diff(elapsed(histories.at_risk, system, time)), np.diff(system) == 0
    pairs = same[1:] & same[:-1] & (gaps[1:] + gaps[:-1] > 0)
    ratios = np.diff(gaps)[pairs] / (gaps[1:] + gaps[:-1])[pairs]
    return bool(3.0 * np.sum(ratios**2) < len(ratios) - 1.5 * math.sqrt(len(ratios)))


def pm_by_kind(histories: Histories) -> Any:
    """Return an effect for each kind of PM that is frequent, or one for all."""
    kinds = histories.events.kind[histories.events.is_pm]
    counts = np.bincount(kinds, minlength=len(histories.pm_kinds))
    frequent = counts >= max(
        _MIN_EVENTS_PER_PM_KIND, np.sort(counts)[::-1][:_MOST_KINDS].min(initial=len(kinds))
    )
    if not 1 < frequent.sum() <= 2 * _MOST_KINDS:
        return "ara_inf" if counts.any() else None
    return {
        kind: "ara_inf" if enough else "minimal"
        for kind, enough in zip(histories.pm_kinds, frequent, strict=True)
    }


def least_for_cause(histories: Histories) -> int:
    """Return the failures that a cause needs to be told from the others."""
    return max(RARE_CAUSE, math.ceil(_RARE_SHARE * histories.n_failures.sum()))


def affords_season(histories: Histories) -> bool:
    """Tell whether a log can show a season, at a risk interval for each month of each record."""
    if not spans_two_years(histories) or histories.calendar is None:
        return False
    days = histories.calendar.step / np.timedelta64(1, "D")
    return bool(np.sum(histories.end - histories.entry) * days / 30.4 <= _MOST_MONTHS)


def _like_components(h: Histories) -> RecurrentEventModel | None:
    """Return a model of like components that are replaced one by one, if short records suit one."""
    whole = h.not_at_risk is None and not (has_unseen_past(h) or h.events.is_pm.any())
    if (
        not whole
        or h.time_covariates
        or h.n_failures.max() > _MOST_MASKED
        or len(h) not in _DPM_SYSTEMS
    ):
        return None
    with collecting(), suppress(DataError):
        partial = VirtualAgeCoxModel().fit(h)
        if (
            partial.params_["shape"] > 1.0
            and partial.params_["repair_rho"] > 2.0 * partial.stderr_["repair_rho"]
        ):
            best = min((MaskedSRPWeibull(n).fit(h) for n in _SOCKETS), key=lambda each: each.aic_)
            return MaskedSRPWeibull(best.n_sockets) if best.aic_ < partial.aic_ else None
    return None


def forecast_candidates(histories: Histories, n_covariates: int) -> dict[str, RecurrentEventModel]:
    """Return a few unlike models that are quick to fit, and that half of the log can support."""
    n_failures, pm = histories.n_failures.sum(), pm_by_kind(histories)
    room = 0.5 * n_failures / FAILURES_PER_PARAMETER - n_covariates - len(histories.time_covariates)
    frailty = "gamma" if len(histories) >= LEAST_FOR_GAMMA and room >= 3 else None
    particles = min(affordable_particles(histories), 32)
    wear: dict[str, Any] = {
        "pm": pm if room >= 4 else None,
        "frailty": frailty,
        "n_particles": max(particles, 4),
    }
    steady: dict[str, Any] = {
        "baseline": "exponential",
        "repair": "minimal",
        "pm": None,
        "frailty": frailty,
    }
    found: dict[str, RecurrentEventModel] = {RECENT_RATE: constant_rate()}
    if room >= 1 and (histories.age_known or pm is not None):
        found["minimal repair"] = VirtualAgeCoxModel(repair="minimal", **wear)
    if room >= 1 and histories.age_known:
        found["log-linear trend"] = VirtualAgeCoxModel("log_linear", "minimal", **wear)
    # After an unseen past, imperfect repair is slow, and adds little unless gaps are regular.
    pays = not has_unseen_past(histories) or (particles and gaps_look_regular(histories))
    if room >= 3 and pays and histories.periods is None:
        found["imperfect repair"] = VirtualAgeCoxModel(**wear)
    if "imperfect repair" in found and (masked := _like_components(histories)) is not None:
        found["like components"] = masked
    if n_failures < _MANY_FAILURES:
        return dict(found)
    if histories.periods is None:
        # Only the time to a record's first failure depends on what was not seen.
        found["repeat failures"] = VirtualAgeCoxModel(
            **steady, terms=[SinceFailure(6)], unseen="none"
        )
    if histories.age_known and n_failures <= _MOST_FOR_BATHTUB:
        found["bathtub"] = VirtualAgeCoxModel("bathtub", "minimal", **wear)
    if affords_season(histories):
        found["season"] = VirtualAgeCoxModel(**steady, terms=[Season()])
    least = least_for_cause(histories)
    if len(set(group_causes(histories, least).values())) > 1 and not has_unseen_past(histories):
        found["by cause"] = VirtualAgeCoxModel(**wear, by_cause=True, min_cause_failures=least)
    return dict(found)


def has_unseen_past(histories: Histories) -> bool:
    """Tell whether models with memory would be misled by the time before the records open.

    With known ages, they are if the log's rate puts in that time more than three failures of
    some system, or more than a twentieth as many as were seen in the fleet.
    """
    if not histories.age_known:
        return True
    entry, observed = histories.entry, histories.exposure.sum()
    return bool(
        histories.n_failures.sum() * entry.max() > _FEW_FAILURES * observed
        or entry.sum() > _NEGLIGIBLE_SHARE * observed
    )


def is_virtual_age(model: Any) -> bool:
    """Tell whether a candidate takes the effects that the stepwise search adds."""
    return isinstance(model, VirtualAgeCoxModel)


def is_special_case(model: Any) -> bool:
    """Tell whether a candidate is one that the search could arrive at under another name."""
    return isinstance(model, VirtualAgeCoxModel | PowerLawProcess)


def _late_candidates(histories: Histories) -> Iterator[_Candidate]:
    """Yield few models, since those with memory must integrate over what the log did not see."""
    has_pm, pm = bool(histories.events.is_pm.any()), pm_by_kind(histories)
    particles = affordable_particles(histories) if histories.periods is None else 0
    repairs = ["minimal"]
    if particles and gaps_look_regular(histories):
        repairs += ["perfect", "ara_inf"]
    elif particles and histories.n_failures.sum() < _MANY_FAILURES:
        repairs.append("perfect")  # A larger log shows its bursts better by a term.
    for repair in repairs:
        found = [_virtual_age(f"{repair}, pm=None" if has_pm else repair, repair, None)]
        if repair == "minimal":
            # A power of the time since the log opened would be infinite or 0 at the opening.
            found = [
                *found[: histories.age_known],
                _virtual_age(f"{found[0].name}, log_linear", repair, None, "log_linear"),
            ]
        if has_pm and repair != "perfect":
            found.append(_virtual_age(f"{repair}, pm=perfect", repair, "perfect"))
            found.append(
                _virtual_age(
                    f"{repair}, {'pm=ara_inf' if pm == 'ara_inf' else 'pm by kind'}", repair, pm
                )
            )
        for each in found:
            yield each._replace(model=each.model.set_params(n_particles=max(particles, 4)))


def _improvement_candidates(histories: Histories) -> Iterator[_Candidate]:
    whole = (
        histories.not_at_risk is None
        and histories.periods is None
        and not has_unseen_past(histories)
    )
    small = len(histories.events.kind) <= _MOST_RANDOM_EVENTS
    if whole and small and histories.events.is_pm.any() and not histories.time_covariates:
        for after in ("renew", "minimal", "imperfect"):
            model = ImprovementFactorRegressor(after_failure=after, n_points=256)
            yield _Candidate(f"{RANDOM_PM}, {after} repair", model, 6)


def _power_law_candidates(
    histories: Histories, most_params: float, seed: int
) -> Iterator[_Candidate]:
    if histories.time_covariates:
        return
    n_params = 2 * len(set(group_causes(histories, RARE_CAUSE).values()))
    least: float = RARE_CAUSE
    if n_params > 2:  # otherwise it is "minimal"
        yield _Candidate(BY_CAUSE, PowerLawProcess(min_cause_failures=least), n_params)
    if not 2 < n_params < most_params - 1:  # a frailty may still be affordable without the causes
        least, n_params = math.inf, 2
    if len(histories) >= LEAST_FOR_GAMMA:
        gamma = PowerLawProcess("gamma", min_cause_failures=least)
        yield _Candidate(GAMMA_FRAILTY, gamma, n_params + 1)
    if len(histories) in _DPM_SYSTEMS and histories.periods is None:
        quick = PLPFrailtyDPM(
            400, 100, 2, min_cause_failures=least, progress=False, random_state=seed
        )
        yield _Candidate(DPM_FRAILTY, quick, n_params + 2)


def _virtual_age_candidates(histories: Histories) -> Iterator[_Candidate]:
    has_pm, by_kind = histories.events.is_pm.any(), pm_by_kind(histories)
    # Counts hide the times between failures, which is all that tells repairs apart.
    repairs = _REPAIRS if histories.periods is None else ("minimal",)
    for repair in repairs:
        yield _virtual_age(f"{repair}, pm=None" if has_pm else repair, repair, None)
        if has_pm:
            for pm in ("perfect", "ara_inf", *(["ara1"] if repair == "ara1" else [])):
                yield _virtual_age(f"{repair}, pm={pm}", repair, pm)
        if isinstance(by_kind, dict) and repair in ("minimal", "ara1", "ara_inf"):
            yield _virtual_age(f"{repair}, pm by kind", repair, by_kind)

    for repair, baseline in (each for each in _OTHER_BASELINES if each[0] in repairs):
        if has_pm:
            yield _virtual_age(f"{repair}, pm=ara_inf, {baseline}", repair, "ara_inf", baseline)
        else:
            yield _virtual_age(f"{repair}, {baseline}", repair, None, baseline)


def _virtual_age(name: str, repair: str, pm: Any, baseline: str = "weibull") -> _Candidate:
    effects = [repair, *(pm.values() if isinstance(pm, dict) else [pm])]
    n_params = 2 + sum(effect not in (None, "minimal", "perfect") for effect in effects)
    return _Candidate(name, VirtualAgeCoxModel(baseline=baseline, repair=repair, pm=pm), n_params)
