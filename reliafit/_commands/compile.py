"""``reliafit compile``: small runs that between them use every kernel."""

import argparse
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import joblib
import numpy as np

import reliafit as rf
from reliafit._progress import progress_bar
from reliafit._warnings import collecting
from reliafit.baselines.registry import get_baseline, registered_names
from reliafit.data import Calendar
from reliafit.effects import ARA, QuasiRenewal
from reliafit.inference.estimate import invert_information
from reliafit.policies import AtVirtualAge, Periodic
from reliafit.terms import Season, SinceFailure

_TRUTH = {"scale": 1.0, "shape": 2.5, "repair_rho": 0.5, "pm_rho": 0.7}
_PLAN = Periodic(1.0)
_PLANS: list[Any] = [[], _PLAN]


def _fleet() -> Any:
    """Return dated histories with PM and two causes, made without any kernel."""
    rng = np.random.default_rng(0)
    times = rng.weibull(2.0, (12, 5)).cumsum(axis=1).ravel()
    rows = {"system": np.arange(60) // 5, "time": times, "cause": ["a", "b"] * 30}
    rows["event"] = ["failure", "failure", "pm", "failure", "failure"] * 12
    histories = rf.Histories.from_frame(rows)
    return histories.replace(calendar=Calendar(np.full(12, "2020-01-01", "M8[s]"), "years"))


def _exercise(model: Any, y: Any = None) -> None:
    y = _fleet() if y is None else y
    model.fit(y).transform(y)
    model.score(y)
    for plan in _PLANS:
        rf.forecast(model, y, horizon=1.0, plan=plan, n_paths=16)
    model.sample(like=y, random_state=0)


def _likelihood() -> None:
    rf.VirtualAgeCoxModel().fit(_fleet()).summary(method="robust")


def after_first_fit() -> None:
    """Compile what an analysis needs after its first fit, in about the order of need."""
    known, y = rf.VirtualAgeCoxModel.from_params, _fleet()
    for name in "log_linear", "lognormal":
        baseline = get_baseline(name)
        baseline.log_hazard([1.0], {each.name: each.start for each in baseline.parameters()})
    invert_information(np.eye(1), np.ones(1, bool))
    terms = [SinceFailure([1.0])]
    known(
        _TRUTH | {"pm_ratio": 1.0, "since_failure_1": 0.0}, pm=QuasiRenewal(age=ARA()), terms=terms
    ).score(y)
    truth = known(_TRUTH | {"frailty_variance": 0.1}, frailty="gamma")
    rf.forecast(truth, y, horizon=1.0, plan=[], n_paths=16)
    rf.goodness_of_fit(
        known({"scale": 1.0, "shape": 2.0}, repair="minimal", pm=None),
        y.truncate(1.0),
        n_resamples=1,
        progress=False,
    )


def _simulation() -> None:
    truth = rf.VirtualAgeCoxModel.from_params(_TRUTH)
    for plan in AtVirtualAge(1.0), _PLAN:
        truth.sample(end=3.0, plan=plan)
    truth.score(_fleet().replace(entry=1e-3))


def _baselines() -> None:
    for name in registered_names():
        _exercise(rf.VirtualAgeCoxModel(name, "minimal", None))
    _exercise(
        rf.VirtualAgeCoxModel(frailty="gamma", terms=[SinceFailure(2), Season(2)], by_cause=True)
    )
    _exercise(
        rf.VirtualAgeCoxModel(terms=[SinceFailure()], n_particles=8), _fleet().replace(entry=1e-3)
    )


def _power_laws() -> None:
    for model in (
        rf.PowerLawProcess("gamma"),
        rf.PLPFrailtyDPM(10, 10, 1, progress=False),
        rf.AndersenGill(),
    ):
        _exercise(model)


def _masked() -> None:
    quick = {"n_draws": 10, "n_warmup": 10, "n_chains": 1}
    for settings in {}, {"method": "em"}, {"method": "bayes", **quick}:
        _exercise(rf.MaskedSRPWeibull(3, **settings))  # type: ignore[arg-type]


def _improvement() -> None:
    for after in "renew", "minimal":
        _exercise(rf.ImprovementFactorRegressor(after_failure=after, n_points=256))


def _reduction_of_intensity() -> None:
    _exercise(rf.VirtualAgeCoxModel(repair="ari1", pm=None))


def _quasi_renewal_and_tests_of_fit() -> None:
    _exercise(model := rf.VirtualAgeCoxModel(repair="qr"))
    rf.goodness_of_fit(model, _fleet(), n_resamples=3, progress=False)


def _quietly(task: Callable[[], None]) -> None:
    with collecting(), np.errstate(all="ignore"):
        task()


def run(options: argparse.Namespace) -> str:
    """Fill the cache, and return the text to print."""
    # The first two share no kernel, and the rest build on them.
    tasks = [
        _likelihood,
        after_first_fit,
        _simulation,
        _masked,
        _improvement,
        _reduction_of_intensity,
        _quasi_renewal_and_tests_of_fit,
        _power_laws,
        _baselines,
    ]
    parallel = joblib.Parallel(options.jobs, batch_size=1, return_as="generator_unordered")
    with progress_bar(len(tasks), "Compiling", None) as bar:
        for _ in parallel(map(joblib.delayed(_quietly), tasks)):
            bar.update()
    return "The numerical code is compiled and cached.\n"


@contextmanager
def ahead_of_need() -> Iterator[Callable[[], None]]:
    """Yield a function that has a spare core compile the later steps of an analysis."""
    code, started = (
        f"from {__name__} import _quietly, after_first_fit; _quietly(after_first_fit)",
        [],
    )

    def start() -> None:
        if joblib.cpu_count() > 1 and sys.executable:
            unheard: Any = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
            # Without -P, a module in the user's folder could take the place of one that it needs.
            started.append(subprocess.Popen([sys.executable, "-P", "-c", code], **unheard))

    try:
        yield start
    finally:
        for process in started:
            process.kill()
            process.wait()
