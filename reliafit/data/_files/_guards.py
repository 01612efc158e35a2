"""Limits on what a file may take, and plain errors for what a library cannot read."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from reliafit.exceptions import DataError


class TooLargeError(DataError):
    """A file, or a part of it, is past a limit."""


class Limits(NamedTuple):
    """The limits on the file called `name`."""

    name: str
    max_rows: int = 50_000_000
    max_bytes: int = 4 * 2**30
    max_unpacked: int = 2**30

    def check_rows(self, n_rows: int) -> None:
        if n_rows > self.max_rows:
            raise TooLargeError(
                f"{self.name}: The file has more than {self.max_rows:,} rows. Raise max_rows=."
            )

    def check_bytes(self, size: int) -> None:
        if size > self.max_bytes:
            raise TooLargeError(
                f"{self.name}: The file has more than {self.max_bytes:,} bytes. Raise max_bytes=."
            )

    def check_unpacked(self, size: int, cause: str, remedy: str = "Save it as CSV") -> None:
        if size > self.max_unpacked:
            raise TooLargeError(
                f"{self.name}: {cause} more than the limit of {self.max_unpacked:,} bytes. "
                f"{remedy}, or raise max_unpacked=."
            )


def library(module: str, extra: str, name: str) -> Any:
    """Import the optional library that the file called `name` needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            f"{name}: Reading this format needs an extra: pip install 'reliafit[{extra}]'."
        ) from error


@contextmanager
def readable(
    name: str, what: str, remedy: str = "Save it again, without a password, or as CSV"
) -> Iterator[None]:
    """Turn a parser's failure into a DataError."""
    try:
        yield
    except (DataError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the parsers raise errors of their own, and Rust panics
        raise DataError(f"{name}: This is not a readable {what} ({error}). {remedy}.") from error
