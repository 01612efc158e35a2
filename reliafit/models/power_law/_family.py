"""What the two power law estimators share: all but where their parameters come from."""

from abc import abstractmethod
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from reliafit._arrays import Floats, Ints, frozen
from reliafit._parameter import Params
from reliafit.base import RecurrentEventModel
from reliafit.base._checks import refuse_failure_when_new
from reliafit.base._design import Design
from reliafit.base._fleet import Ages, Fleet, Trace
from reliafit.base._printing import safe_to_print
from reliafit.baselines.curves import WEIBULL, Curve
from reliafit.baselines.life import final_hazard
from reliafit.data import Events, Histories
from reliafit.models.power_law._causes import Failures, cause_codes, count_failures, group_causes
from reliafit.models.power_law._kernels import Frailty, Future, Law, log_density, play_paths, trace

_NONE = frozen([])


def gamma_frailty(variance: float) -> Frailty:
    """Return a gamma law of mean 1; with variance 0, no frailty."""
    return Frailty(float(variance), _NONE, _NONE, _NONE)


def exposures(law: Law, start: Floats, stop: Floats) -> Floats:
    """Return the integrated intensity at a frailty of 1, by system and cause."""
    with np.errstate(divide="ignore", invalid="ignore"):
        share = -np.expm1(law.shape * np.log(start / stop)[:, None])
    spent = np.where(stop[:, None] > 0, (stop[:, None] / law.scale) ** law.shape * share, 0.0)
    return spent * np.exp(law.log_risk)[:, None]


class PowerLawFamily(RecurrentEventModel):
    """Minimal repair, a power law for each cause, and a frailty that the causes share."""

    _state_names = ("frailty",)
    min_cause_failures: float

    @abstractmethod
    def _law(self, params: Params, fleet: Fleet) -> Law:
        """Return the process as the kernels take it."""

    def predict_by_cause(
        self, X: Any = None, *, histories: Any = None, horizon: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Split `predict` by the cause of failure.

        Parameters
        ----------
        X, histories, horizon
            As in `predict`.

        Returns
        -------
        DataFrame
            Expected failures, with a row per system and a column per cause. A model without
            causes has the one column ``all``.
        """
        past = self._present(X, histories, None)
        end = past.histories.end + self._horizons(horizon, past)
        index = pd.Index(past.histories.ids, name="system")
        columns = pd.Index(self.causes_ or ["all"], name="cause")
        return safe_to_print(pd.DataFrame(self._by_cause(self._params, past, end), index, columns))

    def _check_settings(self) -> None:
        if not isinstance(self.min_cause_failures, Real) or not self.min_cause_failures >= 0:
            raise ValueError(
                f"min_cause_failures is {self.min_cause_failures!r}; give a number from 0."
            )

    def _learn_structure(self, histories: Histories) -> None:
        super()._learn_structure(histories)
        self.cause_groups_ = group_causes(histories, self.min_cause_failures)
        self.causes_ = tuple(dict.fromkeys(self.cause_groups_.values()))

    def _names(self, stem: str) -> list[str]:
        return [f"{stem}_{cause}" for cause in self.causes_] or [stem]

    def _values(self, params: Params, stem: str) -> Floats:
        return frozen([params[name] for name in self._names(stem)])

    def _cause_codes(self, histories: Histories) -> Ints:
        return cause_codes(histories, self.cause_groups_, self.causes_)

    def _failures(self, histories: Histories) -> Failures:
        return count_failures(histories, self._cause_codes(histories), max(len(self.causes_), 1))

    def _check_fleet(self, fleet: Fleet) -> None:
        refuse_failure_when_new(fleet.histories)

    def _log_density(self, params: Params, fleet: Fleet) -> Floats:
        histories, out = fleet.histories, np.empty(len(fleet))
        log_density(self._law(params, fleet), fleet.failures(), histories.entry, histories.end, out)
        return out

    def _trace(self, params: Params, fleet: Fleet, ages: Ages, after: bool) -> Trace:
        out = np.empty((4, len(ages.time)))
        trace(self._law(params, fleet), fleet.failures(), fleet.histories.entry, ages, after, out)
        return Trace(out[0], out[1], {"frailty": out[2]}, out[3])

    def _mean_is_exact(self, design: Design) -> bool:
        return True

    def _by_cause(self, params: Params, past: Fleet, end: Floats) -> Floats:
        now = past.histories.end
        frailty = self._trace(params, past, Ages.from_matrix(now[:, None]), True).state["frailty"]
        return frailty[:, None] * exposures(self._law(params, past), now, end)

    def _expected_failures(self, params: Params, design: Design) -> Floats:
        return self._by_cause(params, design.past, design.request.end).sum(axis=1)

    def _expected_by_cause(self, params: Params, design: Design) -> Floats:
        return self._by_cause(params, design.past, design.request.end)[:, : len(self.causes_)]

    def _final_intensity(self, params: Params, system: Fleet) -> float | None:
        law = self._law(params, system)
        curves = (Curve(WEIBULL, *pair, 0.0) for pair in zip(law.scale, law.shape, strict=True))
        return float(sum(map(final_hazard, curves)) * np.exp(law.log_risk[0]))

    def _simulate(self, params: Params, design: Design) -> Events:
        law, past = self._law(params, design.past), design.past.histories
        exposure, frailty = exposures(law, past.entry, past.end).sum(axis=1), law.frailty
        below = np.empty((len(past), 0))
        if len(frailty.atoms):
            evidence = np.outer(past.n_failures, frailty.log_atoms) - np.outer(
                exposure, frailty.atoms
            )
            below = special.softmax(frailty.log_weights + evidence, axis=1).cumsum(axis=1)
        codes: Sequence[int] = [past.causes.index(cause) for cause in self.causes_] or [-1]
        future = Future(
            law,
            frozen(past.n_failures),
            frozen(exposure),
            frozen(below),
            frozen(codes, np.int32),
            np.empty(len(codes)),
        )
        return design.run(play_paths, future)

    def _joint_log_likelihood(self, params: Params, fleet: Fleet, score: float) -> float:
        """Add to the score of the times the log-probability of the causes, given the times."""
        if len(self.causes_) < 2:
            return score
        law = self._law(params, fleet)
        log_age = np.log(fleet.failures().time[:, None] / law.scale)
        shares = special.log_softmax(np.log(law.shape) + law.shape * log_age, axis=1)
        return score + float(
            shares[np.arange(len(shares)), self._cause_codes(fleet.histories)].sum()
        )
