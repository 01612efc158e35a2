"""Random streams for kernels (SplitMix64).

numpy's generators cost microseconds to seed and to pass in. These cost nothing, so each path and
each system can have a stream of its own, and results do not depend on how work is batched.
"""

import math

import numpy as np
from numpy.typing import NDArray

from reliafit._hashing import GOLDEN, mix
from reliafit._jit import helper, inline

Stream = NDArray[np.uint64]  # of length 1
_mix = inline(mix)


@inline
def stream_state(seed: int, key: int) -> np.uint64:
    """Return the first state of the stream numbered `key` under this seed."""
    return _mix(_mix(np.uint64(seed)) + np.uint64(key) * GOLDEN)


@inline
def next_uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """Return the next state, and a uniform number strictly between 0 and 1."""
    state += GOLDEN
    return state, float(np.int64(_mix(state) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def start_stream(stream: Stream, seed: int, key: int) -> None:
    """Set the stream to the one numbered `key` under this seed."""
    stream[0] = stream_state(seed, key)


@inline
def uniform(stream: Stream) -> float:
    """Return a uniform number strictly between 0 and 1."""
    stream[0], value = next_uniform(stream[0])
    return value


@helper
def _two_normals(stream: Stream) -> tuple[float, float]:
    """Return two standard normal numbers, by Marsaglia's polar method."""
    while True:
        x, y = 2.0 * uniform(stream) - 1.0, 2.0 * uniform(stream) - 1.0
        radius = x * x + y * y
        if radius < 1.0:
            stretch = math.sqrt(-2.0 * math.log(radius) / radius)
            return x * stretch, y * stretch


@helper
def normal(stream: Stream) -> float:
    """Return a standard normal number."""
    return _two_normals(stream)[0]


@helper
def fill_normal(stream: Stream, out: NDArray[np.float64]) -> None:
    """Fill an array with standard normal numbers."""
    for i in range(0, len(out), 2):
        out[i], out[min(i + 1, len(out) - 1)] = _two_normals(stream)


@helper
def log_gamma(stream: Stream, shape: float) -> float:
    """Return the log of a gamma number of rate 1, by the method of Marsaglia and Tsang."""
    boost = math.log(uniform(stream)) / shape if shape < 1.0 else 0.0
    d = shape + (shape < 1.0) - 1.0 / 3.0
    while True:
        z = normal(stream)
        root = 1.0 + z / math.sqrt(9.0 * d)
        if root > 0.0:
            log_cube = 3.0 * math.log(root)
            if not math.log(uniform(stream)) > 0.5 * z * z + d * (1.0 - root**3 + log_cube):
                return math.log(d) + log_cube + boost
