"""Sandwich errors against closed forms and plain differences of the scores."""

import numpy as np
import pytest
from contract_support import WITH_OWN_MODEL, build, fleet
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from reliafit import Histories, PowerLawProcess, VirtualAgeCoxModel
from reliafit.exceptions import DataError, FitWarning

X, Y = fleet()


def test_a_constant_rate_gets_the_error_of_a_ratio():
    model = PowerLawProcess(fixed={"shape": 1.0}).fit(Y)
    n, table = Y.n_failures, model.summary(method="robust")
    relative = np.linalg.norm(n - Y.end * n.sum() / Y.end.sum()) / n.sum()
    scale = Y.end.sum() / n.sum()
    limits = scale * np.exp(1.959964 * relative * np.array([-1, 1]))
    assert_allclose(table.loc["scale"], [scale, scale * relative, *limits], rtol=1e-6)
    assert table.loc["shape"].tolist() == [1, 0, 1, 1]
    assert_frame_equal(table[["lower", "upper"]], model.confidence_interval(method="robust"))


@pytest.mark.parametrize("cls", [PowerLawProcess, VirtualAgeCoxModel])
def test_differences_of_the_scores_in_the_users_parameters(cls):
    model = cls().fit(X + 3, Y)

    def scores(move):
        return cls.from_params(model.params_ + move).score_samples(X + 3, Y)

    rows = np.array([scores(move) - scores(-move) for move in 1e-6 * np.eye(len(model.params_))])
    expected = np.linalg.norm(model.covariance_.to_numpy() @ rows / 2e-6, axis=1)
    assert_allclose(model.summary(method="robust")["stderr"], expected, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("cls", WITH_OWN_MODEL, ids=lambda cls: cls.__name__)
def test_every_model(cls):
    model = build(cls).fit(X, Y)
    if model.result_.is_bayesian:
        with pytest.raises(ValueError, match="posterior"):
            model.confidence_interval(method="robust")
    else:
        assert (model.summary(method="robust")["stderr"] / model.stderr_).between(0.5, 2).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("baseline", "repair"), [("spline", "ara_inf"), ("piecewise", "minimal")])
def test_a_true_penalised_model_keeps_its_errors(baseline, repair):
    truth = VirtualAgeCoxModel.from_params({"scale": 1, "shape": 2, "repair_rho": 0.5})
    truth = PowerLawProcess.from_params({"scale": 2, "shape": 2}) if repair == "minimal" else truth
    y = truth.sample(n_systems=400, end=4.0, random_state=0)
    model = VirtualAgeCoxModel(baseline=baseline, repair=repair).fit(y)
    assert_allclose(model.summary(method="robust")["stderr"], model.stderr_, rtol=0.2)


def test_a_parameter_on_a_bound_is_taken_as_known():
    y = Histories.from_times([np.arange(1, 6 + i % 2) + i / 50 for i in range(30)], end=7.0)
    with pytest.warns(FitWarning, match="bound"):
        table = PowerLawProcess("gamma").fit(y).summary(method="robust")
    assert np.isnan(table.loc["frailty_variance", "stderr"])
    assert_allclose(table[:2], PowerLawProcess().fit(y).summary(method="robust"), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The baseline hazard has jumps")
def test_refusals_and_few_systems():
    with pytest.raises(ValueError, match="given its parameters"):
        PowerLawProcess.from_params({"scale": 1, "shape": 2}).summary(method="robust")
    with pytest.raises(DataError, match="only one"):
        PowerLawProcess().fit(Histories.from_times([1, 3, 4], end=5)).summary(method="robust")
    with pytest.raises(DataError, match="jumps"):
        VirtualAgeCoxModel(baseline="piecewise").fit(Y).summary(method="robust")
    with pytest.warns(FitWarning, match="only 8 systems"):
        PowerLawProcess().fit(Y[:8]).confidence_interval(method="robust")
