"""Every example in the manual runs as printed."""

import os
import shutil
import subprocess
import sys

import pytest
from manual import ROOT, examples

PAGES = [
    str(path.relative_to(ROOT)) for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)])
def test_examples(page, tmp_path):
    shutil.copy(ROOT / "docs" / "pumps.csv", tmp_path)
    (tmp_path / "figures").mkdir()
    command = [sys.executable, "-W", "error::RuntimeWarning", ROOT / "tests" / "manual.py", page]
    environment = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
