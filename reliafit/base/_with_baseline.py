"""The hooks that all models with a choice of baseline hazard share."""

from collections.abc import Mapping, Sequence
from typing import Any

from reliafit.base._model import RecurrentEventModel
from reliafit.baselines.catalog import Baseline, get_baseline


class WithBaseline(RecurrentEventModel):
    """A model whose constructor takes ``baseline``."""

    baseline: str
    _baseline: Baseline

    def _check_settings(self) -> None:
        self._baseline = get_baseline(self.baseline)

    def _level_names(self) -> Sequence[str]:
        return self._baseline.level_names

    def _multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        return self._baseline.multiplied(params, log_factor)
