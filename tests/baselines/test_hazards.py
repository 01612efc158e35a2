"""Every baseline against its formula, quadrature and finite differences."""

import itertools

import numpy as np
import pytest
from baseline_cases import CASES, KNOTS, case
from numba import njit
from numpy.testing import assert_allclose
from scipy import integrate, stats

from reliafit.baselines import Spline, get_baseline
from reliafit.baselines import derivatives as d
from reliafit.baselines import hazard as h

every_baseline = pytest.mark.parametrize("name", CASES)
START = np.array([0.0, 0.0, 0.3, 0.7, 2.0, 3.0, 5.0, 2.2, 4.5])
WIDTH = np.array([0.4, 6.0, 0.5, 3.9, 0.1, 1e-12, 1e-7, 1e-5, 3.0])


@njit
def evaluate(hazard, age, width, threshold):
    out, work = np.empty((7, len(age))), np.empty(len(age))
    vectors = np.empty((len(age), d.n_derivatives(hazard)))
    for i in range(len(age)):
        out[0, i] = h.log_hazard(hazard, age[i] + width[i])
        out[1, i] = h.cumulative_hazard(hazard, age[i], width[i])
        out[2, i] = h.inverse_cumulative_hazard(hazard, age[i], out[1, i])
        out[6, i] = h.width_to_hazard(hazard, age[i], threshold)
        d.derivatives_at(hazard, age[i] + width[i], vectors[i])
    h.log_hazards(hazard, age + width, out[3])
    h.cumulative_hazards(hazard, age, width, work, out[4])
    h.inverse_cumulative_hazards(hazard, age, out[1], work, out[5])
    return out, vectors


def integral(function, start, width):
    points = [(knot - start) / width for knot in KNOTS if start < knot < start + width]
    options = {"points": points or None, "epsabs": 0, "epsrel": 1e-12, "limit": 200}
    return width * integrate.quad(lambda u: function(start + u * width), 0, 1, **options)[0]


@every_baseline
@pytest.mark.parametrize("from_transform", [False, True])
def test_values_agree_with_quadrature_and_invert(name, from_transform):
    baseline, params, formula = case(name)
    transform = baseline.transform(1.7)
    x = transform.to_vector(params)
    hazard = transform.hazard(x) if from_transform else baseline.hazard(params)
    out, vectors = evaluate(hazard, START, WIDTH, 0.0)
    columns = d.all_columns(hazard, START, WIDTH)
    expected = [integral(formula, *pair) for pair in zip(START, WIDTH, strict=True)]
    for log_h in (out[0], out[3], columns[d.LOG_H + d.VALUE], np.log(columns[d.HAZARD])):
        assert_allclose(log_h, np.log(formula(START + WIDTH)), atol=1e-11)
    for cumulative in (out[1], out[4], columns[d.VALUE]):
        assert_allclose(cumulative, expected, rtol=1e-10)
    assert_allclose(out[[2, 5]], [WIDTH, WIDTH], rtol=1e-7)
    assert_allclose(vectors.T[d.LOG_H + d.VALUE :: 2], columns[d.LOG_H + d.VALUE :: 2], atol=1e-12)
    assert_allclose(vectors[:, d.BY_AGE], formula(START + WIDTH), rtol=1e-11)


@every_baseline
def test_the_inverse_holds_far_into_both_tails(name):
    baseline, params, _ = case(name)
    values = np.geomspace(1e-30, 300, 200)
    ages = baseline.inverse_cumulative_hazard(values, params)
    assert_allclose(baseline.cumulative_hazard(ages, params), values, rtol=1e-9)
    assert baseline.inverse_cumulative_hazard([0, np.inf], params).tolist() == [0, np.inf]


@every_baseline
def test_derivatives_agree_with_finite_differences(name):
    baseline, params, _ = case(name)
    transform = baseline.transform(1.7)
    x, k, step = np.array(transform.to_vector(params)), transform.n_coordinates, 1e-5
    start = np.where(START == 0, 0.05, START)

    def columns(move):
        return d.all_columns(transform.hazard(x + np.append(0, move[1:])), start + move[0], WIDTH)

    here = columns(np.zeros(k + 1))
    changes = [(columns(move) - columns(-move)) / (2 * step) for move in step * np.eye(k + 1)]
    pairs = {tuple(pair): p for p, pair in enumerate(transform.hazard(x).pairs.tolist())}
    for part, size in ((0, here[d.VALUE]), (d.LOG_H, 1.0)):

        def check(position, variable, of, part=part, size=size):
            found = 0.0 if position is None else here[part + position]
            expected = changes[variable][part + of]
            assert_allclose(found / size, expected / size, rtol=1e-5, atol=1e-5)

        check(d.BY_AGE, 0, d.VALUE)
        check(d.BY_AGE2, 0, d.BY_AGE)
        for i in range(k):
            check(d.by_coordinate(i), 1 + i, d.VALUE)
            check(d.by_age_and(i), 0, d.by_coordinate(i))
        for j, i in itertools.combinations_with_replacement(range(k), 2):
            position = d.by_pair(k, pairs[i, j]) if (i, j) in pairs else None
            check(position, 1 + j, d.by_coordinate(i))
    assert np.isfinite(d.all_columns(transform.hazard(x), np.zeros(2), np.arange(2.0))).all()


@every_baseline
@pytest.mark.parametrize("threshold", [0.2, 0.45, 50.0])
def test_the_first_age_at_which_the_hazard_reaches_a_threshold(name, threshold):
    baseline, params, formula = case(name)
    ages = np.array([0.01, 1.5, 3.0])
    found = evaluate(baseline.hazard(params), ages, ages, np.log(threshold))[0][6]
    for age, width in zip(ages, found, strict=True):
        grid = np.arange(0, 30, 1e-3)
        reached = grid[formula(age + grid) >= threshold]
        assert width == pytest.approx(reached[0], abs=1.1e-3) if len(reached) else width > 29.9


@every_baseline
def test_moments_of_a_life(name):
    baseline, params, _ = case(name)

    def moment(order):
        def weighted(v):
            return order * v ** (order - 1) * np.exp(-1.5 * baseline.cumulative_hazard(v, params))

        return integral(weighted, 0, 10) + integrate.quad(weighted, 10, np.inf)[0]

    expected = [moment(1), moment(2) - moment(1) ** 2]
    assert_allclose(baseline.mean_and_variance(params, 1.5), expected, rtol=1e-6)


@pytest.mark.parametrize("shape", [0.01, 0.5, 1.0, 7.0, 900.0])
def test_gamma_over_its_whole_range(shape):
    life = stats.gamma(shape)
    ages = np.append(life.ppf([0.01, 0.5]), life.isf([1e-2, 1e-5, 1e-200]))
    baseline, params = get_baseline("gamma"), {"scale": 1.0, "shape": shape}
    assert_allclose(baseline.cumulative_hazard(ages, params), -life.logsf(ages), rtol=1e-10)
    assert_allclose(baseline.inverse_cumulative_hazard(-life.logsf(ages), params), ages, rtol=1e-8)


def test_finite_differences_hold_on_a_bound():
    baseline, params, _ = case("own")
    transform = baseline.transform(2.0)
    hazard = transform.hazard(transform.to_vector({**params, "floor": 0.0}))
    found = d.all_columns(hazard, START[:5], WIDTH[:5])[d.by_coordinate(0)]
    assert_allclose(found, WIDTH[:5] / 2.0, rtol=1e-6)


@pytest.mark.parametrize("least_shape", [0.0, 0.019, 0.021, -0.021, -3.0, 0.7])
def test_a_splines_block_is_the_difference_of_its_derivatives_at_both_ends(least_shape):
    rng, knots = np.random.default_rng(0), [0.5, 1.0, 2.0, 4.0]
    shapes = {f"shape_{j}": s for j, s in enumerate([0.6, 2.0, least_shape, 5.0, 1.2])}
    transform = Spline(knots).transform(1.7)
    hazard = transform.hazard(transform.to_vector({"rate": 0.4, **shapes}))
    ends = np.sort(rng.choice([0.0, *knots, *rng.uniform(0, 8, 10)], (2, 500)), axis=0)
    start, width = ends[0], ends[1] - ends[0]
    before, after = (evaluate(hazard, start, w, 0.0)[1].T for w in (0.0 * width, width))
    columns = d.all_columns(hazard, start, width)
    assert_allclose(columns[d.VALUE :: 2], (after - before)[d.VALUE :: 2], rtol=1e-8, atol=1e-8)
    assert_allclose(columns[d.LOG_H + d.VALUE :: 2], after[d.LOG_H + d.VALUE :: 2], atol=1e-11)
    assert_allclose(columns[d.HAZARD], after[d.BY_AGE], rtol=1e-11)
