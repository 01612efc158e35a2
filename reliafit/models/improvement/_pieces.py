"""The risk intervals of records, with what each maintenance does in this model."""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats, Ints, frozen
from reliafit.data import Histories
from reliafit.data._risk_intervals import cut as cut_records
from reliafit.data._risk_intervals import records_of

NOTHING, DRAW, RENEW = range(3)
_FAILURE, _PM = range(2)
AFTER_FAILURE = {"renew": RENEW, "minimal": NOTHING, "imperfect": DRAW}


class Pieces(NamedTuple):
    """System i owns ``offsets[i]:offsets[i + 1]``, from age 0; its last piece has no action.

    At its `stop` a piece has `failures`, which all see the same state, and then one `action`.
    Its hazard is `counted` in the likelihood, from its start or else `from_zero` virtual age.
    """

    offsets: Ints
    stop: Floats
    length: Floats
    failures: Ints
    action: Ints
    counted: Flags
    from_zero: Flags


def cut(histories: Histories, after_failure: str, last_interval: bool = False) -> Pieces:
    """Cut records at their entries and events.

    With `last_interval`, as in the paper, a piece that ends in a PM does not count, and one that
    follows a maintenance counts from a virtual age of 0.
    """
    actions = frozen([_FAILURE] + [_PM] * len(histories.pm_kinds), np.int64)
    found = cut_records(records_of(histories, actions))
    is_pm, failed = found.action == _PM, found.action == _FAILURE
    action = np.select([is_pm, failed], [DRAW, AFTER_FAILURE[after_failure]], NOTHING)
    # A record ends with no action, so the roll carries none from one system to the next.
    from_zero = last_interval & (np.roll(action, 1) == DRAW) & (found.length > 0)
    return Pieces(
        frozen(found.offsets, np.int64),
        frozen(found.stop),
        frozen(found.length),
        frozen(found.failures, np.int64),
        frozen(action, np.int64),
        frozen((found.at_risk > 0) & ~(last_interval & is_pm), bool),
        frozen(from_zero, bool),
    )
