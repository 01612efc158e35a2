"""The two ways of holding data out: whole systems, or the future of every system."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.model_selection import KFold, check_cv

from reliafit._arguments import whole_seed
from reliafit.base._printing import safe_to_print
from reliafit.base._weights import take_rows
from reliafit.data import Histories
from reliafit.evaluation._unwrap import unwrap
from reliafit.exceptions import DataError

_GRID_SIZE = 500
_GRID_OFFSET = 0.5 * (np.sqrt(5.0) - 1.0)  # irrational, so that cuts miss rounded failure times


class Sample(NamedTuple):
    """Histories with their covariates, if any."""

    X: Any
    histories: Histories

    @property
    def args(self) -> tuple[Any, Any]:
        """The positional arguments of ``fit`` and ``score``."""
        return (self.histories, None) if self.X is None else (self.X, self.histories)

    def take(self, rows: NDArray[np.intp], until: float = np.inf) -> "Sample":
        """Return some of the systems, as they were known at age ``until``."""
        histories = self.histories[rows]
        if np.isfinite(until):
            histories = histories.truncate(until)
        return Sample(take_rows(self.X, rows), histories)

    def log_density(self, estimator: Any) -> NDArray[np.float64]:
        """Return each system's score under a fitted estimator."""
        model, X = unwrap(estimator, self.X)
        return np.asarray(model.score_samples(*Sample(X, self.histories).args), dtype=float)


@dataclass(frozen=True)
class SystemFold:
    """Train on some systems, and score others."""

    train: NDArray[np.intp]
    test: NDArray[np.intp]

    def training(self, sample: Sample) -> Sample:
        """Return the data to fit on."""
        return sample.take(self.train)

    def score(self, estimator: Any, sample: Sample) -> NDArray[np.float64]:
        """Return the held-out log-density of each system in ``test``."""
        return sample.take(self.test).log_density(estimator)


@dataclass(frozen=True)
class TimeFold:
    """Train on what was known at age ``start``, and score what followed until ``stop``."""

    start: float
    stop: float
    test: NDArray[np.intp]

    def training(self, sample: Sample) -> Sample:
        """Return the data to fit on."""
        return sample.take(np.flatnonzero(sample.histories.entry < self.start), self.start)

    def score(self, estimator: Any, sample: Sample) -> NDArray[np.float64]:
        """Return the predictive log-density of the window for each system in ``test``."""
        scores = sample.take(self.test, self.stop).log_density(estimator)
        seen = sample.histories.entry[self.test] < self.start
        if not seen.any():
            return scores
        past = np.zeros_like(scores)
        past[seen] = sample.take(self.test[seen], self.start).log_density(estimator)
        return scores - past


Fold = SystemFold | TimeFold


def make_folds(cv: Any, histories: Histories, groups: Any, random_state: Any) -> list[Fold]:
    """Turn the ``cv`` parameter into the folds that every candidate will see."""
    if cv is None or isinstance(cv, Integral):
        n_folds = 5 if cv is None else int(cv)
        if n_folds < 2:
            raise ValueError(f"cv must be at least 2, or a splitter; got {cv}.")
        if groups is not None:
            raise ValueError("An integer cv ignores groups. Pass cv=GroupKFold(...) to use them.")
        if len(histories) < n_folds or np.count_nonzero(histories.n_failures) < 2:
            return _time_folds(histories, n_folds)
        if isinstance(random_state, np.random.Generator):  # KFold takes only the older kind.
            random_state = whole_seed(random_state)
        cv = KFold(n_folds, shuffle=True, random_state=random_state)

    rows = np.arange(len(histories))
    splits = check_cv(cv).split(rows[:, None], histories.n_failures > 0, groups)
    folds: list[Fold] = [SystemFold(rows[train], rows[test]) for train, test in splits]
    if not folds:
        raise ValueError("cv gave no folds. A generator is spent after one use: pass a list.")
    return folds


def repeated_folds(folds: Sequence[Fold], rows: NDArray[np.intp]) -> list[Fold]:
    """Return the folds of the systems at `rows`, with all copies of a system on one side."""

    def copies(systems: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.flatnonzero(np.isin(rows, systems))

    moved: list[Fold] = [
        SystemFold(copies(fold.train), copies(fold.test))
        if isinstance(fold, SystemFold)
        else replace(fold, test=copies(fold.test))
        for fold in folds
    ]
    if kept := [fold for fold in moved if len(fold.test)]:
        return kept
    raise ValueError("sample_weight is zero for every held-out system. Give one a positive weight.")


def _time_folds(histories: Histories, n_folds: int) -> list[Fold]:
    """Train on the first half of the failures, then on more and more of the rest.

    A cut is the first point of a fixed grid by which a set number of failures had happened. So it
    is known when it is reached, whereas one midway between two failures would reveal the second.
    """
    events = histories.events
    failures = np.sort(events.time[events.is_failure])
    first, last = histories.entry.min(), histories.end.max()
    grid = first + (last - first) * (np.arange(_GRID_SIZE) + _GRID_OFFSET) / _GRID_SIZE
    counts = np.ceil(len(failures) * (n_folds + np.arange(n_folds)) / (2 * n_folds)).astype(int)
    points = np.unique(np.searchsorted(grid, failures[counts - 1]))
    cuts = grid[points[points < _GRID_SIZE]]
    cuts = cuts[cuts < failures[-1]]
    if not len(cuts):
        raise DataError(
            f"Too few failures to compare models: {len(failures)} in {len(histories)} system(s) "
            "leave none to hold out. Collect more data, or fit a single model."
        )
    folds: list[Fold] = []
    for start, stop in zip(cuts, [*cuts[1:], np.inf], strict=True):
        observed = np.flatnonzero((histories.entry < stop) & (histories.end > start))
        folds.append(TimeFold(float(start), float(stop), observed))
    return folds


def held_out_table(
    folds: Sequence[Fold], scores: dict[str, NDArray[np.float64]], ids: NDArray[Any]
) -> pd.DataFrame:
    """Arrange the scores, joined over folds, in rows that are close to independent.

    A row is a system, averaged over the folds that held it out, or one time window of a system.
    """
    rows = np.concatenate([fold.test for fold in folds])
    table = pd.DataFrame(scores, index=rows)
    if isinstance(folds[0], TimeFold):
        windows = np.repeat(np.arange(len(folds)), [len(fold.test) for fold in folds])
        index = pd.MultiIndex.from_arrays([ids[rows], windows], names=["system", "window"])
        return safe_to_print(table.set_axis(index))
    table = table.groupby(level=0).mean()
    return safe_to_print(table.set_axis(pd.Index(ids[table.index.to_numpy()], name="system")))
