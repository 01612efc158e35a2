"""Scores of past forecasts, beside those of the plain forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from reliafit._arrays import Floats
from reliafit.inference.intervals import normal_quantile
from reliafit.planning._cutoffs import Cut
from reliafit.planning._outcome import bounds
from reliafit.planning._plain import plain_forecast


class PastForecast(NamedTuple):
    """Each system's expected failures at a cut-off, and the fleet's total in each future."""

    expected: Floats
    totals: Floats

    def observable(self, cut: Cut) -> "PastForecast":
        """Return the forecast for the part of the horizon in which the systems were observed."""
        if np.all((cut.share > 1.0 - 1e-9) | (cut.horizon == 0)):
            return self
        expected, finite = self.expected * cut.share, np.isfinite(self.totals)
        share = np.nan_to_num(expected.sum() / max(self.expected.sum(), 1e-300), nan=1.0)
        totals = self.totals.copy()
        totals[finite] = np.random.default_rng(0).binomial(totals[finite].astype(np.int64), share)
        return PastForecast(expected, totals)


@dataclass(frozen=True, repr=False)
class Backtest:
    """How forecasts from past cut-offs fared, beside a plain look at the recent rate.

    Attributes
    ----------
    table : DataFrame
        A row for each ``cut_off``. ``expected``, ``lower`` and ``upper`` are the forecast for the
        fleet as it was then. ``observed`` failures followed, in the ``share_observed`` of it that
        the log covers; the scores allow for a share below 1. ``held`` says whether the interval
        held them. ``deviance`` is the mean Poisson deviance of the systems' counts, and
        ``interval_score`` the interval's width plus 2/(1 - level) times any miss. The columns that
        start with ``plain_`` are the same for the plain forecast. A cut-off at which the model
        failed has the reason in ``error``.
    horizon : float
        How far ahead each forecast looked.
    level : float
        The level of the intervals.
    """

    table: pd.DataFrame
    horizon: float
    level: float

    @property
    def _scored(self) -> pd.DataFrame:
        return self.table[self.table["error"] == ""]

    def _ratio(self, column: str) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(
                np.float64(self._scored[column].sum()) / self._scored[f"plain_{column}"].sum()
            )

    @property
    def coverage(self) -> float:
        """The share of the intervals that held the fleet's count."""
        return float(self._scored["held"].mean())

    @property
    def deviance_ratio(self) -> float:
        """The mean deviance over that of the plain forecast. Below 1 is better."""
        return self._ratio("deviance")

    @property
    def interval_score_ratio(self) -> float:
        """The mean interval score over that of the plain forecast. Below 1 is better."""
        return self._ratio("interval_score")

    def _title(self) -> str:
        return (
            f"Back-test: {self._scored['held'].sum()} of {len(self._scored)} {self.level:.0%} "
            f"intervals held. Against the plain forecast, the deviance ratio is "
            f"{self.deviance_ratio:.2f} and the interval score ratio "
            f"{self.interval_score_ratio:.2f}."
        )

    def _brief(self) -> pd.DataFrame:
        return self.table[
            ["observed", "expected", "lower", "upper", "held", "plain_expected"]
        ].round(1)

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._brief()}"

    def _repr_html_(self) -> str:
        return f"<p>{self._title()}</p>{self._brief().to_html()}"


def _scores(cut: Cut, expected: Floats, limits: Floats, level: float) -> dict[str, Any]:
    (lower, upper), total, seen = limits, cut.failures.sum(), cut.share > 0
    miss = max(lower - total, total - upper, 0.0)
    return {
        "held": miss == 0.0,
        "deviance": 2.0
        * np.nan_to_num(special.kl_div(cut.failures, expected), nan=np.inf, posinf=np.inf)[
            seen
        ].mean(),
        "interval_score": upper - lower + 2.0 / (1.0 - level) * miss if lower < np.inf else np.inf,
    }


def _row(cut: Cut, found: PastForecast | str, level: float) -> dict[str, Any]:
    row: dict[str, Any] = {"systems": np.count_nonzero(cut.horizon), "observed": cut.failures.sum()}
    row |= dict.fromkeys(["expected", "lower", "upper", "share_observed"], np.nan)
    row |= {"held": False, "deviance": np.nan, "interval_score": np.nan}
    if not isinstance(found, str):
        seen, total = found.observable(cut), found.expected.sum()
        row |= zip(
            ["expected", "lower", "upper"], [total, *bounds(found.totals, level)], strict=True
        )
        row["share_observed"] = seen.expected.sum() / total if 0.0 < total < np.inf else 1.0
        row |= _scores(cut, seen.expected, bounds(seen.totals, level), level)
    plain = plain_forecast(cut, normal_quantile(level))
    factors = np.exp([0.0, -plain.reach, plain.reach])
    own = dict(zip(["expected", "lower", "upper"], plain.expected.sum() * factors, strict=True))
    own |= _scores(cut, plain.expected * cut.share, plain.expected @ cut.share * factors[1:], level)
    return (
        row
        | {f"plain_{name}": value for name, value in own.items()}
        | {"error": found if isinstance(found, str) else ""}
    )


def scored(
    cuts: Sequence[Cut], found: Sequence[PastForecast | str], horizon: float, level: float
) -> Backtest:
    """Score the forecast at each cut-off; a text is the reason why there is none."""
    rows = [_row(*each, level) for each in zip(cuts, found, strict=True)]
    return Backtest(
        pd.DataFrame(rows, pd.Index([cut.label for cut in cuts], name="cut_off")), horizon, level
    )
