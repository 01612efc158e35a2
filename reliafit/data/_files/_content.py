"""Gets a file's bytes, unpacked if they are compressed, and within the limits."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from reliafit.data._files._guards import Limits, readable
from reliafit.data._files._json import check_json_size, is_json
from reliafit.data._files._workbook import WORKBOOKS, ZIP, zipped_format
from reliafit.data._labels import listing, quote
from reliafit.exceptions import DataError

_STREAMS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
}
_UNSUPPORTED = {
    "tar": rb"(?s).{257}ustar(\x00|  \x00)",
    "7z": rb"7z\xbc\xaf",
    "RAR": rb"Rar!\x1a",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
}
_HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$|thumbs\.db$|desktop\.ini$)|/$", re.I)
_DOCUMENT = re.compile(r"(^|/)(readme|licen[cs]e)[^/]*$|\.(md|pdf|docx?|html?|png|jpe?g)$", re.I)
_REMEDY = "Unpack it yourself, or get a new copy"
_MOST_LAYERS = 3
_CHUNK = 2**20


class Content(NamedTuple):
    """A file's bytes, notes on their packing, and `sheet` unless it chose a file of an archive."""

    data: bytes
    notes: list[str]
    sheet: str | None


def count_lines(data: bytes) -> int:
    """Do as `bytes.count`, several times faster."""
    cells, size = np.frombuffer(data, np.uint8), 2**18
    return sum(int(np.count_nonzero(cells[k : k + size] == 10)) for k in range(0, len(cells), size))


def _compression(data: bytes) -> str:
    return next((kind for kind, (magic, _) in _STREAMS.items() if re.match(magic, data)), "")


def _read(limits: Limits, packed_only: bool) -> bytes:
    try:
        with Path(limits.name).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            limits.check_bytes(size)
            if size:
                if is_json(head := file.read(4096)):
                    check_json_size(size, limits)
                if packed_only and not (head.startswith(WORKBOOKS) or _compression(head)):
                    return b""
                file.seek(0)
                return file.read(size)
            data = file.read(limits.max_bytes + 1)  # a pipe has no size, and may have no end
    except OSError as error:
        raise DataError(
            f"{limits.name}: {error.strerror}. Give the path of a readable file."
        ) from error
    limits.check_bytes(len(data))
    return data


def _unpack(opener: Callable[[], Any], kind: str, limits: Limits) -> bytes:
    """Measure a stream without keeping it, since its stated size may be wrong; then read it."""
    with readable(limits.name, f"{kind} archive", _REMEDY):
        with opener() as stream:
            chunk, size, n_lines = stream.read(_CHUNK), 0, 0
            json = is_json(chunk)
            text = not json and b"\0" not in chunk
            while chunk:
                size, n_lines = size + len(chunk), n_lines + (count_lines(chunk) if text else 0)
                limits.check_unpacked(size, "The archive unpacks to", "Unpack it first")
                limits.check_bytes(size)
                limits.check_rows(n_lines - 1)
                if json:
                    check_json_size(size, limits)
                chunk = stream.read(_CHUNK)
        with opener() as stream:
            return stream.read(size)


def _member(archive: zipfile.ZipFile, name: str, sheet: str | None) -> tuple[str, str | None]:
    """Return the file of the archive that holds the table, and what is left of `sheet`."""
    files = [member for member in archive.namelist() if not _HIDDEN.search(member)]
    paths = map(PurePosixPath, files)
    chosen = [f for f, p in zip(files, paths, strict=True) if sheet in (f, p.name, p.stem)]
    tables = chosen or [member for member in files if not _DOCUMENT.search(member)]
    if not tables:
        raise DataError(f"{name}: The archive holds no table. Give a CSV, Excel or JSON file.")
    if len(tables) > 1:
        raise DataError(f"{name}: The archive holds {listing(tables)}. Choose with sheet=.")
    if archive.getinfo(tables[0]).flag_bits & 1:
        raise DataError(f"{name}: The archive is encrypted. Unpack it with its password first.")
    # With a single file, the name may as well be that of a sheet inside it.
    return tables[0], None if chosen and (len(files) > 1 or sheet == tables[0]) else sheet


def _unpack_layer(content: Content, limits: Limits) -> Content | None:
    data, notes, sheet = content
    if kind := _compression(data):
        unpacked = _unpack(lambda: _STREAMS[kind][1](io.BytesIO(data)), kind, limits)
        return Content(unpacked, [*notes, f"compressed with {kind}"], sheet)
    if data.startswith(ZIP):
        with readable(limits.name, "workbook or zip archive"):
            archive = zipfile.ZipFile(io.BytesIO(data))
        if zipped_format(archive) is None:
            member, sheet = _member(archive, limits.name, sheet)
            data = _unpack(partial(archive.open, member), "zip", limits)
            return Content(data, [*notes, f"{quote(member)} in a zip archive"], sheet)
    if not data.startswith(WORKBOOKS):
        for kind, magic in _UNSUPPORTED.items():
            if re.match(magic, data):
                raise DataError(f"{limits.name}: This is a {kind} archive. Unpack it first.")
    return None


def read_content(limits: Limits, sheet: str | None = None, *, packed_only: bool = False) -> Content:
    """Return the content of the file that `limits` names. `packed_only` skips plain text."""
    content = Content(_read(limits, packed_only), [], sheet)
    for _ in range(_MOST_LAYERS + 1):
        if (inner := _unpack_layer(content, limits)) is None:
            return content
        content = inner
    raise DataError(f"{limits.name}: This is an archive within archives. Unpack it first.")
