"""The integration over unseen failures, against closed forms and brute force."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from reliafit import Histories, VirtualAgeCoxModel, forecast, load_model
from reliafit.exceptions import DataWarning, FitWarning
from reliafit.policies import Periodic
from reliafit.terms import SinceFailure

TRUTH = {"scale": 200.0, "shape": 2.5, "repair_rho": 0.6}


def failures(rng, until, frailty=1.0, rho=0.6, pm_every=np.inf):
    """Simulate one system from new. Its PM is perfect."""
    time, age, times, next_pm = 0.0, 0.0, [], pm_every
    while time < until:
        reached = 200.0 * ((age / 200.0) ** 2.5 + rng.exponential() / frailty) ** 0.4
        if time + reached - age > next_pm:
            time, age, next_pm = next_pm, 0.0, next_pm + pm_every
        else:
            time, age = time + reached - age, (1 - rho) * reached
            times.append(time)
    return np.array([t for t in times if t < until])


def late_log(n, past=(0, 3000), seed=0, variance=0.0, pm_every=np.inf, length=1000.0, **more):
    rng, rows = np.random.default_rng(seed), []
    for system, entry in enumerate(rng.uniform(*past, n)):
        frailty = rng.gamma(1 / variance, variance) if variance else 1.0
        times = failures(rng, entry + length, frailty, pm_every=pm_every, **more)
        rows += [(system, entry, "entry"), *((system, t, "failure") for t in times[times > entry])]
        pm = np.arange(1, (entry + length) // pm_every + 1) * pm_every
        rows += [(system, t, "pm") for t in pm[pm > entry]] + [(system, entry + length, "end")]
    return Histories.from_frame(pd.DataFrame(rows, columns=["system", "time", "event"]))


def without_ages(y):
    frame = y.to_frame().query("event != 'entry'")
    frame["time"] -= y.entry[frame["system"]]
    return Histories.from_frame(frame).replace(age_known=False)


def stationary_renewal(y, scale, shape):
    life, total = stats.weibull_min(shape, scale=scale), 0.0
    for record in y:
        times = record.failure_times
        total += life.logsf(times[0] - record.entry) - np.log(life.mean())
        total += life.logpdf(np.diff(times)).sum() + life.logsf(record.end - times[-1])
    return total


@pytest.mark.parametrize("ages_known", [True, False])
def test_perfect_repair_after_a_long_past_is_the_stationary_renewal_process(ages_known):
    y = late_log(100, past=(20_000, 30_000), rho=1.0)
    y = y if ages_known else without_ages(y)
    model = VirtualAgeCoxModel(repair="perfect", n_particles=1024).fit(y)
    assert 0 < model.log_likelihood_error_ < 0.5
    exact = stationary_renewal(y, *model.params_)
    assert abs(model.log_likelihood_ - exact) < 3 * model.log_likelihood_error_
    for change in np.diag(model.stderr_) * 0.5:
        assert stationary_renewal(y, *(model.params_ + change)) < exact
        assert stationary_renewal(y, *(model.params_ - change)) < exact


@pytest.mark.parametrize("shape", [1.0, 1.0 + 1e-12])
def test_a_shape_of_one_gives_the_poisson_value(shape):
    y = late_log(20)
    model = VirtualAgeCoxModel.from_params(TRUTH | {"shape": shape})
    assert_allclose(model.score_samples(y), -y.n_failures * np.log(200) - 1000 / 200, rtol=1e-9)


def brute_force(rng, windows, seen, variance, n=200_000):
    """Return the density of the failures seen, and the mean failures in the next 300."""
    z = rng.gamma(1 / variance, variance, n) if variance else np.ones(n)
    age, log_weight, now = np.zeros(n), np.zeros(n), 0.0

    def unseen(length):
        left, count = np.full(n, length), np.zeros(n)
        while (left > 0).any():
            gap = 200 * ((age / 200) ** 2.5 + rng.exponential(size=n) / z) ** 0.4 - age
            age[:] = np.where(gap < left, 0.4 * (age + gap), age + left)
            count, left = count + (gap < left), np.maximum(left - gap, 0)
        return count

    for start, stop in windows:
        unseen(start - now)
        now = start
        for time in [*(t for t in seen if start < t < stop), stop]:
            log_weight -= z * (((age + time - now) / 200) ** 2.5 - (age / 200) ** 2.5)
            age, now = age + time - now, time
            if time < stop:
                log_weight += np.log(z * 2.5 / 200 * (age / 200) ** 1.5)
                age *= 0.4
    return special.logsumexp(log_weight) - np.log(n), special.softmax(log_weight) @ unseen(300.0)


@pytest.mark.parametrize("variance", [0.0, 0.5])
@pytest.mark.parametrize(
    "windows", [[(400, 900)], [(0, 560), (700, 900)], [(300, 470), (530, 560), (700, 900)]]
)
def test_the_score_and_the_prediction_agree_with_brute_force(windows, variance):
    seen = [430.0, 550.0, 720.0, 760.0]
    rows = [(t, word) for pair in windows for t, word in zip(pair, ["entry", "end"], strict=True)]
    rows += [(t, "failure") for t in seen]
    y = Histories.from_frame(pd.DataFrame(sorted(rows), columns=["time", "event"]))
    params = TRUTH | {"frailty_variance": variance}
    model = VirtualAgeCoxModel.from_params(params, frailty="gamma", n_particles=16384)
    score, expected = brute_force(np.random.default_rng(0), windows, seen, variance)
    assert model.score(y) == pytest.approx(score, abs=0.03)
    assert model.predict(y, horizon=300, n_paths=16384)[0] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("variance", [0.0, 0.5])
def test_a_late_log_gives_the_truth_and_exponential_residuals(variance):
    y = late_log(300, variance=variance)
    with warnings.catch_warnings(action="error"):
        model = VirtualAgeCoxModel(frailty="gamma" if variance else None).fit(y)
    truth = pd.Series(TRUTH | {"frailty_variance": variance})[model.params_.index]
    assert ((model.params_ - truth).abs() < 3 * model.stderr_).all()
    assert model.log_likelihood_ == pytest.approx(model.score_samples(y).sum())
    first = model.residuals(y).groupby("system").first().query("not censored")
    assert stats.kstest(first["residual"], "expon").pvalue > 0.01
    assert abs(model.transform(y)[:, 2].sum()) < 3 * np.sqrt(y.n_failures.sum())
    replicate = model.sample(like=y, random_state=0)
    assert_array_equal(replicate.entry, y.entry)
    assert replicate.n_failures.sum() == pytest.approx(y.n_failures.sum(), rel=0.1)
    ahead = forecast(model, y, horizon=1000).fleet
    assert ahead["lower"] < y.n_failures.sum() < ahead["upper"]


def test_taking_the_unseen_past_as_empty_is_biased_and_warns():
    with pytest.warns(DataWarning, match="unseen='integrate'"):
        model = VirtualAgeCoxModel(unseen="none").fit(late_log(200))
    assert model.params_["shape"] < 1.6


def test_unseen_pm_follows_the_recorded_practice():
    y = late_log(200, pm_every=300.0, rho=0.0)
    model = VirtualAgeCoxModel(repair="minimal").fit(y)
    assert model.params_["pm_rho"] > 0.9
    assert abs(model.params_["shape"] - 2.5) < 3 * model.stderr_["shape"]
    rate = model.predict(y, horizon=900, plan=Periodic(300)).mean()
    assert rate == pytest.approx(3 * 1.5**2.5, rel=0.07)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"repair": "ara1"},
        {"repair": "qr"},
        {"repair": "ari1"},
        {"baseline": "spline"},
        {"baseline": "lognormal", "repair": "perfect"},
        {"terms": [SinceFailure(4)], "frailty": "gamma"},
        {"by_cause": True},
    ],
    ids=str,
)
def test_other_structures_are_maximised(settings):
    frame = late_log(40, past=(0, 500)).to_frame()
    causes = np.random.default_rng(0).choice(["a", "b"], len(frame))
    y = Histories.from_frame(
        frame.assign(cause=np.where(frame["event"] == "failure", causes, None))
    )
    model = VirtualAgeCoxModel(**settings).fit(y)
    naive = VirtualAgeCoxModel(**settings, unseen="none").fit(y)
    same = {"baseline": naive.baseline_, "terms": naive.terms_}
    at_naive = VirtualAgeCoxModel.from_params(naive.params_, **settings | same)
    assert model.converged_
    assert model.score(y) > at_naive.score(y)


def test_results_repeat_whatever_the_other_systems_and_survive_saving(tmp_path):
    y = late_log(30)
    model = VirtualAgeCoxModel().fit(y)
    assert_array_equal(VirtualAgeCoxModel().fit(y).params_, model.params_)
    assert_allclose(model.score_samples(y[::-3]), model.score_samples(y)[::-3], rtol=1e-12)
    model.save(tmp_path / "late.reliafit")
    assert_array_equal(
        load_model(tmp_path / "late.reliafit").score_samples(y), model.score_samples(y)
    )


def test_the_monte_carlo_error_is_the_spread_over_seeds_and_warns_when_large():
    y = late_log(100)
    fits = [VirtualAgeCoxModel(n_particles=32, random_state=seed).fit(y) for seed in range(16)]
    spread = np.std([fit.params_["shape"] for fit in fits], ddof=1)
    stated = np.mean([fit.monte_carlo_error_["shape"] * fit.stderr_["shape"] for fit in fits])
    assert 0.5 < spread / stated < 2
    with pytest.warns(FitWarning, match="Raise n_particles"):
        VirtualAgeCoxModel(n_particles=4).fit(y)


def test_bad_settings_are_refused():
    with pytest.raises(ValueError, match="unseen"):
        VirtualAgeCoxModel(unseen="yes").fit(late_log(5))
    with pytest.raises(ValueError, match="n_particles"):
        VirtualAgeCoxModel(n_particles=1).fit(late_log(5))
