"""The truth that `sample` can return beside a simulated log."""

import pytest
from contract_support import WITH_OWN_MODEL, build, fleet
from numpy.testing import assert_array_equal
from scipy import stats

from reliafit import PowerLawProcess
from reliafit.policies import Periodic


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("cls", WITH_OWN_MODEL, ids=lambda cls: cls.__name__)
def test_asking_for_the_truth_does_not_change_the_sample(cls):
    model = build(cls).fit(fleet()[1])
    request = {"n_systems": 20, "end": 8.0, "plan": Periodic(3.0), "random_state": 1}
    sample, latent = model.sample(**request, return_latent=True)
    assert sample.to_frame().equals(model.sample(**request).to_frame())
    assert_array_equal(latent.systems.index, sample.ids)
    failures = latent.events[latent.events["event"] == "failure"]
    assert_array_equal(failures["time"], sample.events.time[sample.events.is_failure])


def test_counts_are_poisson_given_the_true_frailties():
    params = {"scale": 1.0, "shape": 2.0, "frailty_variance": 0.5}
    model = PowerLawProcess.from_params(params, frailty="gamma")
    sample, latent = model.sample(n_systems=4000, end=5.0, random_state=0, return_latent=True)
    frailty = latent.systems["frailty"].to_numpy()
    assert stats.kstest(frailty, stats.gamma(2.0, scale=0.5).cdf).pvalue > 1e-3
    pearson = (sample.n_failures - 25.0 * frailty) ** 2 / (25.0 * frailty)
    assert pearson.mean() == pytest.approx(1.0, abs=0.1)
