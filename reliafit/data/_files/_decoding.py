"""Finds a text file's encoding."""

import codecs
import re

import charset_normalizer

from reliafit.data._labels import quote
from reliafit.data._table import warn
from reliafit.exceptions import DataError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{n}" for n in (1252, 1251, 1250, 1253, 1255, 1256, 932, 936, 949, 950)]
_NOT_TEXT = "This is not a text file. Save it as CSV, Excel, JSON or Parquet."
_FENCED = re.compile(rb"```\w*\n(.*\n)```\s*", re.S)  # copied from Markdown
_SAMPLE = 2**16
_DOUBT = 0.1  # charset-normalizer's measure of garbling, from 0 to 1


def _guess(name: str, data: bytes) -> str:
    if marked := next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None):
        return marked
    even, odd = data[:_SAMPLE:2].count(0), data[1:_SAMPLE:2].count(0)
    if max(even, odd) > len(data[:_SAMPLE]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError as error:
        letters = re.sub(r"[\x00-\x7f]+", "", data.decode(errors="replace"))
        if letters.count("\ufffd") > len(letters) / 4:  # otherwise it is UTF-8 with a stray byte
            return _code_page(name, data[max(error.start - 100, 0) :][:_SAMPLE])
    return "utf-8"


def _code_page(name: str, sample: bytes) -> str:
    words = b" ".join(dict.fromkeys(re.findall(rb"[^\x00-\x3f]*[\x80-\xff][^\x00-\x3f]*", sample)))
    # Letters in a script other than Latin come in runs; accents come singly.
    if not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1250" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", words) else "cp1252"
    found = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES)
    best = found.best()
    encoding = "cp1252" if best is None or best.chaos > _DOUBT else best.encoding
    warn(
        f"{name}: The text is not UTF-8, and was taken for {encoding}, which gives "
        f"{quote(words.decode(encoding, 'replace'))}. If that is wrong, set encoding=."
    )
    return encoding


def as_utf8(name: str, data: bytes, encoding: str | None) -> tuple[bytes, str]:
    """Return the text in UTF-8 with plain line ends, and the encoding that it had."""
    if encoding is None and data.isascii() and b"\0" not in data:
        encoding = "utf-8"
    else:
        encoding = encoding or _guess(name, data)
        if b"\0" in data and not re.search("16|32", encoding):
            raise DataError(f"{name}: {_NOT_TEXT}")
        try:
            data = data.decode(encoding).lstrip("\ufeff").encode()
        except LookupError:
            raise ValueError(f"encoding is {encoding!r}; give a name such as 'cp1252'.") from None
        except UnicodeError as error:
            line = len(data[: getattr(error, "start", 0) + 1].splitlines())
            raise DataError(
                f"{name}, line {line}: the text is not valid {encoding}. Save the file as UTF-8, "
                "or name its encoding with encoding=."
            ) from error
        if b"\0" in data:
            raise DataError(f"{name}: {_NOT_TEXT}")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if fenced := _FENCED.fullmatch(data):  # the first line stays, so that all keep their numbers
        data = b"\n" + fenced[1]
    return data.removesuffix(b"\x1a"), encoding
