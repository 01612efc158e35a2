"""Options of a model or a log, each with a model to fit and a source of data that suit it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from _late import late_log

from reliafit import AndersenGill, Histories, PowerLawProcess, VirtualAgeCoxModel
from reliafit.effects import ARA
from reliafit.terms import ChangePoint, Season, SinceFailure

Draw = Callable[[np.random.Generator], Histories]
WEAR = {"scale": 20.0, "shape": 2.5, "repair_rho": 0.5}
POISSON = PowerLawProcess.from_params({"scale": 30.0, "shape": 1.5})


def _sampler(truth: Any) -> Draw:
    return lambda rng: truth.sample(n_systems=30, end=100.0, random_state=rng)


def _own(params: dict[str, float], **settings: Any) -> tuple[Any, Draw]:
    truth = VirtualAgeCoxModel.from_params(params, **settings)
    return VirtualAgeCoxModel(**settings), _sampler(truth)


def _dated(params: dict[str, float], term: Any) -> tuple[Any, Draw]:
    new = pd.date_range("2020-01-01", periods=30, freq="20D")
    log = {"system": range(30), "installed": new, "date": new + pd.Timedelta(days=1100)}
    design = Histories.from_frame(pd.DataFrame(log).assign(event="end"))
    truth = VirtualAgeCoxModel.from_params(WEAR | {"scale": 200.0} | params, terms=[term])
    return VirtualAgeCoxModel(terms=[term]), lambda rng: truth.sample(like=design, random_state=rng)


def _rounded(rng: np.random.Generator) -> Histories:
    rows = _own(WEAR)[1](rng).to_frame()
    return Histories.from_frame(rows.assign(time=rows["time"].round()), resolution=1.0)


def _windows(rng: np.random.Generator) -> Histories:
    rows = _own(WEAR)[1](rng).to_frame()
    edges = [(k, *edge) for k in range(30) for edge in ((40.0, "end"), (60.0, "entry"))]
    edges = pd.DataFrame(edges, columns=["system", "time", "event"])
    return Histories.from_frame(pd.concat([rows[~rows["time"].between(40, 60)], edges]))


def _downtime(rng: np.random.Generator) -> Histories:
    """Drop the failures of a Poisson process that come while the system is down."""
    rows = []
    for record in _sampler(POISSON)(rng):
        restored = 0.0
        for time in record.failure_times:
            if time > restored:
                restored = time + (down := rng.exponential(2.0))
                rows.append((record.id, time, "failure", down))
        rows.append((record.id, 100.0, "end", np.nan))
    table = pd.DataFrame(rows, columns=["system", "time", "event", "down"])
    return Histories.from_frame(table, downtime="down")


def _counts(rng: np.random.Generator) -> Histories:
    start = np.tile(np.arange(0.0, 100.0, 10.0), 30)
    count = rng.poisson(((start + 10) / 30) ** 1.5 - (start / 30) ** 1.5)
    table = {"system": np.arange(300) // 10, "start": start, "stop": start + 10, "count": count}
    return Histories.from_counts(table)


OPTIONS: dict[str, tuple[Any, Draw]] = {
    "frailty": _own(WEAR | {"frailty_variance": 0.5}, frailty="gamma"),
    "causes": _own(
        {"scale_a": 40, "shape_a": 2.5, "scale_b": 25, "shape_b": 0.8},
        repair="minimal",
        by_cause=True,
    ),
    "a term": _own(WEAR | {"since_failure_1": 1.0}, terms=[SinceFailure(knots=[2.0])]),
    "bathtub": _own(
        {"early_scale": 20, "early_shape": 0.5, "wear_scale": 60, "wear_shape": 3},
        baseline="bathtub",
        repair="minimal",
    ),
    # Its test is of the smoothed baseline, which is exact only for a rate that is constant.
    "Andersen-Gill": (
        AndersenGill(),
        _sampler(PowerLawProcess.from_params({"scale": 15, "shape": 1})),
    ),
    "late log": (VirtualAgeCoxModel(n_particles=32), lambda rng: late_log(rng, 20)),
    "windows": (VirtualAgeCoxModel(n_particles=32), _windows),
    "downtime": (PowerLawProcess(), _downtime),
    "rounded times": (VirtualAgeCoxModel(), _rounded),
    "counts": (PowerLawProcess(), _counts),
    "spline": (VirtualAgeCoxModel("spline"), _own(WEAR)[1]),
    "harmful repair": _own(WEAR | {"scale": 70.0, "repair_rho": -0.1}, repair=ARA(1, harmful=True)),
    "reduction of intensity": _own(WEAR | {"shape": 2.0}, repair="ari1"),
    "season": _dated({"season_2": 0.4, "season_3": 0.8, "season_4": 0.4}, Season(4)),
    "a dated change": _dated({"change_point": -0.7}, ChangePoint("2022-01-01")),
}
