import numpy as np
import pytest
from dated_fleets import dated

from reliafit import PowerLawProcess, VirtualAgeCoxModel


@pytest.mark.parametrize("model", [PowerLawProcess(), VirtualAgeCoxModel(repair="minimal")])
def test_draws_agree_with_the_count_though_the_shape_is_vague(model):
    # 100 failures, spread as by a shape of 2. Their log count has a standard error of 0.1.
    ages = np.sqrt(np.linspace(3000**2, 4000**2, 102)[1:-1])
    model.fit(dated([ages], 4000, entry=3000))
    draws = model.result_.draw(256, np.random.default_rng(0))
    counts = [np.diff((np.array([3000, 4000]) / p["scale"]) ** p["shape"])[0] for p in draws]
    assert np.median(counts) == pytest.approx(100, rel=0.03)
    assert np.std(np.log(counts)) == pytest.approx(0.1, rel=0.1)
