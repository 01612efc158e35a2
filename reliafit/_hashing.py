"""Random numbers that follow from a record's content, and not from its position or its label."""

from typing import Any

import numpy as np

from reliafit._arrays import Floats, Ints, owners

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def mix(z: Any) -> Any:
    """Scramble unsigned 64-bit integers, as SplitMix64 does. Kernels compile this too."""
    z = (z ^ (z >> np.uint64(30))) * _MIXERS[0]
    z = (z ^ (z >> np.uint64(27))) * _MIXERS[1]
    return z ^ (z >> np.uint64(31))


def keys_of(values: Any) -> Ints:
    """Return a key for each whole number."""
    return np.asarray(
        mix(np.asarray(values).astype(np.int64).view(np.uint64) + GOLDEN).view(np.int64)
    )


def _running_keys(values: Any) -> Ints:
    return np.concatenate([np.zeros(1, np.int64), keys_of(values).cumsum()])


def chained_keys(offsets: Ints, values: Any) -> Ints:
    """Return a key for each row, from its whole number and the earlier ones of its group."""
    running = _running_keys(values)
    return running[1:] - running[offsets[:-1]][owners(offsets)]


def group_keys(offsets: Ints, values: Any) -> Ints:
    """Return a key for each group, from its whole numbers."""
    return np.diff(_running_keys(values)[offsets])


def uniforms(keys: Ints) -> Floats:
    """Return a number strictly between 0 and 1 for each key."""
    return np.asarray(((keys_of(keys).view(np.uint64) >> np.uint64(12)) + 0.5) * 2.0**-52)
