"""What the commands tell the user, and the files that they may write."""

import sys
from pathlib import Path
from typing import Any

from reliafit._reading_flags import FILES
from reliafit.data._labels import printable


def input_files(given: dict[str, Any]) -> list[str]:
    """Return the files that the reader's options name."""
    return [given[name] for name in FILES if name in given]


def check_output(name: str, path: Path | None, inputs: list[Any]) -> None:
    """Refuse a file that cannot be written, before the work and not after it."""
    if path is None:
        return
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"{name} {path}: give the name of a file in a folder that exists.")
    if path.exists() and any(Path(i).exists() and path.samefile(i) for i in filter(None, inputs)):
        raise ValueError(f"{name} {path} would overwrite the log. Give another name.")


def say(message: str) -> None:
    """Print a message on standard error."""
    print(f"reliafit: {printable(' '.join(message.split()))}", file=sys.stderr, flush=True)
