import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from reliafit import Histories, MeanCumulativeFunction, PowerLawProcess
from reliafit.datasets import load_valve_seats
from reliafit.exceptions import DataError, DataWarning


def messy_log(seed, n=25):
    """Ties within and across systems, delayed entry, failures at 0, at entry and at the end."""
    rng, rows = np.random.default_rng(seed), []
    for system in range(n):
        entry = rng.integers(0, 6) * (system % 2)
        end = entry + rng.integers(4, 12)
        rows += [(system, entry, "entry", None, np.nan), (system, end, "end", None, np.nan)]
        for time in rng.integers(entry, end + 1, rng.integers(0, 6)):
            rows.append((system, time, "failure", rng.choice(["a", "b"]), rng.uniform(1, 9)))
    return pd.DataFrame(rows, columns=["system", "time", "event", "cause", "cost"])


def by_table(log, times, cause=None, cost=False):
    """Jumps and at-risk flags as tables of systems x times."""
    failures = log[(log.event == "failure") & (log.cause == cause if cause else True)]
    jumps = np.zeros((log.system.nunique(), len(times)))
    for row in failures.itertuples():
        jumps[row.system, times.index(row.time)] += row.cost if cost else 1
    entry, end = (log.time[log.event == word].to_numpy()[:, None] for word in ("entry", "end"))
    return jumps, ((entry < times) | (entry == 0) | (jumps > 0)) & (end >= times)


def test_valve_seats():
    mcf, ages = MeanCumulativeFunction().fit(load_valve_seats()), [200, 400, 600, 653]
    assert_allclose(mcf.predict(ages), [0.268293, 0.658537, 1.014264, 1.542688], atol=1e-6)
    assert_allclose(mcf.standard_error(ages), [0.077317, 0.131842, 0.173844, 0.311656], atol=1e-6)
    band = mcf.confidence_interval(ages)
    assert_allclose(
        np.log(band.upper / band.lower),
        3.919928 * mcf.standard_error(ages) / mcf.predict(ages),
        1e-6,
    )


@pytest.mark.parametrize(
    "settings", [{}, {"cause": "a"}, {"cost": True}, {"cause": "b", "cost": True}]
)
def test_equals_the_formula_on_a_full_table(settings):
    log = messy_log(0)
    mcf = MeanCumulativeFunction(**settings).fit(Histories.from_frame(log))
    jumps, at_risk = by_table(log, list(mcf.times_), **settings)
    rate = jumps.sum(axis=0) / at_risk.sum(axis=0)
    influence = (at_risk * (jumps - rate) / at_risk.sum(axis=0)).cumsum(axis=1)
    assert_allclose(mcf.predict(mcf.times_), rate.cumsum())
    assert_allclose(mcf.standard_error(mcf.times_) ** 2, (influence**2).sum(axis=0))


@pytest.mark.slow
def test_comparison_keeps_its_level_and_has_power():
    def pvalues(scale):
        laws = [{"scale": s, "shape": 1.5, "frailty_variance": 1} for s in (5, scale)]
        a, b = (PowerLawProcess.from_params(law, frailty="gamma") for law in laws)
        rng, found = np.random.default_rng(0), []
        for _ in range(300 if scale == 5 else 30):
            groups = [
                m.sample(end=rng.uniform(3, 10, n), random_state=rng)
                for m, n in ((a, 80), (b, 120))
            ]
            first, second = (MeanCumulativeFunction().fit(h) for h in groups)
            found.append(first.compare(second).pvalue)
        return np.array(found)

    assert 0.02 <= np.mean(pvalues(5) < 0.05) <= 0.09  # a 99% band for 300
    assert np.mean(pvalues(9) < 0.05) > 0.8


def test_says_where_the_curve_is_unknown():
    mcf = MeanCumulativeFunction().fit(load_valve_seats())
    with pytest.warns(DataWarning, match="beyond"):
        assert np.isnan(mcf.predict([800])).all()
    late = Histories.from_times([[6.0], [7.0]], end=9).replace(entry=5.0)
    with pytest.warns(DataWarning, match="from age 0 to 5"):
        MeanCumulativeFunction().fit(late)
    assert np.isnan(MeanCumulativeFunction().fit(Histories.from_times([1, 2])).standard_error([2]))


@pytest.mark.parametrize(
    ("settings", "message"), [({"cause": "c"}, "no cause"), ({"cost": True}, "no costs")]
)
def test_missing_causes_and_costs(settings, message):
    with pytest.raises(DataError, match=message):
        MeanCumulativeFunction(**settings).fit(load_valve_seats())


def test_comparison_equals_the_formula_on_full_tables():
    logs = messy_log(0), messy_log(1, n=15)
    a, b = (MeanCumulativeFunction().fit(Histories.from_frame(log)) for log in logs)
    tables = [by_table(log, list(np.union1d(a.times_, b.times_))) for log in logs]
    sizes = [at_risk.sum(axis=0) for _, at_risk in tables]
    score = variance = 0
    for sign, (jumps, at_risk), n, others in zip((1, -1), tables, sizes, sizes[::-1], strict=True):
        weight = others / sum(sizes)
        score += sign * jumps.sum(axis=0) @ weight
        variance += np.sum((at_risk * (jumps - jumps.sum(axis=0) / n.clip(1)) @ weight) ** 2)
    assert a.compare(b).statistic == pytest.approx(score / np.sqrt(variance))
