"""When each plan does its preventive maintenance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from virtual_age_cases import BASELINES, case, event_times, heat_paths, known
from virtual_age_twin import Twin, records

from reliafit import Histories, VirtualAgeCoxModel
from reliafit.policies import AtFailureProbability, AtIntensity, AtTimes, AtVirtualAge, Periodic


@pytest.fixture
def model():
    return known(*case("weibull", "memories"))


def pm_times(model, plan, **design):
    design = {"n_systems": 4} | design if "histories" not in design else design
    return event_times(model.sample(plan=plan, random_state=0, **design), "pm")


def states_before_events(plan, baseline, effects, *, steps=(0,)):
    """The twin's state just before each simulated event, with the event's time and type."""
    model, params = case(baseline, effects, coef_heat=0.7)
    paths = heat_paths(30, steps)
    histories = known(model, params).sample(
        n_systems=30, end=12.0, plan=plan, covariates=paths, random_state=0
    )
    states = [
        (Twin(model, params).machine(record, time), time, event)
        for record in records(histories.to_frame(), paths=paths)
        for time, event, _ in record.events
    ]
    assert {event for *_, event in states} == {"failure", "pm"}
    return states


def assert_pm_at_level(states, measure, level):
    """Every PM is done at the level, and every failure comes below it."""
    values = np.array([measure(machine, time) for machine, time, _ in states])
    is_pm = np.array([event == "pm" for *_, event in states])
    assert_allclose(values[is_pm], level, rtol=1e-7)
    assert (values[~is_pm] < level).all()


@pytest.mark.parametrize("method", [{}, {"method": "grid", "step": 0.03}])
def test_periodic_ignores_failures_and_includes_the_end(model, method):
    for times in pm_times(model, Periodic(2.5, kind="A"), end=10.0, **method):
        assert_array_equal(times, [2.5, 5.0, 7.5, 10.0])


def test_periodic_does_not_drift(model):
    for times in pm_times(model, Periodic(0.1, kind="A"), end=100.0):
        assert_allclose(times, 0.1 * np.arange(1, 1001), rtol=1e-15)


def test_periodic_counts_from_the_last_pm_of_its_kind(model):
    rows = {"time": [1.0, 2.0, 8.0], "event": ["pm", "pm", "end"], "kind": ["A", "B", None]}
    past = Histories.from_frame(pd.DataFrame(rows).assign(system=0))
    (times,) = pm_times(model, Periodic(3.0, kind="A"), histories=past, end=14.0)
    assert_array_equal(times, [1.0, 2.0, 10.0, 13.0])


def test_at_times_takes_any_order_and_stops_at_the_end(model):
    for times in pm_times(model, AtTimes([7.0, 1.5, 30.0], kind="B"), end=10.0):
        assert_array_equal(times, [1.5, 7.0])


def test_a_list_of_plans_keeps_each_kind(model):
    plan = [Periodic(2.0, kind="A"), AtTimes([3.0, 4.0], kind="B")]
    frame = model.sample(n_systems=1, end=7.0, plan=plan, random_state=0).to_frame()
    pm = frame[frame["event"] == "pm"]
    expected = [(2, "A"), (3, "B"), (4, "A"), (4, "B"), (6, "A")]
    assert sorted(zip(pm["time"], pm["kind"], strict=True)) == expected


def test_like_follows_the_plan_only_after_the_recorded_end():
    rows = {"system": 0, "time": [0.03, 0.05], "event": ["pm", "failure"]}
    like = Histories.from_frame(pd.DataFrame(rows))
    model = known(*case("weibull", "ara_inf_pooled"))
    copy = model.sample(like=like, plan=AtTimes([0.01, 0.07]), random_state=0)
    assert_array_equal(event_times(copy, "pm")[0], [0.03, 0.07])


@pytest.mark.parametrize("effects", ["ara_inf_pooled", "qr_reset"])
def test_at_virtual_age(effects):
    states = states_before_events(AtVirtualAge(2.5, kind="A"), "weibull", effects)
    assert_pm_at_level(states, lambda machine, time: machine.age(time), 2.5)


@pytest.mark.parametrize("baseline", ["weibull", "log_linear", "weibull3"])
@pytest.mark.parametrize("effects", ["ara_inf_pooled", "qr_reset"])
def test_at_intensity(baseline, effects):
    states = states_before_events(AtIntensity(0.9, kind="A"), baseline, effects)
    assert_pm_at_level(states, lambda machine, time: machine.intensity(time), 0.9)


@pytest.mark.parametrize("baseline", ["lognormal", "loglogistic"])
def test_at_intensity_finds_the_rising_side_of_a_humped_hazard(baseline):
    states = states_before_events(AtIntensity(0.25), baseline, "ara_inf_pooled")
    assert_pm_at_level(states, lambda machine, time: machine.intensity(time), 0.25)
    assert all(m.intensity(t - 1e-3) < m.intensity(t) for m, t, event in states if event == "pm")


def test_at_intensity_fires_when_a_covariate_jumps_over_the_level():
    model = known(*case("weibull", "ara_inf_pooled", scale=1e3, coef_heat=1.0, pm_rho=1.0))
    path = pd.DataFrame({"time": [0.0, 4.0], "heat": [0.0, 8.0]})
    for times in pm_times(model, AtIntensity(1e-3), end=4.5, covariates=path):
        assert_array_equal(times, [4.0])


def test_an_intensity_that_is_never_reached_gives_no_pm():
    model = known(*case("loglogistic", "ara_inf_pooled"))
    assert not any(len(times) for times in pm_times(model, AtIntensity(50.0), end=20.0))


@pytest.mark.parametrize("baseline", BASELINES)
def test_at_failure_probability(baseline):
    plan = AtFailureProbability(0.3, kind="A")
    states = states_before_events(plan, baseline, "qr_reset", steps=(0, 1, 2.5, 6, 9))
    assert_pm_at_level(states, lambda m, time: -np.expm1(-m.integrate(m.last, time)), 0.3)


def test_no_plan_warns_when_the_training_data_had_pm(model):
    histories = model.sample(n_systems=60, end=12.0, plan=Periodic(3.0, kind="A"), random_state=0)
    fitted = VirtualAgeCoxModel().fit(histories)
    with pytest.warns(UserWarning, match="plan"):
        neglected = fitted.predict(histories[:3], horizon=9.0)
    assert (neglected > fitted.predict(histories[:3], horizon=9.0, plan=Periodic(1.0))).all()


@pytest.mark.parametrize(
    ("policy", "name", "value"),
    [
        (Periodic, "interval", 0.0),
        (Periodic, "interval", np.nan),
        (AtTimes, "times", [-1.0]),
        (AtTimes, "times", [np.nan]),
        (AtVirtualAge, "age", -1.0),
        (AtIntensity, "level", 0.0),
        (AtFailureProbability, "p", 0.0),
        (AtFailureProbability, "p", 1.5),
    ],
)
def test_impossible_plans_are_refused_by_name(policy, name, value):
    with pytest.raises(ValueError, match=rf"^{name} "):
        policy(value)
