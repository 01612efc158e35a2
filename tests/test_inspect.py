"""The command that shows how a log is read, and the file of options."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from reliafit import cli
from reliafit._reading_flags import with_flags

CASES = Path(__file__).parent / "data" / "cases"


@pytest.fixture
def run(capsys):
    def run(*args):
        status = cli.main(list(map(str, args)))
        out, err = capsys.readouterr()
        return status, out, err

    return run


def counts(run, *args):
    status, out, err = run(*args, "--json", "--resamples", 0)
    assert status == 0, err
    data = json.loads(out)["data"]
    return data["n_systems"], data["n_failures"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("other_work", (2, 4)),
        ("bursts", (2, 8)),
        ("two_keys", (4, 7)),
        ("intervals", (3, 6)),
        ("labour_hours", (3, 18)),
        ("no_end", (8, 15)),
    ],
)
def test_the_last_line_runs(run, name, expected):
    status, out, _ = run("inspect", CASES / f"{name}.csv")
    program, *arguments = shlex.split(out.splitlines()[-1])
    assert (status, program) == (0, "reliafit")
    assert counts(run, *arguments) == expected


def test_every_problem_at_once(run, tmp_path):
    rows = ["Asset,Hours,Event,count", "A,10,F,1", ",12,F,1", "A,soon,F,1", "A,-4,F,1", "A,,F,1"]
    rows += ["A,30,end,", "A,40,F,1", "B,5,Lube,", "B,7,F,1.5", "B,9,end,"]
    (log := tmp_path / "my log.csv").write_text("\n".join(rows))
    _, out, _ = run("inspect", log)
    for line in 3, 4, 5, 6, 8, 9, 10:
        assert f"line {line}" in " ".join(out.split())
    assert shlex.split(out.splitlines()[-1])[2] == str(log)


def test_a_choice_that_no_word_settles_is_not_guessed(run, tmp_path):
    (log := tmp_path / "log.csv").write_text("Asset,Hours,Type\nA,1,Z1\nA,2,Z2\nB,3,Z1\n")
    _, out, _ = run("inspect", log)
    status, _, err = run(*shlex.split(out.splitlines()[-1])[1:])
    assert status == 2
    assert "choice that is left to make" in err


def test_saved_options_serve_next_months_export_from_any_folder(run, tmp_path, monkeypatch):
    for name in "no_end.csv", "no_end_register.csv":
        shutil.copy(CASES / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    Path("kept").mkdir()
    assert run("inspect", "no_end.csv", "--cause", "none", "--save-options", "kept/o.toml")[0] == 0
    later = tmp_path / "later.csv"
    later.write_text(Path("no_end.csv").read_text() + "K8,2024-01-20\n")
    monkeypatch.chdir(CASES)
    options = ["--options", tmp_path / "kept" / "o.toml"]
    assert counts(run, "analyze", later, *options) == (8, 16)
    assert counts(run, "analyze", later, *options, "--until", "2023-12-31") == (8, 15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("until = ", "not a TOML file"),
        ("untill = 'log'", "'untill' is not an option"),
        ("header_row = 'two'", "--header-row"),
        ("dayfirst = 'no'", "true or false"),
        ("where = 3", "--where"),
        ("[system_options]\nunit = 'days'", "not an option of --system-options"),
    ],
)
def test_a_bad_file_of_options_is_a_message(run, tmp_path, text, message):
    (path := tmp_path / "o.toml").write_text(text)
    status, _, err = run("analyze", CASES / "retired.csv", "--options", path)
    assert status == 2
    assert message in err
    assert "o.toml" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--systems", CASES / "pumps_assets_two_ids.csv"], "--system-options on=..."),
        (["--systems", CASES / "pumps_assets.csv", "--system-options", "unit=days"], "use --unit"),
        (["--systems", CASES / "pumps_assets.csv", "--system-options", "x=1"], "'x' is not"),
        (["--pm-log", CASES / "pumps_pm.csv", "--pm-options", "time=When"], "--pm-options time="),
        (["--until", "31.31.2022"], "pumps.csv: --until is"),
    ],
)
def test_errors_speak_in_flags(run, flags, message):
    status, _, err = run("analyze", CASES / "pumps.csv", *flags)
    assert status == 2
    assert message in err


def test_options_become_flags():
    said = "Pass system=['a b', 'c'], gaps=False, event_map={'': 'end', 'x*': 'pm'} or until=."
    flags = "--system 'a b,c', --no-gaps, --event-map =end --event-map 'x*=pm' or --until."
    assert with_flags(said) == f"Pass {flags}"


def test_hostile_names_stay_text_and_reach_the_command_whole(run, tmp_path):
    name = "$(touch x)\x1b[2J'"
    (log := tmp_path / "log.csv").write_text(f"Asset,Hours,Event\nA,1,fault {name}\nA,2,F\n")
    _, out, _ = run("inspect", log)
    assert all(line.isprintable() for line in out.splitlines())
    line = out.splitlines()[-1].replace("reliafit", "printf '%s\\n'", 1)
    printed = subprocess.run(["bash", "-c", line], capture_output=True, text=True, cwd=tmp_path)
    assert f"fault {name}=failure" in printed.stdout.split("\n")


def test_inspect_loads_neither_the_compiler_nor_the_models():
    script = (
        "import sys; from reliafit import cli; status = cli.main(sys.argv[1:])\n"
        "sys.exit(status or len({'numba', 'sklearn'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, "inspect", CASES / "late_log.csv"]
    assert subprocess.run(command, capture_output=True).returncode == 0


ORDERS = """Asset,Date,Job Type,Status
A,2022-01-14,Breakdown,DONE
B,2022-02-03,Inspection,DONE
A,2022-03-25,Breakdown,VOID
B,2022-06-07,Breakdown,DONE
A,2022-09-29,Breakdown,DONE
"""


def test_a_status_is_not_taken_for_the_job_type(run, tmp_path):
    (log := tmp_path / "orders.csv").write_text(ORDERS)
    out = run("inspect", log)[1]
    assert "2 systems, 3 failures" in out
    assert "--event 'Job Type'" in out.splitlines()[-1]
    assert "--where Status=DONE" in out.splitlines()[-1]


def test_one_flag_may_give_several_meanings(run, tmp_path):
    (log := tmp_path / "orders.csv").write_text("time,event\n1,CM\n2,PM\n3,PM\n")
    assert "1 system, 3 failures" in run("inspect", log, "--event-map", "PM=failure,CM=failure")[1]


def test_flags_settle_and_unset_saved_options(run, tmp_path):
    (log := tmp_path / "orders.csv").write_text("time,event\n1,X\n2,Y\n3,X\n")
    (saved := tmp_path / "o.toml").write_text(
        'until = 2\n[event_map]\nCHOOSE = "failure"\n"*" = "ignore"\n'
    )
    out = run("inspect", log, "--options", saved, "--event-map", "X=failure", "--until", "none")[1]
    assert "1 system, 2 failures" in out


def test_problems_under_a_wrong_key_are_forgotten(run, tmp_path):
    (log := tmp_path / "log.csv").write_text(
        "Site,Unit,Date\nN,1,2022-01-05\nS,1,2022-01-25\nN,2,2022-02-05\nN,1,2022-03-05\n"
    )
    (register := tmp_path / "assets.csv").write_text(
        "Site,Unit,Installed\nN,1,2022-01-01\nN,2,2022-01-01\nS,1,2022-01-01\nS,2,2022-01-01\n"
    )
    out = run("inspect", log, "--systems", register)[1]
    assert "4 systems, 4 failures" in out
    assert "--unmatched" not in out
    assert "Problems" not in out
