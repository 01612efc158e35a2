"""Models and fleets shared by the virtual age tests, in the notation of the twin."""

import numpy as np
import pandas as pd
from virtual_age_twin import ara, is_by_kind, quasi_renewal, records

from reliafit import Histories, VirtualAgeCoxModel
from reliafit.effects import ARA, QuasiRenewal

BASELINES = {
    "weibull": {"scale": 3.0, "shape": 2.4},
    "exponential": {"scale": 2.5},
    "log_linear": {"rate": 0.12, "slope": 0.45},
    "weibull3": {"scale": 3.5, "shape": 3.0, "offset": 1.2},
    "lognormal": {"scale": 2.8, "sigma": 0.5},
    "loglogistic": {"scale": 2.8, "shape": 3.5},
}

# Name: repair, PM, and the parameters of both.
EFFECTS = {
    "minimal": ("minimal", None, {}),
    "perfect_minimal": ("perfect", "minimal", {}),
    "ara1_ignored": (ara(1), None, {"repair_rho": 0.6}),
    "ara1_minimal": (ara(1), "minimal", {"repair_rho": 0.6}),
    "ara_inf_pooled": (ara(), ara(), {"repair_rho": 0.4, "pm_rho": 0.65}),
    "minimal_ara2": ("minimal", ara(2), {"pm_rho": 0.7}),
    "memories": (
        ara(2),
        {"A": ara(1), "B": ara(3)},
        {"repair_rho": 0.5, "pm_A_rho": 0.45, "pm_B_rho": 0.6},
    ),
    "qr_pooled": (quasi_renewal(), quasi_renewal("log"), {"repair_ratio": 0.95, "pm_ratio": 0.8}),
    "qr_reset": (
        quasi_renewal("sqrt", ara(2)),
        {"A": ara(), "B": "perfect"},
        {"repair_rho": 0.55, "repair_ratio": 0.85, "pm_A_rho": 0.4},
    ),
    "qr_by_kind": (
        ara(),
        {"A": quasi_renewal("log", ara(1)), "B": quasi_renewal("linear", ara())},
        {
            "repair_rho": 0.5,
            "pm_A_rho": 0.5,
            "pm_A_ratio": 1.1,
            "pm_B_rho": 0.4,
            "pm_B_ratio": 0.9,
        },
    ),
}


def case(baseline, effects, **overrides):
    """The twin's description of a model, and its parameters."""
    repair, pm, params = EFFECTS[effects]
    model = {"baseline": baseline, "repair": repair, "pm": pm}
    return model, BASELINES[baseline] | params | overrides


def to_effect(effect):
    if effect is None or isinstance(effect, str):
        return effect
    if is_by_kind(effect):
        return {kind: to_effect(each) for kind, each in effect.items()}
    if effect["type"] == "ARA":
        return ARA(memory=effect["memory"])
    return QuasiRenewal(growth=effect["growth"], age=to_effect(effect["age"]))


def settings(model):
    """The constructor arguments that match a twin's model."""
    effects = {"repair": to_effect(model["repair"]), "pm": to_effect(model["pm"])}
    return {**model, **effects, "unseen": "none"}


def known(model, params):
    """The estimator with these parameters; `heat` is the time-dependent covariate."""
    varying = ["heat"] if "coef_heat" in params else None
    return VirtualAgeCoxModel.from_params(params, time_covariates=varying, **settings(model))


def loads(n_systems, seed=0):
    return pd.DataFrame({"load": np.random.default_rng(seed).uniform(-1, 1, n_systems)})


def heat_paths(n_systems, times, seed=0):
    """A step at each of `times` for every system."""
    return pd.DataFrame(
        {
            "system": np.repeat(np.arange(n_systems), len(times)),
            "time": np.tile(np.asarray(times, dtype=float), n_systems),
            "heat": np.random.default_rng(seed).uniform(-1, 1, n_systems * len(times)),
        }
    )


def awkward_fleet(*, delayed=False):
    """X, histories and the twin's records of a fleet whose events fall on a coarse grid.

    Failures tie with each other, with PM, with covariate steps and with the end. System 0 has no
    event, odd systems have no end row, and the sensors run on past every end.
    """
    rng, rows, n_systems = np.random.default_rng(0), [(0, 4.0, "end", None)], 12
    grid = np.arange(0.5, 12.5, 0.5)
    for system in range(1, n_systems):
        entry = 2.25 if delayed and system % 3 == 0 else 0.0
        rows += [(system, t, "failure", None) for t in rng.choice(grid[grid > entry], 7)]
        rows += [(system, t, "pm", rng.choice(["A", "B"])) for t in rng.permutation(grid)[:5]]
        rows += [(system, entry, "entry", None)] * (entry > 0)
        rows += [(system, 12.0, "end", None)] * (system % 2 == 0)
    rows += [(2, 12.0, "failure", None)] * 3
    frame = pd.DataFrame(rows, columns=["system", "time", "event", "kind"])
    X, paths = loads(n_systems), heat_paths(n_systems, [0, 1.5, 3.7, 6, 9, 13.2, 15])
    return X, Histories.from_frame(frame).with_covariates(paths), records(frame, X, paths)


def event_times(histories, event="failure"):
    """For each system, the times of one type of event."""
    frame = histories.to_frame()
    rows = frame[frame["event"] == event]
    times, systems = rows["time"].to_numpy(), rows["system"].to_numpy()
    return [times[systems == system] for system in histories.ids]
