"""Labels (ids, causes, PM kinds): their text, their natural order and their codes."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit._arrays import Ints, offsets_from_counts, owners

_KEY_WIDTH = 64
_EXACT_INTEGERS = 2**53
_OTHER_WIDTH = re.compile("[\u3000\uff01-\uffee]+")


def narrow(text: str) -> str:
    """Return text with full-width letters, digits and punctuation in their usual width."""
    if text.isascii():
        return text
    # On these characters alone, NFKC changes nothing but the width.
    return _OTHER_WIDTH.sub(lambda run: unicodedata.normalize("NFKC", run[0]), text)


def label_text(value: Any) -> str:
    """Return a label as text; 1.0 is "1", since a missing value turns integers into floats."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return narrow(str(value)).strip()


def as_text(labels: NDArray[Any]) -> NDArray[np.object_]:
    """Return the text of each label."""
    if labels.dtype.kind in "iu":
        return labels.astype(str).astype(object)
    all_text = pd.api.types.infer_dtype(labels, skipna=False) == "string"
    joined = "".join(labels.tolist()) if all_text else ""
    plain = all_text and joined.isascii()
    if plain and joined.isprintable() and " " not in joined:
        return labels.astype(object)
    return np.fromiter(map(str.strip if plain else label_text, labels), object, len(labels))


def quote(label: Any) -> str:
    """Return a label for a message: short, and with control characters escaped."""
    if isinstance(label, str):
        return repr(str(label) if len(label) <= 60 else label[:57] + "...")
    return str(label)


def listing(labels: Iterable[Any], limit: int = 10) -> str:
    """Return the first few labels for a message."""
    shown = [quote(label) for label in islice(labels, limit + 1)]
    return ", ".join(shown[:limit] + ["..."] * (len(shown) > limit))


def _serial_numbers(labels: NDArray[np.object_]) -> Ints | None:
    """Return the numbers of labels that are all one prefix and a number, as most ids are."""
    prefix, joined = "\0" + labels[0].rstrip("0123456789"), "\0" + "\0".join(labels.tolist())
    if not re.fullmatch(f"(?:{re.escape(prefix)}[0-9]{{1,18}})*+", joined):
        return None
    numbers = np.fromstring(joined.replace(prefix, " "), np.int64, sep=" ")
    return numbers if len(numbers) == len(labels) else None


def _natural_keys(labels: NDArray[np.object_]) -> NDArray[np.str_]:
    """Prefix each number with its length and drop its leading zeros, so that text order works."""
    joined = ("\0".join(labels) + "\0").encode("utf-32-le", "surrogatepass")
    chars = np.frombuffer(joined, "<u4")
    offsets = offsets_from_counts(np.fromiter(map(len, labels), np.int64, len(labels)) + 1)
    digit = (chars >= ord("0")) & (chars <= ord("9"))
    position = np.arange(len(chars))
    last_other = np.maximum.accumulate(np.where(chars != ord("0"), position, -1))
    leading_zero = (chars == ord("0")) & ~digit[last_other] & np.roll(digit, -1)
    chars, digit = chars[~leading_zero], digit[~leading_zero]
    label = owners(offsets)[~leading_zero]

    starts = np.flatnonzero(digit & ~np.roll(digit, 1))
    lengths = np.flatnonzero(digit & ~np.roll(digit, -1)) - starts + 1
    prefix = np.column_stack([np.full(len(starts), ord("0")), lengths]).ravel()
    at = np.repeat(starts, 2)
    chars, label = np.insert(chars, at, prefix), np.insert(label, at, label[at])

    column = np.arange(len(chars)) - offsets_from_counts(np.bincount(label))[label]
    width = min(int(column.max()) + 1, _KEY_WIDTH)
    keys = np.zeros((len(labels), width), np.uint32)
    fits = column < width
    keys[label[fits], column[fits]] = chars[fits]
    return keys.view(f"U{width}").ravel()


def natural_order(labels: NDArray[Any]) -> Ints:
    """Return the order 1, 2, 10; A2, A10 of distinct labels."""
    if labels.dtype != object or len(labels) < 2:
        return np.argsort(labels)
    numbers = _serial_numbers(labels)
    keys = _natural_keys(labels) if numbers is None else numbers
    order = np.argsort(keys, kind="stable")
    if np.any(keys[order[1:]] == keys[order[:-1]]):
        # 007 and 7 share a key, and row order must not decide between them.
        order = np.argsort(labels)
        order = order[np.argsort(keys[order], kind="stable")]
    return order


def _as_integers(labels: NDArray[Any]) -> NDArray[Any] | None:
    """Return the labels as integers if they all are whole numbers."""
    if pd.api.types.infer_dtype(labels) not in ("integer", "floating", "mixed-integer-float"):
        return None
    if labels.dtype.kind == "i":
        return labels.astype(np.int64)
    numbers = labels.astype(float)
    whole = (np.abs(numbers) < _EXACT_INTEGERS) & (numbers == np.floor(numbers))
    return numbers.astype(np.int64) if whole.all() else None


def factorize(column: pd.Series) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return each row's code (-1 if missing) and the distinct cells."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, categories = column.cat.codes.to_numpy(), np.asarray(column.cat.categories)
        if len(categories) < 8:
            used = [(codes == code).any() for code in range(len(categories))]
        else:
            seen = np.zeros(len(categories) + 1, bool)  # A missing cell marks the last entry.
            seen[codes] = True
            used = [seen[:-1].all()]
        if all(used):
            return codes, categories
    codes, distinct = pd.factorize(column)
    return codes, np.asarray(distinct)


def factorize_text(column: pd.Series) -> tuple[NDArray[Any], NDArray[np.object_]]:
    """Return each row's code (-1 if missing) and the text of the distinct cells."""
    codes, distinct = factorize(column)
    return codes, as_text(distinct)


def encode(
    column: pd.Series, *, keep_integers: bool = False, clean: Callable[[Any], Any] | None = None
) -> tuple[Ints, NDArray[Any]]:
    """Return each row's code (-1 if missing or blank) and the labels in natural order."""
    codes, raw = factorize(column)
    labels = _as_integers(raw) if keep_integers else None
    merged = np.arange(len(raw))
    if labels is None:
        text = as_text(raw)
        labels = text = text if clean is None else clean(text)
        if raw.dtype != object or (cells := text.tolist()) != raw.tolist() or not all(cells):
            text[text == ""] = None
            merged, labels = pd.factorize(text)
    order = natural_order(labels)
    rank = np.full(len(order) + 1, -1)
    rank[order] = np.arange(len(order))
    rank = rank[np.append(merged, -1)]
    if np.array_equal(rank[:-1], np.arange(len(raw))):
        return codes.astype(np.int64), labels
    return rank.take(codes), labels.take(order)


def lookalikes(labels: NDArray[Any]) -> list[str]:
    """Return the labels that differ from another only in case, spacing or encoding of letters."""
    if labels.dtype != object:
        return []
    joined = "\0".join(labels.tolist())
    folded = " ".join(unicodedata.normalize("NFKC", joined).casefold().split())
    if folded == joined or folded.upper() == joined:  # Then distinct labels stay distinct.
        return []
    keys = folded.split("\0")
    if len(keys) != len(labels) or len(set(keys)) == len(keys):
        return []
    return list(labels[pd.Index(keys).duplicated(keep=False)])


def match(ids: NDArray[Any], distinct: NDArray[Any]) -> Ints:
    """Return the position of each id among distinct labels, by text; -1 where it is absent."""
    if not (ids.dtype.kind == distinct.dtype.kind == "i"):
        ids, distinct = as_text(ids), as_text(distinct)
    return np.asarray(pd.Index(distinct).get_indexer(pd.Index(ids)), dtype=np.int64)


def by_id(values: Any, ids: NDArray[Any]) -> Any:
    """Put a Series whose index holds these ids in their order. Anything else goes by position."""
    if not isinstance(values, pd.Series) or values.index.equals(pd.RangeIndex(len(values))):
        return values
    labels = values.index.to_numpy()
    if not pd.Index(as_text(labels)).is_unique or (rows := match(ids, labels)).min() < 0:
        return values
    return values.iloc[rows]


def printable(text: str) -> str:
    """Return ``text`` with control characters spelled out, so that nothing obeys them."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
