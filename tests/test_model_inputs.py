"""How a model meets awkward or bad contents: the same fit, a warning, or an error that helps."""

import numpy as np
import pandas as pd
import pytest
from contract_support import fleet, fleet_table
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.exceptions import ConvergenceWarning
from virtual_age_cases import BASELINES, heat_paths

from reliafit import Histories, VirtualAgeCoxModel
from reliafit.exceptions import DataWarning, FitWarning
from reliafit.policies import Periodic

X, Y = fleet()
ignore_doubts = pytest.mark.filterwarnings("ignore::reliafit.exceptions.FitWarning")


@pytest.fixture(scope="module")
def fitted():
    return VirtualAgeCoxModel().fit(X, Y)


def with_kinds(kind):
    table = fleet_table()
    return Histories.from_frame(table.assign(kind=kind(table).where(table["event"] == "pm")))


def test_row_order_does_not_matter_and_inputs_are_not_changed(fitted):
    shuffled = fleet_table().sample(frac=1, random_state=0)
    table, covariates = shuffled.copy(), X.copy()
    model = VirtualAgeCoxModel().fit(covariates, Histories.from_frame(table))
    assert_series_equal(model.params_, fitted.params_)
    assert_frame_equal(table, shuffled)
    assert_frame_equal(covariates, X)


@ignore_doubts
@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("baseline", BASELINES)
def test_the_unit_of_time_does_not_matter(baseline, unit):
    repair = "minimal" if baseline == "exponential" else "ara_inf"
    base, scaled = (
        VirtualAgeCoxModel(baseline=baseline, repair=repair, pm=repair).fit(*fleet(u))
        for u in (1.0, unit)
    )
    powers = {"scale": 1, "offset": 1, "rate": -1, "slope": -1}
    factor = np.array([unit ** powers.get(name, 0) for name in base.params_.index])
    assert_allclose(scaled.params_ / factor, base.params_, rtol=1e-5)
    assert_allclose(scaled.stderr_ / factor, base.stderr_, rtol=1e-4)
    shift = Y.n_failures.sum() * np.log(unit)
    assert scaled.log_likelihood_ + shift == pytest.approx(base.log_likelihood_, rel=1e-9)
    predicted = scaled.predict(X[:3], plan=Periodic(3 * unit))
    assert_allclose(predicted, base.predict(X[:3], plan=Periodic(3)), rtol=1e-4)


@pytest.mark.parametrize(
    ("origin", "unit"),
    [(1.7e9, 3e7), (1.7e9, 3600.0), (0.0, 1e-12)],
    ids=["years", "hours", "tiny"],
)
def test_a_covariate_in_other_units_such_as_epoch_seconds(fitted, origin, unit):
    moved = origin + unit * X
    model = VirtualAgeCoxModel().fit(moved, Y)
    assert_allclose(model.coef_ * unit, fitted.coef_, rtol=1e-5)
    assert model.stderr_["coef_load"] * unit == pytest.approx(fitted.stderr_["coef_load"], rel=1e-4)
    assert model.params_["shape"] == pytest.approx(fitted.params_["shape"], rel=1e-5)
    assert_allclose(model.score_samples(moved, Y), fitted.score_samples(X, Y), rtol=1e-6)
    plan = Periodic(3.0)
    assert_allclose(model.predict(moved, plan=plan), fitted.predict(X, plan=plan), rtol=1e-4)


def test_a_failure_at_age_zero_names_the_system():
    rows = pd.DataFrame({"system": "pump7", "time": [0.0, 2, 3, 5, 6, 6.5], "event": "failure"})
    histories = Histories.from_frame(rows)
    with pytest.raises(ValueError, match="pump7"):
        VirtualAgeCoxModel().fit(histories)
    model = VirtualAgeCoxModel(baseline="exponential", repair="minimal").fit(histories)
    assert model.params_["scale"] == pytest.approx(6.5 / 6)


@pytest.mark.parametrize("times", [[[], []], [[3.0], []]], ids=["none", "one"])
def test_too_few_failures(times):
    with pytest.raises(ValueError, match="failure"):
        VirtualAgeCoxModel().fit(Histories.from_times(times, end=5.0))


@pytest.mark.parametrize("bad", [np.nan, np.inf, None, "high"])
def test_missing_values_or_text_name_the_column(bad):
    table = X.assign(pressure=[bad, *range(len(X) - 1)])
    with pytest.raises(ValueError, match="pressure"):
        VirtualAgeCoxModel().fit(table, Y)


def test_rows_of_x_in_another_order_point_to_align():
    with pytest.raises(ValueError, match="align"):
        VirtualAgeCoxModel().fit(X[::-1], Y)


def test_x_of_another_length_or_with_other_columns(fitted):
    with pytest.raises(ValueError, match="59"):
        VirtualAgeCoxModel().fit(X.to_numpy()[1:], Y)
    with pytest.raises(ValueError, match="load"):
        fitted.score(X.rename(columns={"load": "speed"}), Y)
    with pytest.raises(ValueError, match=r"load|X"):
        fitted.score(Y)


@pytest.mark.parametrize("extra", [0.1, 2 * X["load"] + 1], ids=["constant", "collinear"])
def test_a_redundant_covariate_is_held_at_zero(fitted, extra):
    with pytest.warns(UserWarning, match="extra"):
        model = VirtualAgeCoxModel().fit(X.assign(extra=extra), Y)
    assert model.params_["coef_extra"] == 0
    assert_allclose(model.params_.drop("coef_extra"), fitted.params_, rtol=1e-6)
    assert model.aic_ == pytest.approx(fitted.aic_)


def test_a_full_set_of_one_hot_columns():
    sites = pd.get_dummies(Y.attributes["site"])
    with pytest.warns(UserWarning, match="west"):
        model = VirtualAgeCoxModel().fit(sites, Y)
    reduced = VirtualAgeCoxModel().fit(sites.drop(columns="west"), Y)
    assert model.log_likelihood_ == pytest.approx(reduced.log_likelihood_)


def test_sensor_rows_after_the_end_change_only_the_future():
    paths = heat_paths(len(Y), [0, 2, 5, 10.5])
    long, short = Y.with_covariates(paths), Y.with_covariates(paths[paths["time"] < 10])
    model = VirtualAgeCoxModel().fit(long)
    assert_allclose(model.params_, VirtualAgeCoxModel().fit(short).params_, rtol=1e-6)
    ahead = {"horizon": 6.0, "plan": Periodic(3.0)}
    assert (model.predict(long[:4], **ahead) != model.predict(short[:4], **ahead)).all()
    with pytest.raises(ValueError, match="heat"):
        model.score(Y)


def test_shape_near_one_warns_that_the_repair_effect_is_not_identified():
    gaps = np.random.default_rng(0).exponential(size=(20, 10))
    with pytest.warns(FitWarning, match="repair"):
        model = VirtualAgeCoxModel().fit(Histories.from_gaps(gaps.tolist()))
    for method in ("wald", "profile"):
        lower, upper = model.confidence_interval(method=method).loc["repair_rho"]
        assert 0 <= lower <= model.params_["repair_rho"] <= upper <= 1


@ignore_doubts
def test_a_likelihood_without_a_maximum_does_not_converge():
    # Equal gaps send the shape of a renewal process to infinity.
    with pytest.warns(ConvergenceWarning):
        model = VirtualAgeCoxModel(repair="perfect").fit(Histories.from_gaps([2.0] * 8))
    assert not model.converged_


def test_delayed_entry_warns_only_if_a_model_with_memory_ignores_it(recwarn):
    entries = pd.DataFrame({"system": Y.ids, "time": 0.01, "event": "entry"})
    histories = Histories.from_frame(pd.concat([fleet_table()[list(entries)], entries]))
    VirtualAgeCoxModel(repair="minimal", unseen="none").fit(histories)
    VirtualAgeCoxModel().fit(histories)
    assert not recwarn.list
    with pytest.warns(DataWarning, match="entry|enter"):
        VirtualAgeCoxModel(unseen="none").fit(histories)


@ignore_doubts
def test_pm_parameters_exist_only_for_pm_that_is_used():
    table = fleet_table()
    without = VirtualAgeCoxModel().fit(Histories.from_frame(table[table["event"] != "pm"]))
    assert list(without.params_.index) == ["scale", "shape", "repair_rho"]
    assert_allclose(VirtualAgeCoxModel(pm=None).fit(Y).params_, without.params_, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::reliafit.exceptions.DataWarning")
def test_a_pm_kind_absent_from_training_has_no_effect():
    histories = with_kinds(lambda table: table["system"].map(lambda i: "A" if i < 50 else "B"))
    model = VirtualAgeCoxModel(pm={"A": "ara_inf", "B": "ara_inf"}).fit(histories[:50])
    assert "pm_B_rho" not in model.params_
    with pytest.warns(UserWarning, match="B"):
        scores = model.score_samples(histories[50:])
    table = fleet_table().query("system >= 50 and event != 'pm'")
    assert_allclose(scores, model.score_samples(Histories.from_frame(table)))


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"baseline": "gompertz"}, "weibull"),
        ({"repair": "good"}, "ara_inf"),
        ({"pm": "good"}, "ara_inf"),
        ({"fixed": {"repair_rho": 1.5}}, "repair_rho"),
        ({"fixed": {"shape": -1.0}}, "shape"),
        ({"time_covariates": ["heat"]}, "heat"),
    ],
)
def test_bad_settings_are_explained(settings, named):
    with pytest.raises(ValueError, match=named):
        VirtualAgeCoxModel(**settings).fit(Y)


@pytest.mark.parametrize(
    ("params", "named"),
    [
        ({"scale": 1.0, "repair_rho": 0.5}, "shape"),
        ({"scale": -1.0, "shape": 2.0, "repair_rho": 0.5}, "scale"),
        ({"scale": 1.0, "shape": 2.0, "repair_rho": 0.5, "sigma": 1.0}, "sigma"),
    ],
)
def test_bad_known_parameters_are_named(params, named):
    with pytest.raises(ValueError, match=named):
        VirtualAgeCoxModel.from_params(params)
