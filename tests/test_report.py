import json
import re
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest

import reliafit as rf
from reliafit import cli
from reliafit.policies import Periodic
from reliafit.report import _export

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
    assert "<script>$x" not in html
    assert "\x1b" not in html
    assert re.findall(r"<h2>([^<]+)", html)[:6] == [
        topic for topic, _ in map(dict.values, numbers["headline"])
    ] + ["Assumptions", "Findings"]
    assert f"Expect about {fleet['expected']:.0f} failures" in html


def test_advice_needs_the_effect_of_pm_if_the_log_has_none():
    fleet = TRUTH.sample(n_systems=4, end=20.0, random_state=0)
    options = {"failure_cost": 4, "pm_cost": 1, "n_resamples": 0}
    silent, stated = rf.analyze(fleet, **options), rf.analyze(fleet, pm_effect="perfect", **options)
    assert silent.advice is None
    assert "--pm-effect perfect" in dict(silent.findings)["PM interval"]
    assert stated.advice.optimum.lower < 5.0 < stated.advice.optimum.upper


@pytest.fixture(scope="module")
def formulas():
    y = TRUTH.sample(n_systems=4, end=20.0, random_state=0)
    return rf.analyze(y.replace(ids=["=1+1", "@SUM(A1)", "http://a.invalid", "007"]), n_resamples=0)


def test_a_workbook_keeps_labels_as_text(formulas, tmp_path):
    formulas.export(tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    cells = book["systems"]["A"][1:]
    assert [cell.value for cell in cells] == list(formulas.systems.index)
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}
    assert book["forecast"]["B2"].value == pytest.approx(
        formulas.outlook.forecast.fleet["expected"]
    )


def test_an_export_is_written_whole_or_not_at_all(formulas, tmp_path, monkeypatch):
    formulas.export(tmp_path / "out")
    before = {path: path.read_text() for path in (tmp_path / "out").iterdir()}
    assert "\n'=1+1," in before[tmp_path / "out" / "systems.csv"]
    write_csv, changed = _export.write_csv, replace(formulas, headline=())

    def failing(table, path):
        if path.stem == "models":
            raise OSError("the disk is full")
        write_csv(table, path)

    monkeypatch.setattr(_export, "write_csv", failing)
    for name in "out", "new":
        with pytest.raises(OSError, match="full"):
            changed.export(tmp_path / name)
    assert {path: path.is_file() and path.read_text() for path in tmp_path.rglob("*")} == before | {
        tmp_path / "out": False
    }


def test_a_notebook_shows_the_analysis_and_a_fitted_model(formulas):
    assert formulas.headline[1].topic in formulas._repr_html_()
    y = formulas.histories
    model = rf.PowerLawProcess().fit(pd.DataFrame({"<b>": [0, 1, 0, 1]}), y)
    for html in model._repr_html_(), model._repr_mimebundle_()["text/html"]:
        assert "coef_&lt;b&gt;" in html
    assert "PowerLawProcess" in rf.PowerLawProcess()._repr_html_()


def test_the_command_folds_the_tables_and_takes_a_plan(log, capsys, tmp_path):
    flags = [
        "analyze",
        str(log),
        "--models",
        "minimal, pm=perfect",
        "--resamples",
        "0",
        "--horizon",
        "14",
    ]
    assert cli.main([*flags, "--export", str(tmp_path / "a")]) == 0
    brief = capsys.readouterr().out
    assert brief.index("What to do") < brief.index("Assumptions") < brief.index("Findings")
    assert cli.main([*flags, "--details", "--plan", "pm=7", "--export", str(tmp_path / "b")]) == 0
    assert "Comparison on" in capsys.readouterr().out
    assert "Comparison on" not in brief
    now, sooner = (pd.read_csv(tmp_path / name / "forecast.csv")["expected"][0] for name in "ab")
    assert sooner < 0.6 * now


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--horizon -5", "horizon"),
        ("--failure-cost 3", "both"),
        ("--failure-cost -3 --pm-cost 1", "failure_cost"),
        ("--failure-cost 3 --pm-cost 1 --pm-effect 2", "share"),
        ("--failure-cost nan --pm-cost 1", "failure_cost"),
        ("--replacement-cost 9", "failure cost"),
        ("--plan soon", "--plan"),
        ("--export tables.csv", "folder"),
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
