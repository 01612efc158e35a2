"""What a baseline tells of itself, and how it is named, copied and sent to workers."""

import json
import math
import pickle

import numpy as np
import pytest
from baseline_cases import CASES, GompertzMakeham, case
from joblib import Parallel, delayed
from numpy.testing import assert_allclose
from sklearn.base import clone

from reliafit.baselines import Baseline, Parameter, Piecewise, Spline, get_baseline, register
from reliafit.baselines.registry import from_data, to_data

every_baseline = pytest.mark.parametrize("name", CASES)
AGES = np.array([0.2, 1.3, 3.0, 5.5])


@every_baseline
def test_the_transform_returns_the_parameters_and_their_jacobian(name):
    baseline, plain, _ = case(name)
    params = {f"{key}_seal": value for key, value in plain.items()}
    transform = baseline.transform(1.7, "_seal")
    x = np.array(transform.to_vector(params))
    found, jacobian = transform.to_params(x)
    assert list(found) == list(params)
    assert found == pytest.approx(params)
    for i, move in enumerate(1e-6 * np.eye(len(x))):
        up, down = (list(transform.to_params(x + s * move)[0].values()) for s in (1, -1))
        assert_allclose(jacobian[:, i], np.subtract(up, down) / 2e-6, atol=1e-7)
    for key, value in params.items():
        fixed = transform.with_fixed({key: value})
        moved = np.add(fixed.start, [0.0 if each == key else 0.1 for each in fixed.names])
        assert fixed.to_params(moved)[0][key] == pytest.approx(value)


@every_baseline
def test_intercepts_multiply_the_hazard_and_flat_values_make_it_constant(name):
    baseline, params, formula = case(name)
    if baseline.intercepts:
        moved = {**params, **baseline.transform(2.0).multiplied(params, 0.7)}
        assert_allclose(baseline.log_hazard(AGES, moved), np.log(formula(AGES)) + 0.7)
    if baseline.flat is not None:
        flat = {**params, **baseline.flat}
        assert baseline.describe(flat) == "constant"
        assert baseline.limit(flat) == pytest.approx(math.exp(baseline.log_hazard(1.0, flat)))


@every_baseline
def test_shape_limit_and_age_zero(name):
    baseline, params, _ = case(name)
    limits = {"exponential": 1 / 3, "gamma": 1.25, "piecewise": 1.2}
    limits |= dict.fromkeys(["weibull3", "lognormal", "loglogistic"], 0.0)
    assert baseline.describe(params) == CASES[name][3]
    assert baseline.limit(params) == pytest.approx(limits.get(name, math.inf))
    assert Baseline.limit(baseline, params) == pytest.approx(limits.get(name, math.inf))
    allowed = name in ("exponential", "log_linear", "piecewise", "own")
    assert baseline.allows_failure_when_new == allowed


@every_baseline
def test_copies_are_equal_and_addresses_are_never_pickled(name):
    baseline, params, _ = case(name)
    assert clone(baseline) == baseline == pickle.loads(pickle.dumps(baseline))
    assert from_data(json.loads(json.dumps(to_data(baseline)))) == baseline
    assert baseline != Spline(2)
    with pytest.raises(TypeError, match="this process only"):
        pickle.dumps(baseline.hazard(params))


@pytest.mark.parametrize(
    ("kind", "knots"), [(Spline, [5.5, 33.5, 66.5]), (Piecewise, [25.5, 50.5, 75.5])]
)
def test_a_count_of_knots_becomes_quantiles_in_any_unit(kind, knots):
    ages = np.arange(1.0, 101.0)
    assert kind(3).resolved(ages).knots == knots
    assert_allclose(kind(3).resolved(ages / 24).knots, np.array(knots) / 24)
    assert kind(3).resolved([1, 1, 1, 2, 2]).knots == [1.5]
    assert kind([7.0]).resolved(ages).knots == [7.0]
    assert repr(kind().set_params(knots=3)) == f"{kind.__name__}(knots=3)"
    with pytest.raises(ValueError, match="until it is fitted"):
        kind(1).log_hazard(
            1.0, dict.fromkeys(["rate", "rate_0", "rate_1", "shape_0", "shape_1"], 1)
        )


@pytest.mark.parametrize("knots", [0, 2.5, True, "12", [], [2, 1], [0, 1], [1, np.nan], 1000])
def test_bad_knots_are_refused(knots):
    with pytest.raises(ValueError, match="knots="):
        get_baseline(Spline(knots))


def test_only_a_weibull_escapes_the_penalty_of_the_spline():
    (penalty,) = Spline([1, 2, 5]).transform(1.0).penalties
    assert_allclose(penalty @ [3.0, 2.5, 2.5, 2.5, 2.5], 0)
    assert np.linalg.matrix_rank(penalty) == 3


def test_names():
    with pytest.raises(ValueError, match="'weibul' is not known"):
        get_baseline("weibul")
    with pytest.raises(ValueError, match="taken"):
        register("weibull", GompertzMakeham)
    with pytest.raises(ValueError, match="not defined"):
        from_data({"class": "Missing", "arguments": {}})


def make_rayleigh(factor):
    class Rayleigh(Baseline):
        def parameters(self, unit=1.0):
            return [Parameter("scale", start=unit)]

        @staticmethod
        def log_hazard_formula(age, scale):
            return math.log(factor * age / scale**2)

        @staticmethod
        def cumulative_hazard_formula(age, scale):
            return (age / scale) ** 2

    return Rayleigh()


def test_a_class_that_workers_cannot_import_reaches_them():
    baseline = make_rayleigh(2.0)
    assert not baseline.allows_failure_when_new
    task = delayed(baseline.inverse_cumulative_hazard)(4.0, {"scale": 3.0})
    assert Parallel(2)([task]) == [pytest.approx(6.0)]


def test_mistakes_in_formulas_are_named():
    with pytest.raises(ValueError, match="disagree"):
        make_rayleigh(1.0).transform(5.0)
    with pytest.raises(TypeError, match=r"cannot compile Rayleigh\.log_hazard_formula"):
        make_rayleigh("two").transform(5.0)
