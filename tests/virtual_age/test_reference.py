"""Agreement with values computed elsewhere, mostly with the R package VAM."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from virtual_age_cases import settings
from virtual_age_twin import Twin, records

from reliafit import VirtualAgeCoxModel, read_histories

pytestmark = pytest.mark.filterwarnings("ignore::reliafit.exceptions.DataWarning")

NAMES = [
    "ara1_pm_arainf_weibull",
    "ara1_weibull_failtrunc",
    "arainf_loglinear_failtrunc",
    "arainf_weibull3_timecens",
    "arainf_weibull_cov2_failtrunc",
    "aram2_pm2_ara1_aram3_weibull_cov2",
    "aram2_weibull_timecens",
    "gqr_arainf_log_weibull_timecens",
    "gqr_aram2_pm2_agap_perfect_weibull",
    "gqr_log_weibull_timecens",
    "minimal_pm_arainf_weibull_lefttrunc",
    "minimal_weibull_timecens",
    "perfect_weibull_timecens",
    "qr_weibull_failtrunc",
]


@pytest.fixture(params=NAMES)
def reference(request):
    folder = Path(__file__).parents[1] / "data" / "virtual_age"
    expected = json.loads((folder / "expected.json").read_text())[request.param]
    expected["point"] |= expected["model"]["fixed"] or {}
    return folder / f"{request.param}.csv", expected


def read(path, covariates):
    histories = read_histories(path)
    return (histories.attributes[covariates], histories) if covariates else (histories,)


def test_twin_reproduces_the_log_likelihood(reference):
    path, expected = reference
    frame = pd.read_csv(path)
    X = frame.groupby("system").first()[expected["covariates"]]
    value = Twin(expected["model"], expected["point"]).log_likelihood(records(frame, X))
    assert value == pytest.approx(expected["log_likelihood_at_point"], rel=1e-11)


def test_log_likelihood_at_a_stated_point(reference):
    path, expected = reference
    model = VirtualAgeCoxModel.from_params(expected["point"], **settings(expected["model"]))
    value = model.score_samples(*read(path, expected["covariates"])).sum()
    assert value == pytest.approx(expected["log_likelihood_at_point"], rel=1e-9)


def test_maximum_likelihood_fit(reference):
    path, expected = reference
    model = VirtualAgeCoxModel(**settings(expected["model"]))
    model.fit(*read(path, expected["covariates"]))
    names = list(expected["mle"])
    assert model.converged_
    assert set(model.params_.index) == set(expected["point"])
    assert model.log_likelihood_ == pytest.approx(expected["log_likelihood"], rel=1e-9)
    assert_allclose(model.params_[names], list(expected["mle"].values()), rtol=1e-5)
    assert_allclose(model.stderr_[names], [expected["stderr"][n] for n in names], rtol=1e-3)


def test_offroad_engines(reference_data):
    histories = read_histories(reference_data / "real" / "offroad_engines.csv")
    model = VirtualAgeCoxModel(repair="ara1", pm="perfect").fit(histories)
    published = {"scale": 15514.96, "shape": 2.53660, "repair_rho": 0.55557}
    assert model.params_.to_dict() == pytest.approx(published, rel=1e-5)
    assert model.log_likelihood_ == pytest.approx(-2114.51567, abs=1e-5)
