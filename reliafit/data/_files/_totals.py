"""Recognises the rows of totals and subtotals, and the footers, of a spreadsheet or report."""

import re
from collections import Counter
from enum import Enum, auto

import numpy as np
import pandas as pd

from reliafit.data._files._units import row_texts, value_kind
from reliafit.data._labels import factorize, label_text, listing, narrow, quote
from reliafit.data._numbers import is_error, parse_numbers
from reliafit.data._table import Origin, warn

_WORDS = (
    *("total", "sum", "average", "mean", "count", "gesamt", "\u0438\u0442\u043e\u0433\u043e"),
    *("\u5408\u8a08", "\u5c0f\u8a08", "\u7dcf\u8a08", "\u5408\u8ba1", "\u603b\u8ba1"),
)
_HINTS = (*_WORDS, "row", "record", "end of")
_WORD = rf"(grand|sub|overall|zwischen|gesamt)?[- ]?({'|'.join(_WORDS)})(s|e|me)?"
_FOOTER = (
    r"[\d,.]+ (rows?|records?)(\(s\))?( [a-z]+)?|end of (report|list|file)"
    r"|((number|no\.) of (rows|records)|(row|record) count|rows|records)[:= ]+[\d,.]*"
)
_CERTAIN = re.compile(rf"\W*({_WORD}|{_FOOTER})\W*|{_WORD} ?[:(=].*", re.I)
_QUALIFIED = re.compile(rf"{_WORD} (for |of )?(?P<after>.+?):?|(?P<before>.+?)[- ]+{_WORD}:?", re.I)
_SAMPLED = 100
_USUAL = 0.9  # the share of rows that makes a kind of cell the rule in a column


class _Verdict(Enum):
    DATA = auto()
    EITHER = auto()
    LIKELY_TOTAL = auto()
    TOTAL = auto()


def _is_label(text: str) -> bool:
    return bool(_CERTAIN.fullmatch(text) or _QUALIFIED.fullmatch(text))


def _labelled_rows(frame: pd.DataFrame) -> list[int]:
    """Return the rows whose first cell that is not blank may be the label of a total."""
    found: list[int] = []
    rows = None  # those that are blank so far; at first, all
    for i in range(frame.shape[1]):
        cells = frame.iloc[:, i] if rows is None else frame.iloc[rows, i]
        if cells.dtype.kind == "O":
            codes, distinct = factorize(cells)
            blank, hit = codes < 0, _labels_among(distinct)
            at = np.flatnonzero(np.isin(codes, hit)) if hit else np.empty(0, int)
            found += (at if rows is None else rows[at]).tolist()
        else:
            blank = cells.isna().to_numpy()
        rows = np.flatnonzero(blank) if rows is None else rows[blank]
        if not len(rows):
            break
    return sorted(found)


def _labels_among(distinct: np.ndarray) -> list[int]:
    cells = distinct.tolist()
    try:
        joined = "\n".join(cells)
    except TypeError:  # a workbook's numbers and dates
        joined = "\n".join(cell for cell in cells if isinstance(cell, str))
    joined = narrow(joined).lower()
    # Looking for a single letter is much quicker than for a word, and rules out most columns.
    if not any(all(c in joined for c in hint) and hint in joined for hint in _HINTS):
        return []
    return [k for k, cell in enumerate(cells) if _is_label(label_text(cell))]


def _kinds(texts: list[str]) -> list[str]:
    return ["blank" if is_error(t) or not t.strip("-=_*") else value_kind(t) for t in texts]


def _usual_kinds(frame: pd.DataFrame, skipped: list[int]) -> list[str]:
    """Return the kind of cell that nearly all ordinary rows have in each column, or ""."""
    others = np.delete(np.arange(len(frame)), skipped)
    sample = row_texts(frame, others[:: max(len(others) // _SAMPLED, 1)].tolist())
    tops = [Counter(column).most_common(1)[0] for column in zip(*map(_kinds, sample), strict=True)]
    return [kind if count >= _USUAL * len(sample) else "" for kind, count in tops]


def _sums_up(frame: pd.DataFrame, row: int, start: int) -> bool:
    """Whether a number in a row is the sum of two or more cells above it, from `start`."""
    for i, text in enumerate(row_texts(frame, [row])[0]):
        if value_kind(text) == "number":
            cells = frame.iloc[start : row + 1, i].to_numpy(object)
            for mark in ".,":
                *above, last = np.nan_to_num(parse_numbers(cells, mark)[0])
                if np.count_nonzero(above) > 1 and np.isclose(sum(above), last, rtol=1e-6):
                    return True
    return False


def _is_unlabelled_total(frame: pd.DataFrame, labelled: list[int]) -> bool:
    """Whether the last row has a blank first cell, and only numbers, of which one is a sum."""
    last = len(frame) - 1
    texts = row_texts(frame, [last])[0]
    if texts[0] or set(_kinds(texts)) != {"blank", "number"} or len(labelled) >= last:
        return False
    return _usual_kinds(frame, [*labelled, last])[0] not in ("", "blank") and _sums_up(
        frame, last, 0
    )


def _judge(texts: list[str], usual: list[str], groups: set[str]) -> _Verdict:
    """Judge a labelled row by how it differs from the others. `groups` may have subtotals."""
    label, kinds = next(filter(None, texts)), _kinds(texts)
    qualified = _QUALIFIED.fullmatch(label)
    certain = _CERTAIN.fullmatch(label) or (
        qualified and (qualified["after"] or qualified["before"]) in groups
    )
    pairs = list(zip(kinds, usual, strict=True))
    if ("date", "date") in pairs:
        return _Verdict.DATA
    words = [t for t, kind in zip(texts, kinds, strict=True) if kind == "text" and not _is_label(t)]
    if any(rule not in ("", "blank", kind) for kind, rule in pairs):
        if not words or "date" in usual:
            return _Verdict.TOTAL if certain else _Verdict.LIKELY_TOTAL
        return _Verdict.DATA
    return _Verdict.EITHER if certain and not words else _Verdict.DATA


def find_totals(frame: pd.DataFrame, origin: Origin) -> list[int]:
    """Return the rows that sum up others, and warn of those that could be data too."""
    if len(frame) < 2:
        return []
    rows = _labelled_rows(frame)
    totals = [len(frame) - 1] if _is_unlabelled_total(frame, rows) else []
    if not rows or len(rows) == len(frame):
        return totals
    usual, texts = _usual_kinds(frame, rows), row_texts(frame, rows)
    labels = [next(filter(None, row)) for row in texts]
    repeats = Counter(labels)
    groups = set(map(label_text, factorize(frame.iloc[:, 0])[1]))
    doubtful: dict[int, str] = {}
    kept: dict[int, str] = {}
    for k, (row, label) in enumerate(zip(rows, labels, strict=True)):
        verdict, at_end = _judge(texts[k], usual, groups), len(frame) - row == len(rows) - k
        if verdict is _Verdict.EITHER:
            alone = repeats[label] == 1 and (at_end or not _CERTAIN.fullmatch(label))
            start = rows[k - 1] + 1 if k else 0
            if alone or "sub" in label.lower() or _sums_up(frame, row, start):
                verdict = _Verdict.LIKELY_TOTAL
        if verdict in (_Verdict.TOTAL, _Verdict.LIKELY_TOTAL):
            totals.append(row)
        if verdict is _Verdict.LIKELY_TOTAL:
            doubtful[row] = label
        elif verdict is _Verdict.EITHER or (
            verdict is _Verdict.DATA and at_end and _CERTAIN.fullmatch(label)
        ):
            kept[row] = label
    _warn(origin, doubtful, "was taken for a row that sums up others, and left out. If not, rename")
    _warn(origin, kept, "was read as data. If it sums up other rows, remove")
    return sorted(set(totals))


def _warn(origin: Origin, labels: dict[int, str], message: str) -> None:
    if labels:
        lines, label = listing(map(origin.line_of, labels), 5), next(iter(labels.values()))
        warn(f"{origin.name}, {origin.noun} {lines}: {quote(label)} {message} it.")
