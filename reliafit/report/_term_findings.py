"""Sentences on repeat failures, failures after PM, a season and a change at a date."""

import calendar
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from reliafit.data import Histories
from reliafit.report._evidence import LEVEL, Evidence, Finding, duration, figure, quote_estimate

_YEAR_DAYS = 365.2425


def term_source(evidence: Evidence) -> str | None:
    """Return the best model with terms, unless another predicts clearly better."""
    names = [evidence.comparison.index[0], *evidence.equally_good]
    return next((name for name in names if getattr(evidence.models[name], "terms_", ())), None)


def term_findings(evidence: Evidence, histories: Histories) -> Iterator[Finding]:
    """Yield a finding for each term that the search kept."""
    if (name := term_source(evidence)) is None:
        return
    model = evidence.models[name]
    note = "" if model is evidence.best else f' This is by "{name}", which fits about as well.'
    for term in model.terms_:
        topic, describe = _TERMS[term.name]
        text = describe(model.term_factors(term.name, LEVEL), histories)
        if term.name == "change_point" and model.baseline_.flat != {}:
            text += " The step is on top of the model's gradual change, which may offset it."
        yield Finding(topic, text + note)


def _quote(step: Any) -> str:
    return quote_estimate("rate ratio", step["factor"], step["lower"], step["upper"])


def _spells(table: pd.DataFrame, histories: Histories, event: str) -> tuple[str, int]:
    """Describe each run of steps that are clearly above or below 1, and give the first's side."""
    side = (table["lower"] > 1).astype(int) - (table["upper"] < 1).astype(int)
    sentences, first = [], 0
    for _, run in table[side != 0].groupby((side != side.shift()).cumsum()):
        sign, start, stop = side[run.index[0]], run["start"].iloc[0], run["stop"].iloc[-1]
        span = f"From {figure(start)} to" if start else "For"
        extreme = run.iloc[np.argmax(sign * run["factor"])]
        reach = "" if len(run) == 1 else "at its highest, " if sign > 0 else "at its lowest, "
        sentences.append(
            f"{span} {duration(stop, histories)} after {event}, the system fails "
            f"{'more' if sign > 0 else 'less'} often than its age explains "
            f"({reach}{_quote(extreme)})."
        )
        first = first or sign
    unclear = f"The failure rate varies with the time since {event}, but no one period stands out."
    return " ".join(sentences) or unclear, first


def _since_failure(table: pd.DataFrame, histories: Histories) -> str:
    text, side = _spells(table, histories, "a failure")
    if side > 0:
        return (
            f"Failures come in bursts. {text} Repairs that miss the fault would do this, and so "
            "would one incident that is logged several times."
        )
    if side < 0:
        return (
            f"A quiet spell follows a failure. {text} Time out of service would do this, and so "
            "would a log that merges failures that are close together."
        )
    return text


def _since_pm(table: pd.DataFrame, histories: Histories) -> str:
    text, side = _spells(table, histories, "PM")
    return text + " PM may provoke failures, or find faults that are then logged." * int(side > 0)


def _season(table: pd.DataFrame, histories: Histories) -> str:
    def month(step: Any) -> str:
        return calendar.month_name[1 + int(6 * (step["start"] + step["stop"]) / _YEAR_DAYS)]

    high, low = table.iloc[table["factor"].argmax()], table.iloc[table["factor"].argmin()]
    return (
        "Failures follow the time of year, in a pattern that predicts held-out years. Against the "
        f"year as a whole, the rate is highest in {month(high)} ({_quote(high)}) and lowest in "
        f"{month(low)} ({_quote(low)})."
    )


def _change(table: pd.DataFrame, histories: Histories) -> str:
    after = table.iloc[-1]
    return (
        f"Around {after['start']:%Y-%m-%d}, the failure rate of the whole fleet "
        f"{'rose' if after['factor'] > 1 else 'fell'} ({_quote(after)}). The date was searched "
        "for, which the interval does not allow for, and the change may have been gradual. Look "
        "for a change in use, maintenance or record keeping. The model takes it to last."
    )


_TERMS = {
    "since_failure": ("After a failure", _since_failure),
    "since_pm": ("After PM", _since_pm),
    "season": ("Season", _season),
    "change_point": ("Change", _change),
}
