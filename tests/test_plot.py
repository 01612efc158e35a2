import io
import subprocess
import sys
from functools import cache

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import reliafit as rf
from reliafit import plot
from reliafit.datasets import load_valve_seats, make_frailty, make_virtual_age
from reliafit.terms import SinceFailure

pytestmark = pytest.mark.filterwarnings("ignore::reliafit.exceptions.FitWarning")
SEATS, WORN = load_valve_seats(), make_virtual_age(5, 12, covariate=None, random_state=0)
CAUSES = make_frailty(30, random_state=0)


@cache
def fitted(name):
    return {
        "age": lambda: rf.VirtualAgeCoxModel().fit(WORN),
        "term": lambda: rf.VirtualAgeCoxModel(terms=[SinceFailure(2)]).fit(WORN),
        "masked": lambda: rf.MaskedSRPWeibull(16).fit(SEATS),
        "dpm": lambda: rf.PLPFrailtyDPM(300, 50, 2, random_state=0).fit(CAUSES),
        "power": lambda: rf.PowerLawProcess().fit(SEATS),
    }[name]()


def small_study():
    grid = {"shape": [1.5, 3.0], "n_systems": [5, 10, 20]}
    return rf.simulation_study(fitted("power"), n_repeats=10, grid=grid, end=900, random_state=0)


ARGUMENTS = {
    "timeline": lambda: (CAUSES,),
    "mcf": lambda: (SEATS, {"power law": fitted("power"), "masked": fitted("masked")}),
    "duane": lambda: (SEATS,),
    "intensity": lambda: (fitted("age"), WORN),
    "virtual_age": lambda: (fitted("age"), WORN),
    "residuals": lambda: (rf.goodness_of_fit(fitted("age"), WORN, n_resamples=99, random_state=0),),
    "comparison": lambda: (rf.ModelSelector().fit(WORN),),
    "likelihood_profile": lambda: (fitted("age"), "repair_rho"),
    "likelihood_contour": lambda: (fitted("age"), "shape", "repair_rho"),
    "component_reliability": lambda: (fitted("masked"),),
    "frailties": lambda: (fitted("dpm"),),
    "frailty_density": lambda: (fitted("dpm"),),
    "term": lambda: (fitted("term"), "since_failure"),
    "traces": lambda: (fitted("dpm"),),
    "forecast": lambda: (rf.forecast(fitted("power"), SEATS, horizon=200),),
    "backtest": lambda: (rf.backtest(rf.PowerLawProcess(), SEATS),),
    "cost_curve": lambda: (rf.optimize_pm(fitted("power"), 5, 1, pm_effect="perfect", n_draws=16),),
    "study": lambda: (small_study(), "shape"),
}


def drawn(function, *args, **options):
    ax = Figure(layout="constrained").subplots()
    assert function(*args, **options, ax=ax) is ax
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    return ax, svg.getvalue()


@pytest.mark.parametrize("name", plot.__all__)
def test_draws_on_the_given_axes_with_labels(name):
    ax, _ = drawn(getattr(plot, name), *ARGUMENTS[name]())
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    assert ax.has_data()


def test_curves_hold_the_right_numbers():
    model = fitted("power")
    observed, line = drawn(plot.mcf, SEATS, model)[0].lines
    assert observed.get_ydata()[-1] == pytest.approx(1.542688, abs=1e-6)
    age, curve = (values[20:80] for values in line.get_data())
    assert_allclose(curve, (age / model.params_["scale"]) ** model.params_["shape"], rtol=0.15)
    value, height = drawn(plot.likelihood_profile, model, "shape")[0].lines[0].get_data()
    limits = model.confidence_interval(method="profile").loc["shape"]
    assert_allclose(np.interp(limits, value, height), -1.9207, atol=0.03)
    age, virtual = drawn(plot.virtual_age, fitted("age"), WORN, system=2)[0].lines[0].get_data()
    first = WORN[[2]].events.time[0]
    assert_allclose(virtual[age <= first], age[age <= first])
    assert virtual[age > first][0] == pytest.approx(
        first * (1 - fitted("age").params_["repair_rho"]), 0.01
    )


def test_a_large_fleet_is_thinned():
    fleet = fitted("power").sample(n_systems=5000, end=900.0, random_state=0)
    ax, svg = drawn(plot.timeline, fleet)
    assert ax.get_ylabel() == "60 of 5,000 systems"
    assert len(svg) < 200_000


def test_labels_stay_text():
    odd = CAUSES[:3].replace(ids=["$x^$", "<script>", "a\x1b[2J"], causes=["_$a$", r"\frac"])
    svg = drawn(plot.timeline, odd)[1]
    for shown in ("$x^$", "&lt;script&gt;", r"a\x1b[2J", "cause _$a$"):
        assert shown in svg


def test_a_model_without_the_feature_says_so():
    with pytest.raises(ValueError, match="no virtual_age"):
        plot.virtual_age(fitted("power"), SEATS)
    with pytest.raises(ValueError, match="Markov chains"):
        plot.traces(fitted("power"))


def test_import_is_light_and_a_new_figure_needs_no_screen():
    script = (
        "import sys, reliafit as rf; assert not {'matplotlib', 'jinja2'} & set(sys.modules);"
        "print(rf.plot.timeline(rf.datasets.load_cgd()).get_xlabel())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "Age\n"
