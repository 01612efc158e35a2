"""method="bayes" on the power law and virtual age models, against integration on a grid."""

import _thread
import threading
import time

import numpy as np
import pandas as pd
import pytest
from dated_fleets import dated
from scipy import special, stats

from reliafit import Histories, PowerLawProcess, VirtualAgeCoxModel, bootstrap, forecast, load_model
from reliafit.baselines import Piecewise
from reliafit.inference import sampler
from reliafit.terms import ChangePoint

pytestmark = pytest.mark.filterwarnings("ignore::reliafit.exceptions.FitWarning")

TIMES = [[3.1, 6.0, 7.7, 9.4], [5.2, 8.8], [2.4, 4.9, 6.1, 8.0, 9.1], [7.3], [4.0, 6.9, 9.6]]
END = 10.0
LOAD = np.array([2.5, 1.0, 3.0, 1.5, 2.0])
MODELS = [PowerLawProcess, VirtualAgeCoxModel]


def fleet(unit=1.0):
    rows = [(i, t * unit, "failure") for i, times in enumerate(TIMES) for t in times]
    rows += [(i, END * unit, "end") for i in range(len(TIMES))]
    table = pd.DataFrame(rows, columns=["system", "time", "event"])
    return Histories.from_frame(table.sort_values(["system", "time"]))


def midpoints(low, high, n=60):
    return low + (high - low) * (np.arange(n) + 0.5) / n


def parts(times, scale, shape, rho=0.0):
    """Return one system's sum of log intensities and its cumulative intensity, under ARA inf."""
    logs = total = age = last = 0.0
    for t in [*times, END]:
        reached = age + t - last
        total = total + (reached / scale) ** shape - (age / scale) ** shape
        if t < END:
            logs = logs + np.log(shape / scale) + (shape - 1) * np.log(reached / scale)
        age, last = (1 - rho) * reached, t
    return logs, total


def assert_matches(model, log_density, grids):
    """Compare the mass below the grid's 10%, 50% and 90% points, to four Monte Carlo errors."""
    mass = special.softmax(log_density)
    for axis, (name, grid) in enumerate(grids.items()):
        below = mass.sum(axis=tuple(k for k in range(mass.ndim) if k != axis)).cumsum()
        ess = model.diagnostics_.loc[name, "ess"]
        assert ess > 1000
        for k in below.searchsorted([0.1, 0.5, 0.9]):
            share = np.mean(model.posterior_[name] < grid(k + 1))
            assert share == pytest.approx(
                below[k], abs=4 * np.sqrt(below[k] * (1 - below[k]) / ess)
            )


def log_axis(low, high, n=80):
    """Return the centres of cells that are even in the log, and the function of their edges."""
    return np.exp(midpoints(np.log(low), np.log(high), n)), lambda k: low * (high / low) ** (k / n)


def test_default_priors_with_frailty_match_a_grid():
    model = PowerLawProcess("gamma", method="bayes", random_state=0).fit(fleet())
    (shape, shape_edge), (variance, variance_edge) = log_axis(0.4, 8), log_axis(1e-4, 20)
    shape, variance, count = np.meshgrid(shape, variance, log_axis(0.1, 100)[0], indexing="ij")
    total = stats.norm.logpdf(np.log(count), 0, 10) + stats.norm.logpdf(np.log(shape), 0, 1.25)
    total += np.log(variance) - variance
    k = 1 / variance
    for times in TIMES:
        (logs, exposure), n = parts(times, END * count ** (-1 / shape), shape), len(times)
        total += logs + special.gammaln(k + n) - special.gammaln(k)
        total += k * np.log(k) - (k + n) * np.log(k + exposure)
    assert_matches(model, total, {"shape": shape_edge, "frailty_variance": variance_edge})


def test_virtual_age_with_frailty_matches_a_grid():
    """The posterior is far from normal: steep wear in unlike systems, or mild wear in like ones."""
    model = VirtualAgeCoxModel(frailty="gamma", method="bayes", random_state=0).fit(fleet())
    (shape, shape_edge), (variance, variance_edge) = log_axis(0.5, 40, 36), log_axis(2e-3, 15, 36)
    axes = shape, variance, midpoints(0, 1, 60), midpoints(-25, 8, 66)
    shape, variance, rho, intercept = np.ix_(*axes)
    total = stats.norm.logpdf(intercept, 0, 10) + stats.norm.logpdf(np.log(shape), 0, 1.25)
    total = total + np.log(variance) - variance
    k, frailties, unit = 1 / variance, [], model.result_.training.typical_age()
    for times in TIMES:
        (logs, exposure), n = (
            parts(times, unit * np.exp(-intercept / shape), shape, rho),
            len(times),
        )
        total = total + logs + special.gammaln(k + n) - special.gammaln(k)
        total += k * np.log(k) - (k + n) * np.log(k + exposure)
        frailties.append((k + n) / (k + exposure))
    edges = {"shape": shape_edge, "frailty_variance": variance_edge, "repair_rho": lambda k: k / 60}
    assert_matches(model, total, edges)
    means, table = [np.sum(special.softmax(total) * z) for z in frailties], model.frailty_
    assert (np.abs(table["mean"] - means) < 4 * table["sd"] / np.sqrt(1000)).all()


@pytest.mark.parametrize("hamiltonian", [False, True])
def test_virtual_age_matches_a_grid(hamiltonian, monkeypatch):
    if hamiltonian:
        monkeypatch.setattr(sampler, "_LEAST_EFFICIENCY", 2.0)
    priors = {"shape": stats.uniform(1, 7), "scale": stats.lognorm(1, scale=4)}
    model = VirtualAgeCoxModel(method="bayes", priors=priors, random_state=0)
    model.set_params(**{"n_draws": 500, "n_warmup": 100} if hamiltonian else {}).fit(fleet())
    scale, scale_edge = log_axis(1.5, 12, 100)
    scale, shape, rho = np.meshgrid(scale, midpoints(1, 8), midpoints(0, 1), indexing="ij")
    total = stats.norm.logpdf(np.log(scale), np.log(4))
    total += sum(np.subtract(*parts(times, scale, shape, rho)) for times in TIMES)
    edges = {"scale": scale_edge, "shape": lambda k: 1 + 7 * k / 60, "repair_rho": lambda k: k / 60}
    assert_matches(model, total, edges)


@pytest.mark.parametrize("model", [PowerLawProcess(), VirtualAgeCoxModel(repair="minimal")])
def test_a_prior_on_the_scale_is_for_covariates_of_zero(model):
    priors = {"scale": stats.gamma(20, scale=0.4), "coef_load": stats.norm(0, 1)}
    model.set_params(method="bayes", priors=priors, fixed={"shape": 2.0}, random_state=0)
    model.fit(pd.DataFrame({"load": LOAD}), fleet())
    scale, coef = np.meshgrid(midpoints(2, 22, 200), midpoints(-1, 2, 200), indexing="ij")
    total = priors["scale"].logpdf(scale) + priors["coef_load"].logpdf(coef)
    for times, load in zip(TIMES, LOAD, strict=True):
        total += np.subtract(*parts(times, scale * np.exp(-coef * load / 2), 2.0))
    edges = {"scale": lambda k: 2 + k / 10, "coef_load": lambda k: 3 * k / 200 - 1}
    assert_matches(model, total, edges)
    assert (model.posterior_["shape"] == 2.0).all()


def test_a_penalty_is_a_prior():
    model = VirtualAgeCoxModel(Piecewise([5.0]), "minimal", method="bayes", random_state=0)
    model.set_params(priors=dict.fromkeys(["rate_0", "rate_1"], stats.expon())).fit(fleet())
    rates, edge = log_axis(0.01, 3, 300)
    early, late = np.meshgrid(rates, rates, indexing="ij")
    total = 5 * np.log(early) + 12 * np.log(late) - 26 * (early + late)  # 4 and 11 failures
    total -= 0.5 * model.penalty_strengths_[0] * np.log(early / late) ** 2
    assert_matches(model, total, {"rate_0": edge, "rate_1": edge})


@pytest.mark.parametrize("cls", MODELS)
def test_draws_depend_on_neither_the_unit_nor_the_threads(cls):
    model = cls(frailty="gamma", method="bayes", n_draws=500, random_state=0)
    draws = model.fit(fleet()).posterior_
    assert model.set_params(n_jobs=2).fit(fleet()).posterior_.equals(draws)
    scaled = model.set_params(n_jobs=None).fit(fleet(3600.0)).posterior_
    np.testing.assert_allclose(scaled.assign(scale=scaled["scale"] / 3600), draws, rtol=1e-4)


@pytest.mark.parametrize("cls", MODELS)
def test_tools_take_the_posterior(cls, tmp_path):
    priors = {"shape": stats.gamma(9, scale=0.3)}
    model = cls(frailty="gamma", method="bayes", priors=priors, n_draws=500, random_state=0)
    model.fit(fleet()).save(tmp_path / "model.reliafit")
    loaded = load_model(tmp_path / "model.reliafit")
    pd.testing.assert_frame_equal(loaded.summary(), model.summary())
    drawn = pd.DataFrame(loaded.result_.draw(20, np.random.default_rng(0)))
    assert drawn["shape"].isin(model.posterior_["shape"]).all()
    assert model.log_likelihood_ == pytest.approx(model.score_samples(fleet()).sum())
    forecast(loaded, fleet(), horizon=2.0, random_state=0)
    bootstrap(model, fleet(), n_resamples=3, random_state=0)


def test_a_change_is_dated_by_maximum_likelihood():
    y = dated([30 * np.array(times) for times in TIMES], 30 * END)
    model = VirtualAgeCoxModel(repair="minimal", terms=[ChangePoint()], n_draws=200, random_state=0)
    terms, tests = model.fit(y).terms_, model.likelihood_ratio_tests()
    model.set_params(method="bayes", priors={"change_point": stats.norm()}).fit(y)
    assert model.terms_ == terms
    pd.testing.assert_frame_equal(model.likelihood_ratio_tests(), tests)


def test_everything_may_be_fixed():
    fixed = {"scale": 5.0, "shape": 2.0}
    assert PowerLawProcess(method="bayes", fixed=fixed).fit(fleet()).params_.to_dict() == fixed


def test_ctrl_c_stops_the_chains():
    timer, start = threading.Timer(0.3, _thread.interrupt_main), time.monotonic()
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        VirtualAgeCoxModel(method="bayes", n_draws=10**6).fit(fleet())
    assert time.monotonic() - start < 10


@pytest.mark.parametrize("cls", MODELS)
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "mcmc"}, "choose one of"),
        ({"priors": {"shape": stats.expon()}}, "priors are for"),
        ({"method": "bayes", "priors": {"form": stats.expon()}}, "priors has 'form'"),
        ({"method": "bayes", "priors": [stats.expon()]}, "give a dict"),
        ({"method": "bayes", "n_chains": 0}, "n_chains"),
    ],
)
def test_bad_settings(cls, settings, message):
    with pytest.raises(ValueError, match=message):
        cls(**settings).fit(fleet())
