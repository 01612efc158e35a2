"""What the two power law estimators share: all but where their parameters come from."""

from collections.abc import Collection
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from reliafit._arrays import Ints
from reliafit.base import RecurrentEventModel
from reliafit.base._binding import horizons, present_fleet
from reliafit.base._causes import cause_codes, check_min_failures, group_causes
from reliafit.base._printing import safe_to_print
from reliafit.data import Histories
from reliafit.data._fleet import Fleet
from reliafit.models.power_law._causes import Failures, count_failures
from reliafit.models.power_law._process import by_cause


class PowerLawFamily(RecurrentEventModel):
    """Minimal repair, a power law for each cause, and a frailty that the causes share."""

    min_cause_failures: float
    cause_groups_: dict[str, str]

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
        past = present_fleet(self, X, histories, None)
        end = past.histories.end + horizons(self, horizon, past.histories)
        index = pd.Index(past.histories.ids, name="system")
        columns = pd.Index(self.causes_ or ["all"], name="cause")
        process: Any = self.process_
        return safe_to_print(pd.DataFrame(process.expected_until(past, end), index, columns))

    def _learn_causes(self, fleet: Fleet | None, known: Collection[str]) -> None:
        check_min_failures(self.min_cause_failures)
        if fleet is None:
            self.cause_groups_ = {name[6:]: name[6:] for name in known if name.startswith("scale_")}
        else:
            self.cause_groups_ = group_causes(fleet.histories, self.min_cause_failures)
        self.causes_ = tuple(dict.fromkeys(self.cause_groups_.values()))

    def _names(self, stem: str) -> list[str]:
        return by_cause(stem, self.causes_)

    def _cause_codes(self, histories: Histories) -> Ints:
        return cause_codes(histories, self.cause_groups_, self.causes_)

    def _failures(self, histories: Histories) -> Failures:
        return count_failures(histories, self._cause_codes(histories), max(len(self.causes_), 1))
