"""Which models a log can support, given what it did not see."""

from collections.abc import Iterator

from reliafit.data import Histories
from reliafit.evaluation._candidates import has_unseen_past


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
