"""Render an analysis as one web page that loads nothing, or as a summary for a notebook."""

import json
import math
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from reliafit.data._labels import printable
from reliafit.report._charts import charts
from reliafit.report._effects import Effects
from reliafit.report._text import (
    HELD_OUT,
    LEGEND,
    TEST_NAMES,
    data_lines,
    evidence,
    number,
    subtitle,
)
from reliafit.report._words import LEVEL, Words, figure


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("reliafit.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {"number": number, "figure": figure}
    return environment.get_template(name)


def _cells(values: pd.Series) -> list[Any]:
    if values.dtype.kind == "M":
        return [None if pd.isna(each) else each for each in values.dt.strftime("%Y-%m-%d")]
    return [
        float(f"{each:.4g}") if math.isfinite(each) else None
        for each in values.to_numpy(float).tolist()
    ]


def _system_columns(analysis: Any) -> list[dict[str, Any]]:
    """Return the table of systems by column, without those that are empty."""
    table, units = analysis.systems, Words.of(analysis.histories).units
    headings = {
        "expected": ("Failures to come", "figure"),
        "p_failure": ("Chance of any", "chance"),
        "failures": ("Failures so far", "count"),
        "mtbf": (f"MTBF, {units}", "figure"),
        "last_failure": (
            "Last failure",
            "text" if table["last_failure"].dtype.kind == "M" else "figure",
        ),
        "frailty": ("Times the average rate", "figure"),
        "age": (f"Age, {units}", "figure"),
    }
    found = [
        {
            "heading": "System",
            "style": "text",
            "cells": [printable(str(name)) for name in table.index],
        }
    ]
    for name, (heading, style) in headings.items():
        if table[name].notna().any():
            cells = table[name].tolist() if style == "count" else _cells(table[name])
            found.append({"heading": heading, "style": style, "cells": cells})
    due = table.index.isin(analysis.replacement.due if analysis.replacement else ())
    if table["retired"].any() or due.any():
        status = np.where(table["retired"], "retired", np.where(due, "replace", "in service"))
        found.append({"heading": "Status", "style": "text", "cells": status.tolist()})
    return found


def render_html(analysis: Any, effects: Effects) -> str:
    """Return the whole page."""
    from plotly.offline import get_plotlyjs  # Only a page needs it.

    found = charts(analysis, effects)
    data = {"figures": [each.figure for each in found], "systems": _system_columns(analysis)}
    # Without these characters, no label can end the script element that holds the data.
    text = json.dumps(data, allow_nan=False, separators=(",", ":")).translate(
        {60: "\\u003c", 62: "\\u003e", 38: "\\u0026"}
    )
    own = files("reliafit.report")
    return _template("page.html.jinja").render(
        a=analysis,
        subtitle=subtitle(analysis.data),
        evidence=evidence(analysis),
        legend=LEGEND,
        data_lines=list(data_lines(analysis.data)),
        held_out=HELD_OUT[analysis.validation],
        test_names=TEST_NAMES,
        level=LEVEL,
        charts=found,
        data=Markup(text),
        library=Markup(get_plotlyjs()),
        script=Markup((own / "page.js").read_text("utf-8")),
        style=Markup((own / "page.css").read_text("utf-8")),
    )


def render_summary(analysis: Any) -> str:
    """Return the answer and the evidence, with no script."""
    return _template("summary.html.jinja").render(
        a=analysis, subtitle=subtitle(analysis.data), evidence=evidence(analysis), legend=LEGEND
    )
