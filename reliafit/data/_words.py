"""What the cells of an event column mean."""

import difflib
import re
from collections.abc import Hashable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from reliafit._arrays import Ints
from reliafit.data._columns import job_type_columns, mentions
from reliafit.data._labels import encode, label_text, listing, quote
from reliafit.data._problems import OPEN, Options
from reliafit.data._roles import plain_name, stem
from reliafit.data._table import Table

# The first five are in the order that they take at one instant.
ENTRY, FAIL, PM, END, RETIRED, IN_SERVICE, IGNORE, RESTORED, NOTHING = range(9)
EVENT_NAMES = ("entry", "failure", "pm", "end", "retired", "in_service", "ignore", "restored")
_UNKNOWN = -1
_MOST_COMPARED = 500

_SPELLINGS = {
    ENTRY: "entry",
    FAIL: "failure failed fail f repair repaired cm corrective correctivemaintenance breakdown "
    "down",
    PM: "pm preventive preventative preventivemaintenance preventativemaintenance",
    END: "end censored censor censoring rightcensored suspended suspension s endofobservation",
    RETIRED: "retired retire retirement scrapped decommissioned disposed",
    RESTORED: "restored restore restoration up",
    IN_SERVICE: "inservice installed install installation commissioned commissioning start",
}
_WORDS = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split()}
_TRUE, _FALSE = ("1", "1.0", "1,0", "true", "yes", "y"), ("0", "0.0", "0,0", "false", "no", "n")
# These mark the limits of a record and are no kind of job, so "*" does not cover them.
_LIMITS = ("entry", "end", "censored", "retired", "inservice", "restored")
CANCELLED = "cancel|^void|reject|duplicate"
# What a word suggests. The first that fits wins, so that a cancelled repair is no failure.
_HINTS = {
    f"{CANCELLED}|project|^test|^ok$|^no$|^not$": "ignore",
    "fail|fault|break|broke|repair|corrective|unplanned|unscheduled": "failure",
    "prevent|^planned|^scheduled": "pm",
    "retire|scrap|decommission|dispos": "retired",
}
_MOST_LISTED = 40


def _legend(column: Hashable) -> dict[Any, str]:
    """Return the codes that a header explains, as in "Status (1=failed, 0=censored)"."""
    name = str(column).casefold()
    pairs = re.findall(r"\b(\d)\s*(?:[=:-]|if|for)\s*([a-z]+)", name)
    pairs = pairs or [pair[::-1] for pair in re.findall(r"([a-z]+)\s*[=:]\s*(\d)\b", name)]
    legend = {code: _WORDS[word] for code, word in pairs if word in _WORDS}
    for known, other in ("01", "10") if len(legend) == 1 else ():
        if legend.get(known) in (FAIL, END):
            legend.setdefault(other, FAIL + END - legend[known])
    return {code: EVENT_NAMES[meaning] for code, meaning in legend.items()}


def _stated(event_map: Mapping[Any, str]) -> dict[str, int]:
    stated: dict[str, int] = {}
    for word, meaning in event_map.items():
        if meaning not in EVENT_NAMES:
            raise ValueError(
                f"event_map= sends {word!r} to {meaning!r}. Use one of {listing(EVENT_NAMES)}."
            )
        text = label_text(word).casefold()
        spellings = next((flag for flag in (_TRUE, _FALSE) if text in flag), (text,))
        stated |= dict.fromkeys(spellings, EVENT_NAMES.index(meaning))
    return stated


def _usual(column: Hashable) -> dict[str, int]:
    name = stem(column)
    inverted = re.search("cens|suspen", name) and not re.search(
        "(un|no[nt]?)(cens|suspen)|^fail", name
    )
    true, false = (END, FAIL) if inverted else (FAIL, END)
    flags = dict.fromkeys(_TRUE, true) | dict.fromkeys(_FALSE, false)
    return _WORDS | flags | _stated(_legend(column))


def meanings_of(labels: Any, column: Hashable, event_map: Mapping[Any, str] | None) -> Ints:
    """Return each word's meaning, or -1. An exact key beats a pattern, and a longer one wins."""
    stated, usual = _stated(event_map or {}), _usual(column)
    rest = stated.pop("*", None)
    patterns = [
        (re.compile(".*".join(map(re.escape, key.split("*"))), re.S), stated[key])
        for key in sorted(stated, key=len, reverse=True)
        if "*" in key
    ]

    def meaning(word: str) -> int:
        if word in stated or not word:
            return stated.get(word, _UNKNOWN)
        known = usual.get(word, _WORDS.get(plain_name(word), _UNKNOWN))
        # {"*": "ignore"} alone keeps the usual words, or no failure would be left.
        kept = plain_name(word) in _LIMITS or (rest != FAIL and FAIL not in stated.values())
        other = known if rest is None or (kept and known != _UNKNOWN) else rest
        return next((found for pattern, found in patterns if pattern.fullmatch(word)), other)

    return np.array([meaning(label.casefold()) for label in labels], np.int64)


def suggested_meaning(word: str) -> str | None:
    """Return the meaning that a word shows, if it shows one."""
    return next((meaning for hint, meaning in _HINTS.items() if mentions(word, hint)), None)


def telling_column(table: Table, columns: list[Hashable]) -> Hashable:
    """Return a column of job types whose words tell failures from other work; None if none does."""
    for column in job_type_columns(table, columns):
        meanings = {suggested_meaning(word) for word in encode(table.frame[column])[1]}
        if "failure" in meanings and len(meanings) > 1:
            return column
    return None


def _warn_of_slips(table: Table, labels: Any, meanings: Ints, event_map: Mapping[Any, str]) -> None:
    """Warn of a word that only ``"*"`` covers, though it is nearly one that the map names."""
    stated = _stated(event_map)
    if (rest := stated.get("*")) is None:
        return
    keys = [key for key, meaning in stated.items() if meaning != rest and "*" not in key]
    for word in labels[meanings == rest][:_MOST_COMPARED]:
        folded = word.casefold()
        near = [] if folded in stated else difflib.get_close_matches(folded, keys, 1, 0.85)
        # PM01 and PM02 are two codes, and 'unplanned' is no slip for 'planned'.
        if near and not re.search(r"\d", folded) and folded[:1] == near[0][:1]:
            table.warn(
                f"{quote(word)} was read as {EVENT_NAMES[rest]!r}, by the key '*', though it is "
                f"much like {quote(near[0])}. Give it a meaning of its own with event_map=."
            )


def read_events(
    table: Table, column: Hashable, event_map: Mapping[Any, str] | None, default: int = FAIL
) -> tuple[Ints, bool]:
    """Return the type of each row, and whether the column holds 0/1 flags."""
    if column is None:
        if event_map:
            table.refuse(
                "event_map= says what the words of the event column mean, but there is no such "
                f"column among {listing(table.frame.columns, 30)}. Name it with event=."
            )
        return np.full(len(table.frame), default, np.int8), False
    codes, labels = encode(table.frame[column])
    meanings = meanings_of([*labels, ""], column, event_map)
    types: Any = meanings.astype(np.int8).take(codes)
    if (meanings[:-1] == _UNKNOWN).any():
        _refuse_words(table, column, codes, labels, meanings[:-1])
    table.reject(
        types == _UNKNOWN,
        f"the event in column {quote(column)} is missing. Write failure, pm or end, or say what a "
        "blank means, as in event_map={'': 'ignore'}.",
    )
    said = (
        f"{quote(word)} is {EVENT_NAMES[m]}"
        for word, m in zip(labels, meanings, strict=False)
        if word.casefold() != EVENT_NAMES[m]
    )
    table.notes += filter(None, [", ".join(islice(said, 20))])
    _warn_of_slips(table, labels, meanings[:-1], event_map or {})
    if event_map and default == FAIL and not (types == FAIL).any():
        table.warn(
            f"event_map= leaves no failure. Column {quote(column)} holds {listing(labels, 20)}."
        )
    return types, {label.casefold() for label in labels} <= {*_TRUE, *_FALSE}


def _refuse_words(table: Table, column: Hashable, codes: Ints, labels: Any, meanings: Ints) -> None:
    """List the words that have no meaning, with their counts."""
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    unknown = [i for i in np.argsort(-counts, kind="stable") if meanings[i] == _UNKNOWN]
    shown = ", ".join(f"{quote(labels[i])} ({counts[i]:,})" for i in unknown[:_MOST_LISTED])
    shown += f" and {len(unknown) - _MOST_LISTED:,} more" * (len(unknown) > _MOST_LISTED)
    hints = _with_patterns({labels[i]: suggested_meaning(labels[i]) for i in unknown})
    suggestion = dict(islice(hints.items(), 10))
    example = f"Their words suggest event_map={suggestion}. " if hints else ""
    table.reject(
        np.isin(codes, unknown),
        f"column {quote(column)} has unknown events: {shown}. {example}Say what each means with "
        f"event_map=, as one of {listing(EVENT_NAMES)}; the key '*' covers every other word. If "
        "every row is a failure, pass event=None.",
        _likely_reading(table, column, labels, meanings, hints),
    )


def _with_patterns(suggested: dict[str, str | None]) -> dict[str, str]:
    """Return the suggestions, with one pattern for three or more words that start alike."""
    groups: dict[str, list[str]] = {}
    for word in suggested:
        groups.setdefault(re.split(r"[\W_\d]", word)[0], []).append(word)
    hints = {}
    for start, words in groups.items():
        meaning = suggested_meaning(start)
        covered = [suggested[word] for word in suggested if word.startswith(start)]
        if meaning and len(words) > 2 and set(covered) == {meaning}:
            hints[f"{start}*"] = meaning
        else:
            hints |= {word: hint for word in words if (hint := suggested[word])}
    return hints


def _likely_reading(
    table: Table, column: Hashable, labels: Any, meanings: Ints, hints: dict[str, str]
) -> Options:
    known = {word: EVENT_NAMES[m] for word, m in zip(labels, meanings, strict=True) if m >= 0}
    if not (known or hints) and mentions(column, "fail"):
        return {"event": None, "cause": column}
    if mentions(dict(table.roles).get("time", ""), "fail"):
        return {"event": None}
    mapping = known | hints
    if "failure" not in mapping.values():
        mapping[OPEN] = "failure"
    if (meanings_of(labels, column, mapping) == _UNKNOWN).any():
        mapping = {word: m for word, m in mapping.items() if m != "ignore"} | {"*": "ignore"}
    return {"event_map": mapping}
