"""Branch-free `exp` and `log`, and sums, that the compiler can turn into vector instructions.

The C library's versions are calls, which stop a loop from being vectorised. These are several
times faster in a flat loop, and within 2 units in the last place. Subnormal numbers count as 0.
"""

import math

import numpy as np

from reliafit._arrays import Floats
from reliafit._jit import inline, summing

_LN2 = math.log(2.0)
_LN2_HEAD = math.floor(_LN2 * 2**32) / 2**32  # short, so that whole multiples are exact
_LN2_TAIL = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the low bits
_SMALLEST = float(np.finfo(float).tiny)
_ONE_BITS = int(np.float64(1.0).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_TWO_52_BITS = int(np.float64(2.0**52).view(np.int64))
_EXP = tuple(1.0 / math.factorial(k) for k in range(2, 14))
_ATANH = tuple(2.0 / k for k in range(3, 27, 2))


@inline
def _polynomial(x: float, c: tuple[float, ...]) -> float:
    """Sum c[k] x^k over 12 terms, in three independent chains."""
    x2 = x * x
    x4 = x2 * x2
    low = c[0] + c[1] * x + (c[2] + c[3] * x) * x2
    middle = c[4] + c[5] * x + (c[6] + c[7] * x) * x2
    high = c[8] + c[9] * x + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


@inline
def exp(x: float) -> float:
    """Return e^x as 2^k e^r with |r| < log(2)/2. Above 709 it is infinite."""
    rounded = x * (1.0 / _LN2) + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LN2_HEAD - k * _LN2_TAIL
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    value: float = (1.0 + (r + r * r * _polynomial(r, _EXP))) * power
    value = math.inf if x > 709.0 else value
    return 0.0 if x < -708.0 else value


@inline
def log(x: float) -> float:
    """Return log x as k log 2 + 2 atanh((m - 1)/(m + 1)), where x = 2^k m and m is near 1."""
    bits = np.float64(x).view(np.int64)
    exponent = ((bits + (_ONE_BITS - _ROOT_HALF_BITS)) >> 52) & 0x7FF
    k = np.int64(exponent | _TWO_52_BITS).view(np.float64) - (2.0**52 + 1023.0)
    f = np.int64(bits - (exponent << 52) + _ONE_BITS).view(np.float64) - 1.0
    s = f / (2.0 + f)
    value: float = k * _LN2_HEAD + (
        f - s * (f - s * s * _polynomial(s * s, _ATANH)) + k * _LN2_TAIL
    )
    value = value if x < math.inf else x
    value = -math.inf if x < _SMALLEST else value
    return math.nan if x < 0.0 else value


@summing
def dot(a: Floats, b: Floats) -> float:
    """Return the sum of a b over the length of `a`."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@summing
def dot3(a: Floats, b: Floats, c: Floats) -> float:
    """Return the sum of a b c over the length of `a`."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i] * c[i]
    return total
