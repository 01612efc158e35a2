"""Hands a fleet to surpyval."""

from collections.abc import Callable
from typing import Any

import numpy as np

from reliafit import Histories


def arrays(histories: Histories) -> dict[str, np.ndarray]:
    """Return the failures of a failure-stopped fleet as surpyval's x, i and c."""
    failures = histories.to_frame().query("event == 'failure'")
    x, i = failures["time"].to_numpy(), failures["system"].to_numpy()
    return {"x": x, "i": i, "c": np.zeros(len(x))}


def fit_ara(histories: Histories) -> Callable[[], Any]:
    """Return a call that fits ARA-infinity, with the conversion of the data already done."""
    from surpyval.recurrent import ARA  # here, to keep it out of measurements of memory

    data = arrays(histories)
    return lambda: ARA.fit(**data, m=np.inf)
