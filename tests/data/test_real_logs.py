"""Published exports, read from their raw files with options alone."""

import shlex

import pytest
from real_logs import REAL_LOGS

from reliafit import cli, read_histories

pytestmark = pytest.mark.filterwarnings("ignore:.*is not an attribute")


@pytest.mark.parametrize("name", REAL_LOGS)
def test_counts(reference_data, name):
    log, folder = REAL_LOGS[name], reference_data / "logs"
    h = read_histories(folder / log.file, **log.resolved(folder))
    assert (len(h), h.n_failures.sum()) == (log.n_systems, log.n_failures)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("excavators", ["--event PMType", "--since system", "--until system", "--merge-within 1d"]),
        ("lanl", ["--system System,nodenum", "--time Prob Started", "--in-service unknown"]),
        ("water", ["water_mains.csv", "--unmatched drop", "--since 1997-01-01", "--until log"]),
        ("turbines", ["--time time_on", "--event-map fault*=failure", "--merge-within 1h"]),
        ("solar", ["--system randid"]),
        ("azure", ["azure_machines.csv", "azure_maintenance.csv", "--cause failure"]),
        ("refinery", ["--systems Equipments", "--event none", "--in-service Acquisition_Date"]),
    ],
)
def test_inspect_leads_to_the_command(reference_data, capsys, name, flags):
    assert cli.main(["inspect", str(reference_data / "logs" / REAL_LOGS[name].file)]) == 0
    command = " ".join(shlex.split(capsys.readouterr().out.splitlines()[-1]))
    assert [flag for flag in flags if flag not in command] == []
