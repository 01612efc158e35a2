"""Say in plain sentences what the comparison and the best model show, and no more."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from reliafit.evaluation._candidates import MASKED
from reliafit.models import ImprovementFactorRegressor, PLPFrailtyDPM, PowerLawProcess
from reliafit.report._evidence import LEVEL, Evidence, Finding, listed, quote_estimate
from reliafit.report._poisson_findings import poisson_findings
from reliafit.report._repair_findings import power_law_findings, repair_findings


def findings(
    evidence: Evidence,
    of_repairs: Evidence | None,
    X: pd.DataFrame | None = None,
    fleet: Sequence[Finding] = (),
) -> tuple[Finding, ...]:
    """Return the findings, most important first. `of_repairs` has the virtual age candidates."""
    mechanism: Iterable[Finding] = ()
    if evidence.poisson_only:
        mechanism = poisson_findings(evidence)
    elif isinstance(evidence.best, PowerLawProcess | PLPFrailtyDPM):
        mechanism = power_law_findings(evidence, of_repairs)
    elif of_repairs is not None and evidence.comparison.index[0] != MASKED:
        mechanism = repair_findings(of_repairs)
    return (
        Finding("Model", _choice(evidence)),
        *_components(evidence, X),
        *mechanism,
        *_random_maintenance(evidence),
        *fleet,
        *_covariates(evidence),
    )


def _random_maintenance(evidence: Evidence) -> Iterator[Finding]:
    if not isinstance(model := evidence.best, ImprovementFactorRegressor):
        return
    subject = "repair or PM" if model.after_failure == "imperfect" else "PM"
    text = (
        f"The best model lets the effect of each {subject} vary. On average it multiplies the age "
        f"({evidence.quote('age_mean', 'by')}) and the failure rate "
        f"({evidence.quote('hazard_mean', 'by')})."
    )
    if model.undetermined_:
        text += f" The data cannot determine {listed(model.undetermined_)}."
    yield Finding("Varying effects", text)


def _components(evidence: Evidence, X: pd.DataFrame | None) -> Iterator[Finding]:
    if MASKED not in evidence.models:
        return
    model, typical = evidence.models[MASKED], None if X is None else X.mean()
    shape = model.summary(LEVEL).loc["shape", ["estimate", "lower", "upper"]]
    trend = "wear out" if shape["lower"] > 1 else "fail early" if shape["upper"] < 1 else None
    text = (
        f"In the masked model, components {trend or 'show no clear ageing'} "
        f"({quote_estimate('shape', *shape)}). Their lives"
        f"{'' if X is None else ', at average covariates'}: "
        f"{quote_estimate('mean', *model.mean_life(typical, level=LEVEL))}; "
        f"{quote_estimate('B10', *model.life_quantile(0.1, typical, level=LEVEL).iloc[0])}."
    )
    if not evidence.comparison["close"][MASKED]:
        text += " Other models predict clearly better, so treat these figures with caution."
    yield Finding("Components", text)


def _choice(evidence: Evidence) -> str:
    best, rivals = evidence.comparison.index[0], evidence.rivals
    if evidence.alone:
        return (
            f'Only "{best}" could be assessed: the other models need more failures, or fewer '
            "covariates, than this log has."
        )
    text = f'"{best}" has the best held-out scores'
    if not rivals:
        return f"{text}, clearly ahead of the other candidates."
    text += f", but they cannot tell it from {len(rivals)} of the other candidates"
    sizes = evidence.comparison["n_params"]
    simpler = sizes[rivals][sizes[rivals] < sizes[best]].sort_values(kind="stable")
    if len(simpler):
        text += ", such as the simpler " + listed([f'"{name}"' for name in simpler.index[:3]])
    return f"{text}."


def _covariates(evidence: Evidence) -> Iterator[Finding]:
    names = [name for name in evidence.parameters.index if name.startswith("coef_")]
    if not names:
        return
    sentences = []
    for name in (name for name in names if evidence.side(name, 0.0)):
        with np.errstate(over="ignore"):
            ratios = np.exp(evidence.estimate(name))
        direction = "higher" if evidence.side(name, 0.0) > 0 else "lower"
        sentences.append(
            f"{name.removeprefix('coef_')} goes with a {direction} failure rate "
            f"({quote_estimate('rate ratio per unit', *ratios)})."
        )
    unclear = [name.removeprefix("coef_") for name in names if not evidence.side(name, 0.0)]
    if unclear:
        sentences.append(f"No clear link with {listed(unclear)}.")
    yield Finding("Covariates", " ".join(sentences))
