import os
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from reliafit import PowerLawProcess, cli


@pytest.fixture
def run(capsys):
    def run(*args):
        status = cli.main(["analyze", *map(str, args)])
        out, err = capsys.readouterr()
        return status, out, [line for line in err.splitlines() if "compiling" not in line]

    return run


@pytest.fixture
def frame():
    """Twenty systems that wear out and are repaired as new; those in the north fail sooner."""
    rng = np.random.default_rng(0)
    system = np.repeat(np.arange(20), 8)
    north = system < 8
    gaps = np.where(north, 5, 10) * rng.weibull(3, len(system))
    return pd.DataFrame(
        {
            "system": system,
            "time": gaps.reshape(20, 8).cumsum(axis=1).ravel(),
            "event": "failure",
            "site": np.where(north, "north", "south"),
            "hours": rng.random(len(system)),
            "serial": [f"S{number}" for number in system],
            "owner": np.where(system == 3, None, np.where(north, "a", "b")),
            "fleet": "one",
        }
    )


@pytest.fixture
def log(frame, tmp_path):
    frame.to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv"


def test_example_from_a_process_of_its_own(tmp_path):
    command = [sys.executable, "-m", "reliafit", "analyze", "--example", "valve_seats"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "41 systems, 48 failures" in done.stdout
    assert "Wear:" in done.stdout
    assert all("compiling" in line for line in done.stderr.splitlines())


def test_finds_the_wear_and_the_covariate_that_were_simulated(run, log):
    status, out, err = run(log, "--covariates", "site")
    prose = " ".join(out.split())
    assert (status, err) == (0, [])
    assert "20 systems, 160 failures" in prose
    assert "The failure rate rises with age" in prose
    assert "site=north (vs south) goes with a higher failure rate" in prose


@pytest.mark.lengthy
def test_column_flags_and_workers_change_nothing_but_the_seed_does(run, frame, log):
    _, expected, _ = run(log, "--time", "time", "--details")
    frame.rename(columns={"system": "a", "time": "b", "event": "c"}).to_csv(log, index=False)
    flags = ["--system", "a", "--time", "b", "--event", "c", "--details"]
    expected = expected.partition("Best model")[2]
    assert run(log, *flags, "--jobs", 2)[1].partition("Best model")[2] == expected != ""
    status, reseeded, _ = run(log, *flags, "--seed", 1)
    assert status == 0
    assert reseeded.partition("Best model")[2] != expected


def test_a_tiny_log_supports_no_claim(run, log):
    log.write_text("system,time,event\n1,3,failure\n1,7,failure\n1,8,failure\n1,12,failure\n")
    status, out, _ = run(log)
    assert status == 0
    assert "cannot tell whether old systems" in out


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--covariates", "sight"], "no covariate 'sight'"),
        (["--covariates", "site,hours"], "'hours' changes within a system"),
        (["--covariates", "site", "serial"], "20 different values"),
        (["--covariates", "owner"], "missing for system 3"),
        (["--covariates", "fleet"], "same for every system"),
        (["--time", "mileage"], "mileage"),
        (["--jobs", "0"], "--jobs"),
        (["--seed", "-1"], "--seed"),
        (["--example", "cgd"], "not allowed"),
    ],
)
def test_bad_options_exit_with_one_message(run, log, args, message):
    status, out, err = run(log, *args)
    assert (status, out, len(err)) == (2, "", 1)
    assert message in err[0]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (None, "bad.csv"),
        (b"", "bad.csv"),
        (bytes(range(256)), "bad.csv"),
        (b"system,time,event\n1,5,end\n", "no failures"),
        (b"system,time,event\n1,5,exploded\n", "exploded"),
    ],
    ids=["missing", "empty", "binary", "no failures", "unknown word"],
)
def test_bad_files_exit_with_one_message(run, tmp_path, contents, message):
    if contents is not None:
        (tmp_path / "bad.csv").write_bytes(contents)
    status, out, err = run(tmp_path / "bad.csv")
    assert (status, out, len(err)) == (2, "", 1)
    assert message in err[0]


def test_labels_cannot_control_the_terminal(run, frame, log):
    frame["site"] = frame["site"].replace("north", "n\x1b[2J\u202eorth")
    frame.rename(columns={"hours": "ho\x9bu\nrs"}).to_csv(log, index=False)
    _, out, _ = run(log, "--covariates", "site")
    _, _, err = run(log.with_name("\x1b[2J.csv"))
    assert r"n\x1b[2J\u202eorth" in out
    assert r"ho\x9bu\nrs" in out
    assert all(line.isprintable() for line in [*out.split("\n"), *err])


def test_compilation_is_announced_on_stderr(monkeypatch, capsys, log):
    @contextmanager
    def compiling(callback):
        callback()
        yield

    monkeypatch.setattr("reliafit._commands.analyze.on_compile", compiling)
    cli.main(["analyze", str(log)])
    out, err = capsys.readouterr()
    assert "compiling" in err
    assert "compiling" not in out


def test_offroad_engines(run, reference_data):
    status, out, _ = run(
        reference_data / "real" / "offroad_engines.csv", "--details", "--resolution", 0
    )
    assert status == 0
    assert "141 systems, 208 failures" in out
    assert "52 preventive maintenances" in out
    assert "-2114.52" in next(line for line in out.splitlines() if "ara1, pm=perfect" in line)


def test_sockets_add_the_masked_model(run, reference_data):
    status, out, _ = run(
        reference_data / "real" / "cylinder_occasions.csv", "--sockets", "16", "--details"
    )
    assert status == 0
    text = " ".join(out.split())
    assert "masked sockets" in text
    # 8.3268 years x Gamma(1 + 1/3.91336), in days
    assert "A component lasts 2,800 time units" in text
    # The failures level off with age, which no Weibull component life allows.
    assert "Another model fits clearly better" in text


@pytest.mark.lengthy
def test_warranty_cars_show_improvement_and_lemons(run, reference_data):
    text = " ".join(run(reference_data / "real" / "warranty_cars.csv", "--details")[1].split())
    assert "power law, DPM frailty" in text
    assert "The systems do not wear out" in text
    assert "Some systems are much worse than others" in text
    assert "over the whole log are 161 (" in text


def test_a_frailty_model_that_wins_gives_the_findings_on_wear(run, tmp_path):
    truth = {"scale": 3.0, "shape": 2.0, "frailty_variance": 1.0}
    model = PowerLawProcess.from_params(truth, frailty="gamma")
    model.sample(n_systems=80, end=8.0, random_state=0).to_frame().to_csv(
        tmp_path / "a.csv", index=False
    )
    text = " ".join(run(tmp_path / "a.csv")[1].split())
    assert "Best model: minimal + frailty" in text
    assert "The systems wear out" in text
    assert "Some systems are much worse than others" in text


def test_says_when_even_the_best_model_is_rejected(run, frame, log, tmp_path):
    assert "find nothing against" in " ".join(run(log, "--covariates", "site")[1].split())
    two_humps = np.random.default_rng(0).choice([1.0, 9.0], (20, 8)) + frame[
        "hours"
    ].to_numpy().reshape(20, 8)
    # From 100 failures on, the search would find a spline that fits the two humps.
    odd = frame.assign(time=two_humps.cumsum(axis=1).ravel())[:96]
    odd.to_csv(tmp_path / "odd.csv", index=False)
    assert "Even the best model is rejected" in run(tmp_path / "odd.csv")[1]
    assert "Tests of its fit" not in run(log, "--resamples", "0", "--details")[1]


@pytest.mark.slow
def test_after_compile_nothing_is_compiled(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for arguments in "compile", "analyze --example cgd --covariates treat --sockets 4":
        command = [sys.executable, "-m", "reliafit", *arguments.split()]
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert done.returncode == 0, done.stderr
    assert done.stderr == ""
