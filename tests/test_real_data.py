"""Every real data set goes through the command to a result, with no warning from numpy."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

from reliafit.cli import main

FOLDER = os.environ.get("RELIAFIT_REFERENCE_DATA")
NAMES = sorted(path.stem for path in Path(FOLDER, "real").glob("*.csv")) if FOLDER else ["any"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NAMES)
def test_analyze(name, reference_data, capsys):
    path = reference_data / "real" / f"{name}.csv"
    assert main(["analyze", str(path), "--json", "--resamples", "2"]) == 0
    found, log = json.loads(capsys.readouterr().out), pd.read_csv(path)
    assert found["data"]["n_failures"] == (log["event"] == "failure").sum()
    assert {"Repairs", "Forecast"} <= {finding["topic"] for finding in found["findings"]}
    assert not any("encountered in" in warning for warning in found["warnings"])
    fleet = found["outlook"]["forecast"]["fleet"]
    assert 0 <= fleet["lower"] <= fleet["expected"] <= fleet["upper"]
