"""The models that are worth comparing on a given set of histories."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import owners
from reliafit.base import RecurrentEventModel
from reliafit.base._causes import group_causes
from reliafit.data import Histories
from reliafit.models import (
    ImprovementFactorRegressor,
    MaskedSRPWeibull,
    PLPFrailtyDPM,
    PowerLawProcess,
    VirtualAgeCoxModel,
)

CONSTANT_RATE = "constant rate"
MASKED = "masked sockets"
BY_CAUSE = "power law by cause"
GAMMA_FRAILTY, DPM_FRAILTY = "power law, gamma frailty", "power law, DPM frailty"
FAILURES_PER_PARAMETER = 4
RARE_CAUSE = 10  # causes with fewer failures are pooled
LEAST_FOR_GAMMA, _DPM_SYSTEMS = 5, range(10, 2001)  # beyond, the chains would slow the comparison
_MOST_RANDOM_EVENTS = 3000  # likewise for the integration over random maintenance effects
_MIN_EVENTS_PER_PM_KIND = 5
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
    *,
    unseen_past: bool = False,
) -> dict[str, RecurrentEventModel]:
    """Return, by name, the constant rate and each richer model that the failures can support.

    With an `unseen_past`, they are only those that do not depend on what happened before entry.
    """
    n_coefficients = n_covariates + len(histories.time_covariates)
    most_params = histories.n_failures.sum() / FAILURES_PER_PARAMETER - n_coefficients
    null: RecurrentEventModel = VirtualAgeCoxModel(
        baseline="exponential", repair="minimal", pm=None
    )
    # Simplest first, so that an exact tie goes to the simpler model.
    richer = sorted(
        [
            *(_poisson_candidates if unseen_past else _virtual_age_candidates)(histories),
            *_power_law_candidates(histories, most_params, random_state),
            *(() if unseen_past else _improvement_candidates(histories)),
        ],
        key=lambda candidate: candidate.n_params,
    )
    chosen = {CONSTANT_RATE: null} | {c.name: c.model for c in richer if c.n_params <= most_params}
    return chosen | (
        {} if n_sockets is None or unseen_past else {MASKED: MaskedSRPWeibull(n_sockets)}
    )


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


def exact_names(histories: Histories) -> set[str]:
    """Return the names of the virtual age candidates that an unseen past does not mislead."""
    return {CONSTANT_RATE, *(candidate.name for candidate in _poisson_candidates(histories))}


def _poisson_candidates(histories: Histories) -> Iterator[_Candidate]:
    events = histories.events
    is_pm, owner = events.is_pm, owners(events.offsets)
    name = "minimal, pm=None" if is_pm.any() else "minimal"
    yield _virtual_age(name, "minimal", None)
    yield _virtual_age(f"{name}, log_linear", "minimal", None, "log_linear")
    # Perfect PM erases the past, so it is exact if the last PM before each entry is on record.
    renewed = histories.entry == 0
    renewed[owner[is_pm & (events.time <= histories.entry[owner])]] = True
    if is_pm.any() and histories.age_known and renewed.all():
        yield _virtual_age("minimal, pm=perfect", "minimal", "perfect")


def _improvement_candidates(histories: Histories) -> Iterator[_Candidate]:
    kinds = histories.events.kind
    if (
        histories.events.is_pm.any()
        and len(kinds) <= _MOST_RANDOM_EVENTS
        and not histories.time_covariates
    ):
        for after in ("renew", "minimal", "imperfect"):
            model = ImprovementFactorRegressor(after_failure=after, n_points=256)
            yield _Candidate(f"random PM, {after} repair", model, 6)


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
    if len(histories) in _DPM_SYSTEMS:
        quick = PLPFrailtyDPM(
            400, 100, 2, min_cause_failures=least, progress=False, random_state=seed
        )
        yield _Candidate(DPM_FRAILTY, quick, n_params + 2)


def _virtual_age_candidates(histories: Histories) -> Iterator[_Candidate]:
    kinds = histories.events.kind
    counts = np.bincount(kinds[histories.events.is_pm], minlength=len(histories.pm_kinds))
    has_pm = counts.any()
    frequent = counts >= _MIN_EVENTS_PER_PM_KIND

    for repair in _REPAIRS:
        yield _virtual_age(f"{repair}, pm=None" if has_pm else repair, repair, None)
        if has_pm:
            for pm in ("perfect", "ara_inf", *(["ara1"] if repair == "ara1" else [])):
                yield _virtual_age(f"{repair}, pm={pm}", repair, pm)
        if frequent.sum() > 1 and repair in ("minimal", "ara1", "ara_inf"):
            by_kind = {
                kind: "ara_inf" if enough else "minimal"
                for kind, enough in zip(histories.pm_kinds, frequent, strict=True)
            }
            yield _virtual_age(f"{repair}, pm by kind", repair, by_kind)

    for repair, baseline in _OTHER_BASELINES:
        if has_pm:
            yield _virtual_age(f"{repair}, pm=ara_inf, {baseline}", repair, "ara_inf", baseline)
        else:
            yield _virtual_age(f"{repair}, {baseline}", repair, None, baseline)


def _virtual_age(name: str, repair: str, pm: Any, baseline: str = "weibull") -> _Candidate:
    effects = [repair, *(pm.values() if isinstance(pm, dict) else [pm])]
    n_params = 2 + sum(effect not in (None, "minimal", "perfect") for effect in effects)
    return _Candidate(name, VirtualAgeCoxModel(baseline=baseline, repair=repair, pm=pm), n_params)
