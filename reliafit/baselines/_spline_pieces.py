"""The pieces of a spline, as they lie in its hazard's memory.

In a piece, with y the log of the age over its anchor, h(v) dv = weight e^(shape y) dy. The anchor
is the knot at which the piece starts, or the first knot for piece 0, where y is negative. The
*density* is weight e^(shape y), the *span* is y at the piece's stop, and the *moments* are the
integrals of y^k h(v) dv. The *origin* is the log of the anchor over the first knot.
"""

from reliafit._jit import inline
from reliafit.baselines._callbacks import CONSTANTS, Pointer, advanced

STOP, ANCHOR, SPAN, LOG_RATE, ORIGIN, WEIGHT, SHAPE, MOMENTS = range(8)
N_FIELDS = MOMENTS + 3


@inline
def piece_at(memory: Pointer, j: int) -> Pointer:
    """Return the fields of piece j."""
    return advanced(memory, CONSTANTS + j * N_FIELDS)


@inline
def moments_from_ends(
    inverse_shape: float, y0: float, density0: float, y1: float, density1: float
) -> tuple[float, float, float]:
    """Return the three moments from y0 to y1. They lose digits if the shape is near 0."""
    m0 = (density1 - density0) * inverse_shape
    m1 = (density1 * y1 - density0 * y0 - m0) * inverse_shape
    return m0, m1, (density1 * y1 * y1 - density0 * y0 * y0 - 2.0 * m1) * inverse_shape
