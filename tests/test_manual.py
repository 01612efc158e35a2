"""Every example in the manual runs as printed."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from manual import ROOT, examples

from reliafit import cli

PAGES = [
    str(path.relative_to(ROOT)) for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)])
def test_examples(page, tmp_path):
    for log in ROOT.glob("docs/*.csv"):
        shutil.copy(log, tmp_path)
    (tmp_path / "figures").mkdir()
    command = [sys.executable, "-W", "error::RuntimeWarning", ROOT / "tests" / "manual.py", page]
    environment = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_the_export_tutorial_shows_what_is_printed(capsys, monkeypatch):
    monkeypatch.chdir(ROOT / "docs")
    page = (ROOT / "docs" / "export-tutorial.md").read_text("utf-8")
    sessions = re.findall(r"^```console\n\$ reliafit (.*?)\n(.*?)^```", page, re.M | re.S)
    assert len(sessions) == 2
    for command, shown in sessions:
        assert cli.main(shlex.split(command)) == 0
        printed = capsys.readouterr().out.splitlines()
        assert [line for line in shown.splitlines() if line not in printed] == []
