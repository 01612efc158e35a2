"""What the cells of an event column mean."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from reliafit._arrays import Ints
from reliafit.data._labels import encode, label_text, listing, quote
from reliafit.data._table import Table, plain_name

# In the order that they take at one instant.
ENTRY, FAIL, PM, END = range(4)
EVENT_NAMES = ("entry", "failure", "pm", "end")

_WORDS = {
    "entry": ENTRY,
    **dict.fromkeys(("failure", "failed", "fail", "f", "repair", "cm"), FAIL),
    **dict.fromkeys(("pm", "preventive"), PM),
    **dict.fromkeys(("end", "censored", "suspended", "s"), END),
}
_TRUE, _FALSE = ("1", "1.0", "true"), ("0", "0.0", "false")


def _vocabulary(column: Hashable, event_map: Mapping[Any, str] | None) -> dict[str, int]:
    inverted = any(stem in plain_name(column) for stem in ("cens", "suspen"))
    true, false = (END, FAIL) if inverted else (FAIL, END)
    words = _WORDS | dict.fromkeys(_TRUE, true) | dict.fromkeys(_FALSE, false)
    for word, meaning in (event_map or {}).items():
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
    meanings = np.array([words.get(word, -1) for word in folded])
    types = meanings[codes]
    table.reject(
        types < 0,
        lambda row: (
            f"column {quote(column)} has unknown events: {listing(labels[meanings < 0])}. Say "
            f"what each means, as in event_map={{{quote(labels[codes[row]])}: 'failure'}}; the "
            f"meanings are {listing(EVENT_NAMES)}."
        ),
    )
    return types, set(folded) <= {*_TRUE, *_FALSE}
