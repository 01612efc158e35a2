"""Turns an estimate into fitted attributes in the user's units, and into warnings."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from reliafit._arrays import Floats
from reliafit._parameter import Parameter, Params
from reliafit._warnings import warn
from reliafit.base._fleet import Fleet, coef_names
from reliafit.base._hooks import ModelHooks
from reliafit.base._printing import safe_to_print
from reliafit.data._labels import listing, printable
from reliafit.exceptions import FitWarning
from reliafit.inference.estimate import Estimate
from reliafit.inference.posterior import (
    diagnose,
    draws_table,
    moments,
    poorly_mixed,
)


@dataclass(frozen=True)
class Training:
    """The problem that was solved, kept for profile intervals. The fleet is not centred."""

    fleet: Fleet
    fixed: Params
    redundant: list[str]


class Results(ModelHooks):
    """The fitted attributes."""

    _space: list[Parameter]
    _training: Training | None

    @property
    def covariance_(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        names = self.params_.index
        return safe_to_print(pd.DataFrame(self._user_covariance, names, names, copy=True))

    def _uncentred(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Return the user's parameters for those of the hooks, which may be arrays of draws."""
        centre = self._covariates.centre
        if not centre:
            return dict(params)
        shift = sum(params[f"coef_{column}"] * value for column, value in centre.items())
        with np.errstate(all="ignore"):  # `_doubts` reports an overflow
            return self._multiplied(params, -shift)

    def _user_estimates(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """Return the values and the covariance for covariates that are not centred."""
        values = np.array(list(estimate.params.values()))
        if not self._covariates.centre:
            return values, estimate.covariance
        # A complex step gives the Jacobian to full precision.
        steps = 1e-40 * np.where(values == 0.0, 1.0, np.abs(values))
        nudged = dict(zip(estimate.params, values[:, None] + 1j * np.diag(steps), strict=True))
        with np.errstate(all="ignore"):
            jacobian = np.imag(list(self._uncentred(nudged).values())) / steps
            covariance = jacobian @ estimate.covariance @ jacobian.T
        kept = [name not in self._level_names() for name in estimate.params]
        covariance[np.ix_(kept, kept)] = estimate.covariance[np.ix_(kept, kept)]
        return np.array(list(self._uncentred(estimate.params).values())), covariance

    def _publish(self, estimate: Estimate) -> None:
        training = self._training
        if training is not None:  # held values come back exactly as they were given
            estimate = replace(estimate, params={**estimate.params, **training.fixed})
        self._params, self._covariance = estimate.params, estimate.covariance
        names = _index(tuple(estimate.params)).view()
        self._draws, self._marginals = estimate.draws, estimate.marginals
        self._objective, self._vague = estimate.maximum, estimate.vague
        self._unidentified = [
            name for name in estimate.undetermined if name not in estimate.on_bound
        ]
        unmixed = []
        values, covariance = self._user_estimates(estimate)
        if estimate.draws is not None:
            columns = dict(zip(estimate.params, np.moveaxis(estimate.draws, 2, 0), strict=True))
            draws = np.stack(list(self._uncentred(columns).values()), axis=2)
            if self._covariates.centre:
                values, covariance = moments(draws)
            self.posterior_ = safe_to_print(draws_table(draws, list(names)))
            if self._original is None:  # a replicate's short chain is not worth diagnosing
                self.diagnostics_ = safe_to_print(diagnose(draws, list(names)))
                unmixed = poorly_mixed(self.diagnostics_)
        stderr = np.sqrt(np.abs(covariance.diagonal()))
        unknown = estimate.undetermined + (training.redundant if training else [])
        stderr[[name in unknown for name in estimate.params]] = math.nan
        self.params_ = safe_to_print(pd.Series(values, index=names, copy=False))
        self.stderr_ = safe_to_print(pd.Series(stderr, index=names, copy=False))
        self._user_covariance = covariance
        self.coef_ = np.array([self._params[name] for name in coef_names(self._covariates.names)])
        self.log_likelihood_ = float(estimate.log_likelihood)
        self.aic_ = 2.0 * (self.n_params_ - self.log_likelihood_) if self._has_aic else math.nan
        self.bic_ = self.horizon_ = math.nan
        # A bound of the search that is not one of the parameter means there is no maximum.
        self.converged_ = bool(estimate.converged) and all(
            estimate.params[each.name] in (each.lower, each.upper)
            for each in self._space
            if each.name in estimate.on_bound
        )
        self.n_iter_ = int(estimate.n_iter)
        self.warnings_: list[str] = []
        for name, value in estimate.attributes.items():
            setattr(self, name, value)
        if training is None:
            return
        histories = training.fleet.histories
        self.bic_ = self.aic_ + self.n_params_ * (math.log(histories.n_failures.sum()) - 2.0)
        self.horizon_ = _median(histories.end - histories.entry)
        if unmixed:
            self.converged_ = False
            self._doubt(
                f"The chains have not mixed for {listing(unmixed)}: see rhat and ess in "
                "diagnostics_. Raise n_draws and n_warmup.",
                ConvergenceWarning,
            )
        elif not self.converged_:
            self._doubt(
                f"{type(self).__name__} did not converge, so its estimates may be far off. Use a "
                "simpler model, or hold a parameter with fixed=.",
                ConvergenceWarning,
            )
        for doubt in [*self._doubts(estimate, training, values), *estimate.doubts]:
            self._doubt(doubt, FitWarning)

    def _doubt(self, message: str, category: type[Warning]) -> None:
        self.warnings_.append(message)
        warn(message, category)

    def _doubts(self, estimate: Estimate, training: Training, values: Floats) -> list[str]:
        doubts = []
        if training.redundant:
            doubts.append(
                f"The covariates {listing(name[5:] for name in training.redundant)} are constant, "
                "or collinear with earlier ones, so their coefficients are held at 0. Leave them "
                "out to silence this."
            )
        if estimate.on_bound:
            at = ", ".join(
                f"{printable(name)} = {self.params_[name]:.4g}" for name in estimate.on_bound
            )
            doubts.append(
                f"The estimate lies on a bound ({at}). It has no standard error there, and the "
                "others take it as known; use confidence_interval(method='profile')."
            )
        errors = np.sqrt(np.abs(estimate.covariance.diagonal()))
        vague = [
            each.name
            for each, error in zip(self._space, errors, strict=True)
            if each.name not in estimate.on_bound + estimate.vague
            and (each.name in estimate.undetermined or _is_vague(each, self._params, error))
        ]
        if vague:
            doubts.append(
                f"{listing(vague)}: not identified by these data, so the estimate means little. "
                "Use a simpler model, or hold it with fixed=."
            )
        if self._covariates.centre and not all(
            1e-150 < value < 1e150
            for each, value in zip(self._space, values, strict=True)
            if each.name in self._level_names()
        ):
            doubts.append(
                f"{listing(self._level_names())} refers to covariates of 0, so far from the data "
                "that it overflows. Scores and predictions are right; centre the covariates to "
                "get a readable value."
            )
        return doubts


@functools.lru_cache(maxsize=64)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(list(names), dtype=object)


def _median(values: Floats) -> float:
    """Do as numpy.median, whose overhead would be a twentieth of a small fit."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2.0


def _is_vague(parameter: Parameter, params: Params, stderr: float) -> bool:
    """Tell whether a standard error is so large that the estimate says next to nothing."""
    if parameter.positive:
        return stderr > 5.0 * params[parameter.name]
    large = 20.0 * parameter.unit + (params[parameter.name] if parameter.lower == 0 else 0.0)
    return stderr > min(0.5 * (parameter.upper - parameter.lower), large)
