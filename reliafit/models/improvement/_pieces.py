"""Records cut into pieces at their events."""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats, Ints, frozen, offsets_from_counts, owners
from reliafit.data import Histories

NOTHING, DRAW, RENEW = range(3)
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
    events, late = histories.events, np.flatnonzero(histories.entry)
    owner, failed = owners(events.offsets), events.is_failure
    early = np.bincount(owner[events.time < histories.entry[owner]], minlength=len(histories))
    at = np.concatenate([(events.offsets[:-1] + early)[late], events.offsets[1:]])
    whose = np.concatenate([late, np.arange(len(histories))])
    order = np.argsort(whose, kind="stable")
    at, ages = at[order], np.concatenate([histories.entry[late], histories.end])[order]
    offsets = offsets_from_counts(np.diff(events.offsets) + 1 + (histories.entry > 0))
    stop, system = np.insert(events.time, at, ages), owners(offsets)
    action = np.insert(np.where(failed, AFTER_FAILURE[after_failure], DRAW), at, NOTHING)
    is_pm, failed = np.insert(~failed, at, False), np.insert(failed, at, False)

    first = np.zeros(len(stop), bool)
    first[offsets[:-1]] = True
    begin = np.where(first, 0.0, np.roll(stop, 1))
    opens_tie = failed & (first | (stop > begin) | ~np.roll(failed, 1))
    failures = np.zeros(len(stop), np.int64)
    failures[opens_tie] = np.bincount(np.cumsum(opens_tie)[failed] - 1)
    counted = begin >= histories.entry[system]
    from_zero = last_interval & ~first & (np.roll(action, 1) == DRAW) & (stop > begin)
    return Pieces(
        offsets,
        frozen(stop),
        frozen(stop - begin),
        frozen(failures, np.int64),
        frozen(action, np.int64),
        frozen(counted & ~(last_interval & is_pm), bool),
        frozen(from_zero, bool),
    )
