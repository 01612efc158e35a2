"""Matches a user's covariates, histories, horizon and plan to a model."""

import math
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted, validate_data

from reliafit._arguments import generator, per_system
from reliafit._arrays import Floats, frozen
from reliafit._warnings import warn
from reliafit.base._checks import refuse_unsupported
from reliafit.base._covariates import Covariates, keep_paths, observed_rows
from reliafit.base._inputs import covariate_matrix, one_row, split_inputs, split_optional
from reliafit.base._new_systems import as_table, new_systems, with_future_paths
from reliafit.data import Histories
from reliafit.data._fleet import Fleet
from reliafit.data._labels import by_id, listing
from reliafit.data._rounding import spread
from reliafit.exceptions import DataError, DataWarning
from reliafit.policies import Plan, Policy
from reliafit.simulation.schedule import policies_of


def fleet_for(model: Any, X: Any, histories: Histories) -> Fleet:
    """Return the data as the model's process takes them, having checked that it can."""
    covariates: Covariates = model.result_.covariates
    if X is not None and vars(model).get("n_features_in_"):
        covariate_matrix(X)  # its errors say more than scikit-learn's would
        validate_data(model, X, reset=False, skip_check_array=True)
    process, fleet = model.process_, covariates.fleet(X, spread(histories))
    refuse_unsupported(process, histories)
    process.check(fleet)
    return fleet


def observed_fleet(model: Any, X: Any, y: Any) -> Fleet:
    """Do as `fleet_for`, for the two leading arguments of ``fit``."""
    check_is_fitted(model)
    return fleet_for(model, *split_inputs(X, y))


def starting_records(
    X: Any, histories: Any, covariates: Any, rng: Any, n_systems: int | None = None
) -> tuple[Any, Histories]:
    """Return the records to continue, with any future covariates; new ones if none are given."""
    X, histories = split_optional(X, histories)
    if histories is None:
        return X, new_systems(X, n_systems, covariates, rng)
    if n_systems not in (None, len(histories)):
        raise ValueError(f"{n_systems} systems are asked for, but {len(histories)} are given.")
    if covariates is not None:
        histories = with_future_paths(histories, as_table(covariates, len(histories), rng))
    return X, histories


def present_fleet(model: Any, X: Any, histories: Any, covariates: Any) -> Fleet:
    """Return the systems from which a prediction starts."""
    check_is_fitted(model)
    rng = None if covariates is None else generator(model.process_.seed)
    return fleet_for(model, *starting_records(X, histories, covariates, rng))


def one_system(model: Any, X: Any, covariates: Any = None) -> Fleet:
    """Return a new system with these covariates: a row, a Series or a dict."""
    X = one_row(X)
    fleet: Fleet = model.result_.covariates.fleet(X, new_systems(X, None, covariates, generator(0)))
    if len(fleet) != 1:
        raise ValueError(f"X has {len(fleet)} rows. Give the covariates of one system.")
    return fleet


def typical_system(model: Any, X: Any, covariates: Any) -> Fleet:
    """Do as `one_system`, with the training data's means for the covariates not given."""
    if (fleet := model.result_.training) is not None and fleet.all_columns:
        means = pd.DataFrame([observed_rows(fleet).mean(axis=0)], columns=list(fleet.all_columns))
        if X is None and fleet.columns:
            X = means[list(fleet.columns)]
        if covariates is None and fleet.histories.time_covariates:
            covariates = means[list(fleet.histories.time_covariates)].assign(time=0.0)
    return one_system(model, X, covariates)


def horizons(model: Any, horizon: Any, past: Histories) -> Floats:
    """Return how far ahead to look for each system; 0 for a retired one."""
    horizon = getattr(model, "horizon", None) if horizon is None else horizon
    if horizon is None and math.isnan(model.horizon_):
        raise ValueError("This model has seen no data to take a horizon from. Pass horizon=.")
    horizon = model.horizon_ if horizon is None else by_id(horizon, past.ids)
    return frozen(per_system(horizon, len(past), "horizon") * ~past.retired)


def future_policies(model: Any, plan: Plan, past: Histories) -> list[Policy]:
    """Return a plan as a list, and warn if the PM of the training data silently stops."""
    training = model.result_.training
    if plan is None and training is not None and model.pm_kinds_ and model.process_.models_pm:
        warn(
            "The training data had PM, but with plan=None there is none from here on. Pass "
            "plan='continue', a plan such as Periodic(interval), or plan=[] to confirm that there "
            "is no PM.",
            DataWarning,
        )
    return policies_of(plan, past, training and training.histories)


def timed_covariates(model: Any) -> tuple[str, ...] | None:
    """Name the time-dependent covariates that a model uses; None for all that the data carry."""
    names = getattr(model, "time_covariates", ())
    return None if names is None else (names,) if isinstance(names, str) else tuple(names)


def training_fleet(model: Any, X: Any, histories: Histories) -> Fleet:
    """Return the data for a fit."""
    values, columns = (np.empty((len(histories), 0)), ()) if X is None else covariate_matrix(X)
    timed = timed_covariates(model)
    if timed is None:
        timed = histories.time_covariates
    elif histories.time_covariates and not hasattr(model, "time_covariates"):
        warn(
            f"{type(model).__name__} does not use the time-dependent covariates "
            f"{listing(histories.time_covariates)}. VirtualAgeCoxModel does.",
            DataWarning,
        )
    if both := [name for name in columns if name in timed]:
        raise DataError(
            f"{listing(both)} is both a column of X and a time-dependent covariate. Rename one."
        )
    return Fleet(keep_paths(spread(histories), timed), np.array(values), columns)
