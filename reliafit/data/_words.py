"""What the cells of an event column mean."""

import re
from collections.abc import Hashable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from reliafit._arrays import Ints
from reliafit.data._labels import encode, label_text, listing, quote
from reliafit.data._roles import plain_name, stem
from reliafit.data._table import Table

# In the order that they take at one instant.
ENTRY, FAIL, PM, END, IN_SERVICE = range(5)
EVENT_NAMES = ("entry", "failure", "pm", "end", "in_service")

_SPELLINGS = {
    ENTRY: "entry",
    FAIL: "failure failed fail f repair repaired cm corrective correctivemaintenance breakdown",
    PM: "pm preventive preventative preventivemaintenance preventativemaintenance",
    END: "end censored censor censoring rightcensored suspended suspension s endofobservation",
    IN_SERVICE: "inservice installed install installation commissioned commissioning start",
}
_WORDS = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split()}
_TRUE, _FALSE = ("1", "1.0", "1,0", "true", "yes", "y"), ("0", "0.0", "0,0", "false", "no", "n")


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


def _vocabulary(column: Hashable, event_map: Mapping[Any, str] | None) -> dict[str, int]:
    name = stem(column)
    inverted = re.search("cens|suspen", name) and not re.search(
        "(un|no[nt]?)(cens|suspen)|^fail", name
    )
    true, false = (END, FAIL) if inverted else (FAIL, END)
    words = _WORDS | dict.fromkeys(_TRUE, true) | dict.fromkeys(_FALSE, false)
    for word, meaning in [*_legend(column).items(), *(event_map or {}).items()]:
        if meaning not in EVENT_NAMES:
            raise ValueError(
                f"event_map sends {word!r} to {meaning!r}. Use one of {listing(EVENT_NAMES)}."
            )
        text = label_text(word).casefold()
        spellings = next((flag for flag in (_TRUE, _FALSE) if text in flag), (text,))
        words |= dict.fromkeys(spellings, EVENT_NAMES.index(meaning))
    return words


def read_events(
    table: Table, column: Hashable, event_map: Mapping[Any, str] | None
) -> tuple[Ints, bool]:
    """Return the type of each row, and whether the column holds 0/1 flags."""
    if column is None:
        return np.full(len(table.frame), FAIL), False
    codes, labels = encode(table.frame[column])
    table.reject(
        codes < 0, f"the event in column {quote(column)} is missing. Write failure, pm or end."
    )
    words = _vocabulary(column, event_map)
    folded = [label.casefold() for label in labels]
    meanings = np.array([words.get(word, _WORDS.get(plain_name(word), -1)) for word in folded])
    types: Any = meanings.astype(np.int8).take(codes)
    table.reject(
        types < 0,
        lambda row: (
            f"column {quote(column)} has unknown events: {listing(labels[meanings < 0])}. Say "
            f"what each means, as in event_map={{{quote(labels[codes[row]])}: 'failure'}}; the "
            f"meanings are {listing(EVENT_NAMES)}."
        ),
    )
    said = (
        f"{quote(word)} is {EVENT_NAMES[m]}"
        for word, m in zip(labels, meanings, strict=True)
        if word.casefold() != EVENT_NAMES[m]
    )
    table.notes += filter(None, [", ".join(islice(said, 12))])
    return types, set(folded) <= {*_TRUE, *_FALSE}
