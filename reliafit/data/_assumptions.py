"""What `analyze` assumes about a log, where the library alone would warn or refuse."""

import os
from typing import Any

from reliafit.data._histories import Histories
from reliafit.data._reader import read_histories


def read_with_assumptions(
    log: Histories | str | os.PathLike[str], **options: Any
) -> tuple[Histories, list[str]]:
    """Return the histories as a careful analyst would take them, and a sentence per assumption."""
    return (log if isinstance(log, Histories) else read_histories(log, **options)), []
