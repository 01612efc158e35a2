"""Render an analysis for a terminal."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from reliafit.data._labels import printable
from reliafit.report._words import LEVEL, Finding

if TYPE_CHECKING:
    from reliafit.report._analysis import Analysis
    from reliafit.report._summary import DataSummary

TEST_NAMES = {
    "ks": "Kolmogorov-Smirnov",
    "cvm": "Cramer-von Mises",
    "ad": "Anderson-Darling",
    "martingale": "martingale supremum",
}
LEGEND = (
    "PM is preventive maintenance. A range in these findings holds the true value 19 times in 20."
)
_WIDTH = 96
_MAX_LABELS = 12
HELD_OUT = {"systems": "held-out systems", "time": "later failures, predicted from earlier ones"}


def render_text(analysis: Analysis, details: bool = False) -> str:
    """Return the report as plain text: the answer, then the assumptions, then the evidence."""
    tables = [_comparison, _best_model, _fit, _trends, _record, _at_risk] if details else [_pointer]
    sections = (_headline, _assumptions, _findings, _data, *tables, _warnings)
    blocks = ("\n".join(map(printable, section(analysis))) for section in sections)
    return "\n\n".join(filter(None, blocks)) + "\n"


def _headline(analysis: Analysis) -> Iterator[str]:
    yield from textwrap.wrap(printable(subtitle(analysis.data)), _WIDTH)
    for topic, text in analysis.headline:
        yield from ("", topic)
        yield from _wrap(text, "  ")


def subtitle(data: DataSummary) -> str:
    """Say in one line what the report is about."""
    counts = f"{_count(data.n_systems, 'system')}, {_count(data.n_failures, 'failure')}"
    return f"{Path(data.source).name or 'Failure log'}: {counts}" + (
        f", {data.period}" if data.period else ""
    )


def evidence(analysis: Analysis) -> list[Finding]:
    """Return the findings that the headline does not hold word for word."""
    shown = " ".join(text for _, text in analysis.headline)
    return [finding for finding in analysis.findings if finding.text not in shown]


def _pointer(analysis: Analysis) -> Iterator[str]:
    yield f"Best model: {analysis.best_name}"
    yield "  The tables of models and tests are shown by --details, or to_text(details=True)."


def _data(analysis: Analysis) -> Iterator[str]:
    yield f"Data: {analysis.data.source}" if analysis.data.source else "Data"
    for line in data_lines(analysis.data):
        yield from _wrap(line)


def data_lines(data: DataSummary) -> Iterator[str]:
    """Say what was read."""
    counts = f"{_count(data.n_systems, 'system')}, {_count(data.n_failures, 'failure')}"
    if data.n_without_failure:
        counts += f"; {_count(data.n_without_failure, 'system')} never failed"
    if data.n_retired:
        counts += f"; {data.n_retired:,} retired"
    yield counts
    if data.period:
        yield f"Period: {data.period}"
    ends = dict.fromkeys(f"{age:.6g}" for age in (data.shortest, data.longest))
    lengths = f"{' to '.join(ends)} {data.time_unit or ''}".rstrip()
    yield (
        f"Observed until age {lengths}"
        if data.age_known
        else f"Observed for {lengths}; ages unknown"
    )
    if data.pm_counts:
        kinds = [f"{kind}: {count}" for kind, count in data.pm_counts.items()]
        detail = f" ({_labels(kinds)})" if len(kinds) > 1 else ""
        yield _count(sum(data.pm_counts.values()), "preventive maintenance") + detail
    if len(data.causes) > 1:
        yield f"Causes: {_labels(data.causes)}"
    if data.covariates:
        yield f"Covariates: {_labels(data.covariates)}"
    if data.unused_columns:
        yield f"Columns not used: {_labels(data.unused_columns)}"
    # Whole sentences stand alone; the other entries describe a file.
    # A note on an odd cell is among the warnings.
    yield from (f"Read {line}" for line in data.reading if not line.startswith("Column "))


def _assumptions(analysis: Analysis) -> Iterator[str]:
    if analysis.assumptions:
        yield "Assumptions"
    for sentence in analysis.assumptions:
        yield from _wrap(sentence)


def _comparison(analysis: Analysis) -> Iterator[str]:
    yield f"Comparison on {HELD_OUT[analysis.validation]}"
    table = analysis.comparison
    failed = table["error"].notna()
    rows = [
        [
            f"{'*' if row['close'] else ' '} {name}",
            *(number(row[column], ".3f") for column in ("cv_score", "cv_diff", "cv_diff_se")),
            number(row["log_likelihood"], ".2f"),
            number(row["n_params"], ".0f"),
            number(row["aic"], ".1f"),
        ]
        for name, row in table[~failed].iterrows()
    ]
    yield from _table(["  model", "score", "vs first", "SE", "log-lik", "params", "AIC"], rows)
    yield (
        "  score: held-out log-density per system; higher is better. * chosen, or not clearly worse"
    )
    if table.loc[~failed, ["cv_score", "aic"]].isna().any(axis=None):
        yield "  -: not scored, for its AIC is far behind; or no AIC, for it has no fixed size"
    for reason, group in table[failed].groupby("error", sort=False):
        yield from _wrap(f"Failed ({'; '.join(group.index)}): {reason}")


def _best_model(analysis: Analysis) -> Iterator[str]:
    yield f"Best model: {analysis.best_name}"
    rows = [
        [str(name), *(number(value, ".5g") for value in row)]
        for name, row in analysis.parameters[["estimate", "stderr", "lower", "upper"]].iterrows()
    ]
    centre = ["mean", "SD"] if analysis.interval_kind == "credible" else ["estimate", "SE"]
    yield from _table(["parameter", *centre, "lower", "upper"], rows)
    yield f"  {LEVEL:.0%} {analysis.interval_kind} intervals, which take this model as right."


def _fit(analysis: Analysis) -> Iterator[str]:
    if (fit := analysis.fit) is None:
        return
    yield f"Tests of its fit, on {len(fit.replicates)} simulated fleets"
    rows = [
        [TEST_NAMES[str(name)], *(number(value, ".3f") for value in row)]
        for name, row in fit.summary().iterrows()
    ]
    yield from _table(["test", "statistic", "p-value", "its SE"], rows)


def _trends(analysis: Analysis) -> Iterator[str]:
    yield "Trend tests, which use no model and so allow for none of the findings"
    rows = [
        [trend.cause or "all failures", *(number(value, ".3f") for value in astuple(trend)[2:])]
        for trend in analysis.trends
    ]
    yield from _table(["", "Lewis-Robinson", "p-value", "Laplace", "p-value"], rows)


def _record(analysis: Analysis) -> Iterator[str]:
    if (outlook := analysis.outlook) is None:
        return
    yield "The forecast's models"
    yield from _table(
        ["model", "weight"], [[name, f"{w:.2f}"] for name, w in outlook.weights.items()]
    )
    for note in outlook.forecaster.notes_:
        yield from _wrap(note)
    if outlook.record is not None:
        yield from ("", "Its forecasts of the log's own past")
        table = outlook.record.table[["observed", "expected", "lower", "upper", "plain_expected"]]
        rows = [
            [cut_label(cut), *(number(value, ".0f") for value in row)]
            for cut, row in table.iterrows()
        ]
        yield from _table(
            ["cut-off", "happened", "forecast", "lower", "upper", "recent rate"], rows
        )


def cut_label(cut: Any) -> str:
    """Name a cut-off: a date, an age, or a time before the end of each record."""
    if isinstance(cut, pd.Timestamp):
        return f"{cut:%Y-%m-%d}"
    return f"{-cut:.4g} before the end" if cut < 0 else f"age {cut:.4g}"


def _at_risk(analysis: Analysis) -> Iterator[str]:
    if analysis.outlook is None or len(analysis.outlook.forecast.systems) == 1:
        return
    result = analysis.outlook.forecast
    yield f"Systems most at risk {result.period}"
    rows = [
        [str(name), *map(number, row, (".3g", ".0f", ".0f", ".0%"))]
        for name, row in result.systems.nlargest(5, "expected").iterrows()
    ]
    yield from _table(["system", "expected", "lower", "upper", "any failure"], rows)


def _findings(analysis: Analysis) -> Iterator[str]:
    yield "Findings"
    for finding in evidence(analysis):
        yield from _wrap(f"{finding.topic}: {finding.text}")
    yield from _wrap(LEGEND)


def _warnings(analysis: Analysis) -> Iterator[str]:
    if analysis.warnings:
        yield "Warnings"
    for message in analysis.warnings:
        yield from _wrap(message)


def _table(header: list[str], rows: list[list[str]]) -> Iterator[str]:
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for label, *numbers in cells:
        aligned = (cell.rjust(width) for cell, width in zip(numbers, widths[1:], strict=True))
        yield "  " + "  ".join([label.ljust(widths[0]), *aligned])


def _wrap(text: str, indent: str = "    ") -> Iterable[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent="  ",
        subsequent_indent=indent,
        break_on_hyphens=False,
    )


def number(value: float, style: str) -> str:
    """Return a number in this style; a dash for NaN."""
    if math.isnan(value):
        return "-"
    return format(value, style if abs(value) < 1e10 else ".3e")


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def _labels(labels: Sequence[str]) -> str:
    more = len(labels) - _MAX_LABELS
    return ", ".join(labels[:_MAX_LABELS]) + (f" and {more} more" if more > 0 else "")
