"""Settings and fixtures that all tests share."""

import os
import signal
from pathlib import Path

import pytest


def pytest_configure(config):
    # A run in the background starts with Ctrl-C ignored, and the tests of it would never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of reference data, which is not distributed with the project."""
    folder = os.environ.get("RELIAFIT_REFERENCE_DATA")
    if not folder:
        pytest.skip("set RELIAFIT_REFERENCE_DATA to the folder of reference data")
    return Path(folder)


@pytest.fixture(params=["pandas", "pyarrow"])
def parser(request, monkeypatch):
    """Send small files the way of large ones too."""
    if request.param == "pyarrow":
        monkeypatch.setattr("reliafit.data._files._arrow.LEAST_BYTES", 0)
