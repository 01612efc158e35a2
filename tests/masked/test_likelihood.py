"""The score against enumeration, its identities, its approximation and the data it refuses."""

import numpy as np
import pandas as pd
import pytest
from masked.twin import PARAMS, Twin, twins
from numpy.testing import assert_allclose

from reliafit import Histories, MaskedSRP, MaskedSRPWeibull, VirtualAgeCoxModel
from reliafit.datasets import make_masked
from reliafit.exceptions import DataError

TRUTH = {"scale": 7.734, "shape": 3.924}
PLAIN = [[], [2.0], [0.4, 3.0], [1.0, 1.7, 2.9, 3.3, 4.8, 5.5], [1.5, 2.5, 6.0]]
TIED = [[2.0, 2.0], [1.0, 2.5, 2.5, 4.0, 4.0], [1.0, 1.0, 3.0, 6.0, 6.0]]


@pytest.mark.parametrize("baseline", PARAMS)
@pytest.mark.parametrize("n_sockets", [1, 2, 3, 4])
def test_score_equals_enumeration(baseline, n_sockets):
    y = Histories.from_times(PLAIN + (TIED if n_sockets > 1 else []), end=6.0)
    X = np.linspace(-1, 1, len(y))[:, None]
    params = PARAMS[baseline] | {"coef_x0": 0.7}
    model = MaskedSRP.from_params(params, n_sockets=n_sockets, baseline=baseline)
    expected = [
        twin.log_likelihood(params, baseline, risk)
        for twin, risk in zip(twins(y, n_sockets), np.exp(0.7 * X[:, 0]), strict=True)
    ]
    assert_allclose(model.score_samples(X, y), expected, rtol=1e-10)


@pytest.mark.parametrize("shape", [0.4, 1.0, 25.0])
@pytest.mark.parametrize("n_sockets", [3, 7])
def test_extreme_shapes_and_a_tie_in_every_socket(shape, n_sockets):
    times, params = [2.0, 2.0, 2.0, 5.0], {"scale": 3.0, "shape": shape}
    model = MaskedSRPWeibull.from_params(params, n_sockets=n_sockets)
    expected = Twin(times, 6.0, n_sockets).log_likelihood(params)
    assert model.score(Histories.from_times([times], end=6.0)) == pytest.approx(expected, rel=1e-10)


def with_sockets(histories, counts):
    frame = histories.to_frame()
    return Histories.from_frame(frame.assign(m=np.asarray(counts)[frame["system"]]))


def test_sockets_differ_by_system():
    counts = [9, 1, 5, 2, 3]
    y = with_sockets(Histories.from_times(PLAIN, end=6.0), counts)
    model = MaskedSRPWeibull.from_params(PARAMS["weibull"], n_sockets="m")
    expected = np.array([twin.log_likelihood(PARAMS["weibull"]) for twin in twins(y, counts)])
    assert_allclose(model.score_samples(y), expected, rtol=1e-10)
    assert_allclose(model.score_samples(y[[1, 3]]), expected[[1, 3]], rtol=1e-10)


def test_one_socket_is_perfect_repair():
    y = make_masked(10, 1, 300, random_state=0)
    ours, renewal = MaskedSRPWeibull(1).fit(y), VirtualAgeCoxModel(repair="perfect").fit(y)
    assert_allclose(ours.params_, renewal.params_, rtol=1e-5)
    assert_allclose(ours.stderr_, renewal.stderr_, rtol=1e-4)
    assert ours.log_likelihood_ == pytest.approx(renewal.log_likelihood_, abs=1e-7)
    assert (ours.n_exact_, ours.log_likelihood_error_) == (10, 0)


@pytest.mark.parametrize("end", [6, 40])
def test_shape_one_is_a_poisson_process(end):
    y = make_masked(5, 16, end, random_state=0)
    model = MaskedSRPWeibull.from_params({"scale": 5.0, "shape": 1.0}, n_sockets=16)
    assert_allclose(model.score_samples(y), y.n_failures * np.log(3.2) - 3.2 * y.end, rtol=1e-9)
    assert_allclose(model.predict(y, horizon=2), 6.4, rtol=0.01)


def test_score_less_that_of_the_past_is_the_predictive_density():
    y = Histories.from_times([[1.0, 1.7, 2.9, 4.5]], end=4.5)
    model, past = MaskedSRPWeibull.from_params(PARAMS["weibull"], n_sockets=3), y.truncate(3.5)
    before, after = model.predict_reliability(past, [1 - 1e-5, 1 + 1e-5])[0]
    density = np.exp(model.score(y) - model.score(past))
    assert density == pytest.approx((before - after) / 2e-5, rel=1e-6)


@pytest.mark.parametrize(("n_sockets", "end"), [(16, 7), (4, 25)])
def test_particles_agree_with_the_exact_pass_within_their_reported_error(n_sockets, end):
    y = make_masked(20, n_sockets, end, random_state=1)
    exact = MaskedSRPWeibull(n_sockets).fit(y)
    assert (exact.n_exact_, exact.log_likelihood_error_) == (20, 0)
    misses = []
    for seed in range(12):
        rough = MaskedSRPWeibull(n_sockets, max_states=0, n_draws=500, random_state=seed).fit(y)
        at_same = MaskedSRPWeibull.from_params(rough.params_, n_sockets=n_sockets)
        miss = (
            rough.log_likelihood_ - at_same.score_samples(y).sum()
        ) / rough.log_likelihood_error_
        shift = (rough.params_ - exact.params_) / exact.stderr_ / rough.monte_carlo_error_
        misses.append([miss, *shift])
        assert rough.n_exact_ < 20
        assert_allclose(rough.stderr_, exact.stderr_, rtol=0.15)
    spread = np.sqrt(np.mean(np.square(misses), axis=0))
    assert np.all((spread > 0.4) & (spread < 2)), spread


@pytest.mark.parametrize("baseline", PARAMS)
def test_particles_handle_every_baseline_and_ties(baseline):
    y = Histories.from_times(PLAIN + TIED, end=6.0)
    model = MaskedSRP.from_params(
        PARAMS[baseline], n_sockets=3, baseline=baseline, max_states=0, n_particles=2**15
    )
    expected = [twin.log_likelihood(PARAMS[baseline], baseline) for twin in twins(y, 3)]
    assert_allclose(model.score_samples(y), expected, atol=0.03)


def test_an_approximate_score_is_repeatable_and_ignores_other_systems():
    y = make_masked(4, 16, 20, random_state=0)
    model = MaskedSRPWeibull.from_params(TRUTH, n_sockets=16)
    assert model.score_samples(y)[2] == model.score(y[[2]])


def log(*rows):
    return Histories.from_frame(pd.DataFrame(rows, columns=["system", "time", "event"]))


GOOD = [("a", 1.0, "failure"), ("a", 2.0, "failure"), ("a", 5.0, "end")]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("pump7", 3.0, "failure")] * 3, "pump7.*tied"),
        ([("pump7", 1.0, "entry"), ("pump7", 3.0, "failure")], "pump7.*delayed entry"),
        ([("pump7", 0.0, "failure")], "pump7"),
    ],
)
def test_impossible_records_are_refused_by_name(rows, message):
    y = log(*GOOD, *rows, ("pump7", 5.0, "end"))
    known = MaskedSRPWeibull.from_params(TRUTH, n_sockets=2)
    for call in (MaskedSRPWeibull(2).fit, known.score, known.residuals, known.predict):
        with pytest.raises(DataError, match=message):
            call(y)


@pytest.mark.parametrize("count", [0, 2.5, -1])
def test_a_bad_socket_count_names_its_system(count):
    y = with_sockets(Histories.from_times(PLAIN, end=6.0), [2, 2, 2, count, 2])
    with pytest.raises(DataError, match=r"system '?3"):
        MaskedSRPWeibull("m").fit(y)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_sockets": None}, "n_sockets"),
        ({"n_sockets": 0}, "n_sockets"),
        ({"n_sockets": "absent"}, "absent"),
        ({"method": "map"}, "method"),
        ({"socket_sampler": "sequential"}, "method='em'"),
        ({"priors": {"shape": 3}}, "bayes"),
        ({"priors": {"shape": 3}, "method": "bayes"}, "scipy.stats"),
        ({"max_states": 2**40}, "max_states"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        MaskedSRPWeibull(**{"n_sockets": 2} | settings).fit(log(*GOOD))


@pytest.mark.parametrize("n_sockets", [1, 2, 4])
def test_a_system_scores_the_same_alone(n_sockets):
    model = MaskedSRPWeibull.from_params(PARAMS["weibull"], n_sockets=n_sockets)
    for times in PLAIN:
        expected = Twin(times, 6.0, n_sockets).log_likelihood(PARAMS["weibull"])
        assert model.score(Histories.from_times([times], end=6.0)) == pytest.approx(expected)
