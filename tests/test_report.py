import json
import re

import pytest

import reliafit as rf
from reliafit import cli
from reliafit.policies import Periodic

TRUTH = rf.VirtualAgeCoxModel.from_params({"scale": 10, "shape": 3}, repair="minimal", pm="perfect")


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    fleet = TRUTH.sample(n_systems=8, end=60.0, plan=Periodic(14.0), random_state=0)
    frame = fleet.to_frame()
    frame["system"] = "<script>$x^$\x1b" + frame["system"].astype(str)
    path = tmp_path_factory.mktemp("log") / "fleet.csv"
    frame.to_csv(path, index=False)
    return path


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def test_json_and_page_from_one_run(log, capsys):
    page = log.with_name("out.html")
    flags = [
        "--json",
        "--horizon",
        "14",
        "--failure-cost",
        "4",
        "--pm-cost",
        "1",
        "--resamples",
        "19",
        "--report",
    ]
    assert cli.main(["analyze", str(log), *flags, str(page)]) == 0
    numbers = json.loads(capsys.readouterr().out, parse_constant=refuse)
    fleet, optimum = numbers["outlook"]["forecast"]["fleet"], numbers["advice"]["optimum"]
    assert fleet["lower"] < 8 * 1.4**3 < fleet["upper"]
    assert optimum["interval"] == pytest.approx(10 * (1 / 8) ** (1 / 3), rel=0.25)

    html = page.read_text(encoding="utf-8")
    assert "<script" not in html
    assert "\x1b" not in html
    assert "&lt;script&gt;$x^$" in html
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)', html))
    headings = re.findall(r"<h2>(\w+)", html)
    assert (
        headings
        == ["Findings", "Data", "Comparison", "The", "Does", "Forecast", "When", "Warnings"][
            : len(headings)
        ]
    )
    assert "When" in headings
    assert f"expect about {fleet['expected']:.0f} failures" in html


def test_advice_needs_the_effect_of_pm_if_the_log_has_none():
    fleet = TRUTH.sample(n_systems=4, end=20.0, random_state=0)
    options = {"failure_cost": 4, "pm_cost": 1, "n_resamples": 0}
    silent, stated = rf.analyze(fleet, **options), rf.analyze(fleet, pm_effect="perfect", **options)
    assert silent.advice is None
    assert "--pm-effect perfect" in dict(silent.findings)["PM interval"]
    assert stated.advice.optimum.lower < 5.0 < stated.advice.optimum.upper


def test_advice_passes_over_a_model_whose_failures_run_away(reference_data):
    log = reference_data / "real" / "offroad_engines.csv"
    found = rf.analyze(log, failure_cost=10, pm_cost=3, n_resamples=0)
    assert "imperfect" in found.best_name != found.advice.model
    assert found.advice.optimum.curve["cost_rate"].max() < float("inf")
    assert "let failures run away" in dict(found.findings)["PM interval"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--horizon -5", "horizon"),
        ("--failure-cost 3", "both"),
        ("--failure-cost -3 --pm-cost 1", "failure_cost"),
        ("--failure-cost 3 --pm-cost 1 --pm-effect 2", "share"),
        ("--report no/such/folder.html", "folder"),
    ],
)
def test_bad_flags(log, capsys, flags, message):
    assert cli.main(["analyze", str(log), *flags.split()]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert message in err


def test_the_report_may_not_overwrite_the_log(log):
    before = log.read_bytes()
    assert cli.main(["analyze", str(log), "--report", str(log)]) == 2
    assert log.read_bytes() == before
