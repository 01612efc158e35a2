"""Operations on flat arrays with offsets, the layout of every ragged table here."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int32]
Flags = NDArray[np.bool_]


def frozen(values: ArrayLike, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return a read-only, C-contiguous view, so that each kernel compiles one signature."""
    view = np.ascontiguousarray(values, dtype=dtype).view()
    view.setflags(write=False)
    return view


def aligned(size: int) -> Floats:
    """Return an empty array that starts on a cache line, so that no vector straddles two."""
    room = np.empty(size + 7)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) % 64 // 8
    return room[skip : skip + size]


def offsets_from_counts(counts: ArrayLike) -> Ints:
    """Return the start of each group, followed by the total."""
    return frozen(np.concatenate(([0], np.cumsum(counts))), np.int64)


def counts_of(offsets: Ints) -> Ints:
    """Return the size of each group, without the overhead of `numpy.diff`."""
    return offsets[1:] - offsets[:-1]


def owners(offsets: Ints) -> Ints:
    """Return the group of each row."""
    return np.arange(len(offsets) - 1).repeat(counts_of(offsets))


def take_groups(offsets: Ints, groups: Ints) -> tuple[Ints, Ints]:
    """Return the offsets and the source rows of the chosen groups, in their order."""
    counts = offsets[groups + 1] - offsets[groups]
    taken = offsets_from_counts(counts)
    return taken, np.arange(taken[-1]) + np.repeat(offsets[groups] - taken[:-1], counts)


def keep_rows(offsets: Ints, keep: Flags) -> Ints:
    """Return the offsets that remain when only the flagged rows are kept."""
    n_kept = np.count_nonzero(keep)
    if n_kept == len(keep):
        return frozen(offsets, np.int64)
    if 2 * n_kept > len(keep):  # It is quicker to list the fewer rows.
        return frozen(offsets - (~keep).nonzero()[0].searchsorted(offsets), np.int64)
    return frozen(keep.nonzero()[0].searchsorted(offsets), np.int64)
