"""The numbers on trend and on differences between systems."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from reliafit._warnings import collecting
from reliafit.data import Histories
from reliafit.descriptive import trend_test
from reliafit.evaluation._candidates import DPM_FRAILTY, GAMMA_FRAILTY, RARE_CAUSE
from reliafit.exceptions import DataError

ALL = "all failures"
_MOST_FRAIL = 5


def trends(histories: Histories) -> pd.DataFrame:
    """Test for a trend overall, and in each cause that is not rare.

    Lewis and Robinson's test, system by system, is misled neither by regular gaps nor by
    systems that differ. Where too few systems fail twice for it, Laplace's stands in.
    """
    cause = histories.events.cause
    counts = np.bincount(cause[cause >= 0], minlength=len(histories.causes))
    causes = [name for name, n in zip(histories.causes, counts, strict=True) if n >= RARE_CAUSE]
    rows = {}
    for chosen in [None, *(causes if len(histories.causes) > 1 else [])]:
        for method in ("lewis_robinson", "laplace"):
            try:
                with collecting() as doubts:
                    test = trend_test(histories, method, chosen)
            except DataError:
                continue
            if not doubts or method == "laplace":
                rows[ALL if chosen is None else f"cause {chosen}"] = (
                    method,
                    test.statistic,
                    test.pvalue,
                )
                break
    return pd.DataFrame.from_dict(rows, orient="index", columns=["method", "statistic", "pvalue"])


def most_frail(
    models: Mapping[str, Any], ranking: pd.Index, X: pd.DataFrame | None, histories: Histories
) -> pd.DataFrame:
    """Return the systems with the highest frailty, under the better of the frailty models."""
    name = next(name for name in ranking if name in (GAMMA_FRAILTY, DPM_FRAILTY) and name in models)
    model = models[name]
    features = pd.DataFrame(
        model.transform(X, histories=histories),
        pd.Index(histories.ids, name="system"),
        model.get_feature_names_out(),
    )
    return features[["n_failures", "frailty"]].nlargest(_MOST_FRAIL, "frailty")
