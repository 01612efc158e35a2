"""Settings and fixtures that all tests share."""

import hashlib
import os
import re
from importlib.util import find_spec
from pathlib import Path

import pytest

IMPORTS_JIT = re.compile(rb"^\s*(from|import)\s.*\b_jit\b", re.MULTILINE)


def compiled_sources_digest():
    package = Path(find_spec("reliafit").origin).parent
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if path.name == "_jit.py" or IMPORTS_JIT.search(source):
            digest.update(source)
    return digest.hexdigest()[:16]


# numba misses edits to a function that a cached kernel calls from another file. It reads this
# variable on import, so nothing above may import it.
os.environ["NUMBA_CACHE_DIR"] = str(
    Path(__file__).resolve().parents[1] / ".numba_cache" / compiled_sources_digest()
)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of reference data, which is not distributed with the project."""
    folder = os.environ.get("RELIAFIT_REFERENCE_DATA")
    if not folder:
        pytest.skip("set RELIAFIT_REFERENCE_DATA to the folder of reference data")
    return Path(folder)
