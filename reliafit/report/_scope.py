"""Which models a log can support, given what it did not see."""

from collections.abc import Iterator

from reliafit.data import Histories

_FEW_FAILURES, _NEGLIGIBLE_SHARE = 3, 0.05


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


def scope_assumptions(histories: Histories, has_sockets: bool) -> Iterator[str]:
    """Say which models were left out, and why."""
    if not has_unseen_past(histories):
        return
    reason = (
        "The log does not show the systems' earlier failures"
        if histories.age_known
        else "The systems' ages and earlier failures are unknown"
    )
    remedy = "their records from new" if histories.age_known else "in_service= and records from new"
    yield (
        f"{reason}, so only Poisson models, which do not depend on earlier failures, were compared"
        f"{'; the masked model is not one of them' * has_sockets}. The others need {remedy}."
    )
