"""`IntensityModel` against the compiled models that it can imitate."""

import numpy as np
import pytest
from contract_support import OWN_MODEL_CODE, DamageModel, fleet
from numpy.testing import assert_allclose
from scipy import stats

from reliafit import Histories, VirtualAgeCoxModel, forecast
from reliafit.exceptions import SimulationError
from reliafit.policies import Periodic

WEIBULL = {"scale": 2.0, "shape": 1.7}


def test_the_example_is_short():
    assert len(OWN_MODEL_CODE.splitlines()) < 60


def test_without_damage_it_is_minimal_repair_with_perfect_pm():
    X, y = fleet()
    own = DamageModel(fixed={"damage": 0.0}).fit(X, y)
    twin = VirtualAgeCoxModel(repair="minimal", pm="perfect").fit(X, y)
    assert_allclose(own.summary().drop("damage"), twin.summary(), rtol=1e-4)
    ahead = {"histories": y[:3], "horizon": 4.0, "plan": Periodic(3.0)}
    assert_allclose(own.predict(X[:3], **ahead), twin.predict(X[:3], **ahead), rtol=0.01)


def test_score_with_a_tie_and_delayed_entry_by_hand():
    log = {"time": [1, 2, 2, 3, 5], "event": ["entry", "failure", "failure", "pm", "end"]}
    model = DamageModel.from_params({"scale": 1, "shape": 2, "damage": 1})
    spent = (4 - 1) + 3 * (9 - 4) + 3 * 4
    assert model.score(Histories.from_frame(log)) == pytest.approx(2 * np.log(4) - spent)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("periodic", [False, True])
def test_simulated_residuals_are_unit_exponential(unit, periodic):
    model = DamageModel.from_params({"scale": 2 * unit, "shape": 1.7, "damage": 0.5})
    plan = Periodic(1.5 * unit) if periodic else None
    y = model.sample(n_systems=300, n_failures=5, plan=plan, random_state=0)
    assert (y.n_failures == 5).all()
    assert stats.kstest(model.residuals(y)["residual"], "expon").pvalue > 0.001


def test_paths_that_explode_or_never_end():
    model = DamageModel.from_params(WEIBULL | {"damage": 1.0})
    with pytest.raises(SimulationError, match="explodes"):
        model.sample(end=50.0, max_events=30, random_state=0)
    with pytest.warns(UserWarning, match="ever faster"):
        found = forecast(model, Histories.from_times([[]], 1.0), horizon=50, max_events=30)
    assert found.exploded == 1

    class Cured(DamageModel):
        def _cumulative_intensity(self, params, past, age):
            return -np.exp(-age)

    with pytest.raises(SimulationError, match="never reaches"):
        Cured.from_params(WEIBULL | {"damage": 0}).sample(n_failures=20, random_state=0)
