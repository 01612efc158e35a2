"""Tables that keep the user's labels, but print their control characters as escapes."""

import html
from typing import Any, TypeVar, cast

import pandas as pd

from reliafit.data._labels import printable

_Table = TypeVar("_Table", pd.DataFrame, pd.Series)


def _escaped(value: Any) -> Any:
    return printable(value) if isinstance(value, str) else value


class _EscapingSeries(pd.Series):
    @property
    def _constructor(self) -> Any:
        return _EscapingSeries

    @property
    def _constructor_expanddim(self) -> Any:
        return _EscapingFrame

    def to_string(self, *args: Any, **options: Any) -> Any:  # repr goes through this
        shown = pd.Series(self).map(_escaped).rename(index=_escaped).rename(_escaped(self.name))
        return shown.to_string(*args, **options)


class _EscapingFrame(pd.DataFrame):
    @property
    def _constructor(self) -> Any:
        return _EscapingFrame

    @property
    def _constructor_sliced(self) -> Any:
        return _EscapingSeries

    def to_string(self, *args: Any, **options: Any) -> Any:
        shown = pd.DataFrame(self).map(_escaped).rename(index=_escaped, columns=_escaped)
        return shown.to_string(*args, **options)


def safe_to_print(table: _Table, *columns: str) -> _Table:
    """Return a table that a terminal can show: itself, unless a label has a control character.

    The labels are on the axes and in the named columns. They do not change, so look-ups still work.
    """
    groups = [
        *(level for axis in table.axes for level in getattr(axis, "levels", [axis])),
        *(table[name] for name in columns),
    ]
    texts = (group.tolist() for group in groups if group.dtype.kind == "O")
    if all("".join(map(str, text)).isprintable() for text in texts):
        return table
    escaping: Any = _EscapingSeries if isinstance(table, pd.Series) else _EscapingFrame
    return cast("_Table", escaping(table))


def fitted_html(model: Any) -> str:
    """Return a fitted model as a notebook shows it: its settings, estimates and warnings."""
    table = model.summary(method=None if hasattr(model, "posterior_") else "wald")
    parts = [
        f"<p><code>{html.escape(printable(' '.join(repr(model).split())))}</code></p>",
        table.to_html(float_format="{:.4g}".format),
    ]
    notes = list(model.warnings_)
    if (training := model.result_.training) is not None:
        failures = training.histories.n_failures.sum()
        notes.insert(
            0,
            f"Fitted to {len(training):,} systems with {failures:,} failures; log-likelihood "
            f"{model.log_likelihood_:.2f}. The intervals are at 95%.",
        )
    return "".join(parts + [f"<p>{html.escape(printable(note))}</p>" for note in notes])
