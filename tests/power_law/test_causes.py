"""Causes that are rare, absent from a fold, or new."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from power_law import twin

from reliafit import PLPFrailtyDPM, PowerLawProcess
from reliafit.exceptions import DataError

RECORDS = [
    twin.Record([1, 2, 4, 7, 9], [0, 1, 0, 0, 1], 10),
    twin.Record([3, 5, 6, 8], [0, 1, 0, 0], 10),
    twin.Record([2.5, 6.5], [2, 0], 10),
]
Y = twin.histories(RECORDS, ["belt", "pump", "seal"])
POOLED = twin.histories(RECORDS, ["belt", "other", "other"])


def test_a_cause_with_an_improper_posterior_is_named():
    with pytest.raises(DataError, match=r"seal.*too few"):
        PLPFrailtyDPM().fit(Y)
    model = PLPFrailtyDPM(fixed={"shape_seal": 1}, random_state=0).fit(Y)
    assert model.params_["expected_failures_seal"] == pytest.approx(1 / 3)


@pytest.mark.parametrize("estimator", [PowerLawProcess, PLPFrailtyDPM])
def test_pooling_equals_relabelling(estimator):
    model = estimator(min_cause_failures=3, random_state=0).fit(Y)
    assert model.cause_groups_ == {"belt": "belt", "pump": "other", "seal": "other"}
    assert_allclose(model.params_, estimator(random_state=0).fit(POOLED).params_)
    assert set(model.sample(n_systems=20, end=10).to_frame()["cause"].dropna()) == {"belt", "other"}


def test_causes_can_be_ignored():
    model = PowerLawProcess(min_cause_failures=math.inf).fit(Y)
    depth = np.log(10 / np.concatenate([r.times for r in RECORDS])).sum()
    assert model.params_["shape"] == pytest.approx(11 / depth)
    assert list(model.predict_by_cause(Y)) == ["all"]


@pytest.mark.parametrize("estimator", [PowerLawProcess, PLPFrailtyDPM])
def test_absent_causes_have_no_parameters_and_labels_do_not_change_scores(estimator):
    model = estimator(random_state=0).fit(Y[:2])
    assert model.causes_ == ("belt", "pump")
    for other in (POOLED, twin.histories(RECORDS, "xyz")):
        assert_allclose(model.score_samples(other), model.score_samples(Y), equal_nan=False)
    assert_allclose(model.predict(POOLED, horizon=2), model.predict(Y, horizon=2))
    future = model.sample(histories=twin.histories(RECORDS, "xyz"), end=60).to_frame()
    assert set(future.query("time > 10")["cause"].dropna()) == {"belt", "pump"}
