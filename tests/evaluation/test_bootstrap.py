"""The bootstrap and simulation studies, against the exact laws of an exponential mean."""

import numpy as np
import pandas as pd
import pytest
from contract_support import WITH_OWN_MODEL, build, fleet
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from reliafit import Histories, PowerLawProcess, bootstrap, simulation_study
from reliafit.exceptions import DataError, DataWarning, FitWarning
from reliafit.policies import Periodic

CONSTANT = {"fixed": {"shape": 1.0}}
TRUTH = PowerLawProcess.from_params({"scale": 2.0}, **CONSTANT)


def rate(model):
    return {"rate": 1 / model.params_["scale"]}


def test_parametric_replicates_follow_the_exact_law():
    y = TRUTH.sample(n_systems=4, n_failures=5, random_state=0)
    model = PowerLawProcess(**CONSTANT).fit(y)
    found, scale = bootstrap(model, y, statistic=rate, random_state=0), model.params_["scale"]
    assert stats.kstest(found.params["scale"], stats.gamma(20, scale=scale / 20).cdf).pvalue > 0.001
    assert_allclose(found.statistics["rate"], 1 / found.params["scale"])
    # The limits of the pivot differ from bias-corrected ones by an order of 1/n.
    exact = scale / stats.gamma(20, scale=1 / 20).ppf([0.95, 0.05])
    limits = found.confidence_interval(0.9)
    assert_allclose(limits.loc["scale"], exact, rtol=0.12)
    assert_allclose(limits.loc["rate"], 1 / limits.loc["scale"][::-1], rtol=1e-3)
    assert_frame_equal(model.confidence_interval(0.9, "bootstrap"), limits.drop("rate"))


def test_resampled_systems_give_the_error_of_a_mean_count():
    counts = np.random.default_rng(0).geometric(0.2, 40)  # far more spread than Poisson
    y = Histories.from_times([np.arange(1, n + 1) / (n + 1) for n in counts], end=1.0)
    found = bootstrap(
        PowerLawProcess(**CONSTANT), y, kind="systems", statistic=rate, random_state=0
    )
    assert found.summary().loc["rate", "stderr"] == pytest.approx(counts.std() / 40**0.5, rel=0.08)


def test_replicates_that_cannot_be_fitted_are_reported():
    y = Histories.from_times([[1.0, 2.0], [], []], end=3.0)
    with pytest.warns(FitWarning, match="replicates failed.*no failures"):
        found = bootstrap(PowerLawProcess(**CONSTANT), y, None, "systems", 200, random_state=0)
    assert found.n_failed == sum(found.errors.values()) == 200 - len(found.params)
    assert stats.binomtest(found.n_failed, 200, (2 / 3) ** 3).pvalue > 0.001
    with pytest.raises(DataError, match="One system"):
        bootstrap(PowerLawProcess(**CONSTANT), y[:1], kind="systems")


def test_a_study_finds_the_exact_errors():
    grid = {"scale": [1.0, 5.0], "n_failures": [5, 20]}
    table = simulation_study(TRUTH, n_repeats=300, grid=grid, statistic=rate, random_state=0)
    for (scale, n), cell in table.groupby(level=[0, 1]):
        row, inverse = cell.droplevel([0, 1]).loc["scale"], cell.droplevel([0, 1]).loc["rate"]
        limits = np.exp(np.array([-1.96, 1.96]) / n**0.5)
        coverage = np.diff(stats.gamma(n, scale=1 / n).cdf(limits))[0]
        exact = {"bias": 0, "mse": scale**2 / n, "nmse": 1 / n, "coverage": coverage}
        for name, value in exact.items():
            assert abs(row[name] - value) < 4 * row[f"{name}_se"], (scale, n, name)
        assert row["bias_se"] == pytest.approx(scale / (300 * n) ** 0.5, rel=0.2)
        assert abs(inverse["bias"] - 1 / (scale * (n - 1))) < 4 * inverse["bias_se"]
        assert np.isnan(inverse["coverage"])


def test_a_study_of_any_design_with_an_interval_of_your_own():
    def draw(rng, n):
        scale = rng.uniform(1, 9)
        return None, Histories.from_gaps(rng.exponential(scale, n)), {"mean": scale}

    def half_interval(model):
        scale = model.params_["scale"]
        lower, upper = scale / stats.gamma(6, scale=1 / 6).ppf([0.75, 0.25])
        return pd.DataFrame({"estimate": scale, "lower": lower, "upper": upper}, index=["mean"])

    model = PowerLawProcess(**CONSTANT)
    row = simulation_study(draw, model, 300, statistic=half_interval, random_state=0, n=6).loc[
        "mean"
    ]
    assert abs(row["coverage"] - 0.5) < 4 * row["coverage_se"] < 0.12
    assert row["true"] == pytest.approx(5, abs=0.55)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("cls", WITH_OWN_MODEL, ids=lambda cls: cls.__name__)
def test_every_model_works_in_a_pipeline(cls):
    X, y = (part[:25] for part in fleet())
    pipeline = make_pipeline(StandardScaler(), build(cls)).fit(X, y)
    found = bootstrap(pipeline, X, y, "systems", 3, random_state=0)
    assert found.params["coef_x0"].nunique() == 3

    def draw(n, rng):
        return pd.DataFrame({"load": rng.uniform(-1, 1, n)})

    design = {"X": draw, "n_systems": 25, "end": 8.0, "plan": Periodic(3.0)}
    row = simulation_study(pipeline, n_repeats=2, random_state=0, **design).loc["coef_x0"]
    assert row["n_fitted"] == 2
    assert 0 < row["mse"] < 0.25


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"grid": {"rho": [1]}}, "'rho' is neither"),
        ({"grid": {"scale": []}}, "empty list"),
        ({"X": lambda n, rng: None}, "n_systems"),
        ({"n_repeats": 1}, "n_repeats"),
    ],
)
def test_a_bad_study_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        simulation_study(TRUTH, end=5.0, **settings)


def test_resampling_systems_starts_from_a_fit():
    y = TRUTH.sample(n_systems=30, end=20, random_state=0)
    wrong = PowerLawProcess.from_params({"scale": 9.0}, **CONSTANT)
    with pytest.warns(DataWarning, match="given parameters"):
        found = bootstrap(wrong, y, kind="systems", n_resamples=99, random_state=0)
    lower, upper = found.confidence_interval().loc["scale"]
    assert lower < 600 / y.n_failures.sum() < upper


def test_a_study_carries_the_truth_through_preprocessing():
    truth = PowerLawProcess.from_params({"scale": 300, "shape": 2, "coef_x": 0.05})
    X = pd.DataFrame({"x": np.linspace(30, 70, 30)})

    def study(*steps):
        estimator = make_pipeline(*steps, PowerLawProcess())
        return simulation_study(truth, estimator, 20, X=X, end=200, random_state=0)

    plain, scaled = study(), study(StandardScaler())
    expected = [300 * np.exp(-0.05 * 50 / 2), 2, 0.05 * X["x"].std(ddof=0)]
    assert_allclose(scaled["true"], expected)
    assert_allclose(scaled["nmse"].iloc[1:], plain["nmse"].iloc[1:], rtol=1e-4)
    with pytest.warns(DataWarning, match="meaning of 'coef_x', 'scale'"):
        logged = study(FunctionTransformer(np.log))
    assert logged["bias"].notna().to_dict() == {"scale": False, "shape": True, "coef_x": False}
