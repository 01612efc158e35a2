"""The README and the console sessions of the manual run as printed. Its build runs the rest."""

import re
import shlex

import manual
import pytest

from reliafit import cli

ROOT = manual.DOCS.parent


@pytest.mark.slow
def test_the_readme_example_runs():
    assert "shape" in manual.run(ROOT / "README.md")[0]


@pytest.mark.slow
def test_a_broken_example_stops_the_build(tmp_path):
    (tmp_path / "page.md").write_text("```python\n1 / 0\n```\n")
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        manual.run(tmp_path / "page.md")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "n"), [("docs/export-tutorial.md", 2), ("README.md", 1)])
def test_console_sessions_show_what_is_printed(name, n, capsys, monkeypatch):
    monkeypatch.chdir(ROOT / "docs")
    page = (ROOT / name).read_text("utf-8")
    sessions = re.findall(r"^```console\n\$ reliafit (.*?)\n(.*?)^```", page, re.M | re.S)
    assert len(sessions) == n
    for command, shown in sessions:
        assert cli.main(shlex.split(command)) == 0
        printed = capsys.readouterr().out.splitlines()
        assert [line for line in shown.splitlines() if line not in printed] == []
