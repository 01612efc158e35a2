"""Render an analysis as one self-contained web page."""

import base64
import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from reliafit import plot
from reliafit._warnings import collecting
from reliafit.data import Histories
from reliafit.data._labels import printable
from reliafit.evaluation._candidates import DPM_FRAILTY, GAMMA_FRAILTY, MASKED, has_unseen_past
from reliafit.report._evidence import LEVEL, figure
from reliafit.report._text import HELD_OUT, TEST_NAMES, all_alike, data_lines, number

if TYPE_CHECKING:
    from reliafit.report._analysis import Analysis

_MOST_AT_RISK = 10
_DECISIONS = ("Forecast", "PM interval")
_TERM_CAPTIONS = {
    "since_failure": "Above 1, a failure brings on more; below 1, a quiet spell follows it.",
    "since_pm": "Above 1, failures are more frequent after PM than age explains.",
    "season": "The failure rate through the year, against the year as a whole.",
    "change_point": "The fleet's failure rate after the change, against that before it.",
}


class _Picture(NamedTuple):
    uri: str
    caption: str


def _picture(caption: str, draw: Callable[..., Any], *args: Any, **options: Any) -> _Picture:
    width = 6.0 if draw is plot.comparison else 5.0  # room for the models' names
    canvas, buffer = Figure(figsize=(width, 3.5), layout="constrained"), io.BytesIO()
    with collecting():  # the analysis has raised its warnings already
        draw(*args, **options, ax=canvas.subplots())
    canvas.savefig(buffer, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return _Picture(
        "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode(), caption
    )


def _mcf_captions(histories: Histories) -> dict[str, str]:
    """Return a caption for each scale on which the mean cumulative function is worth drawing."""
    start = "Failures so far, per system. A curve that bends upward means "
    captions = {"age": start + "wear."} if histories.age_known else {}
    if has_unseen_past(histories) and (histories.calendar is not None or not captions):
        scale = "age" if histories.calendar is None else "calendar"
        captions[scale] = start + "that failures have become more frequent since the log opened."
    return captions


def _pictures(analysis: "Analysis") -> dict[str, list[_Picture]]:
    h, X, models, best = analysis.histories, analysis.X, analysis.models, analysis.best_name
    fitted = {
        name: models[name]
        for name in [best, *([analysis.outlook.model] if analysis.outlook else [])]
    }
    found = {
        "data": [
            _picture("Each line is one system, for as long as it was observed.", plot.timeline, h),
            *(
                _picture(caption, plot.mcf, h, fitted, X, scale=scale)
                for scale, caption in _mcf_captions(h).items()
            ),
        ],
        "comparison": [
            _picture(
                "Further right is better. A bar that reaches 0 is not clearly worse than the best.",
                plot.comparison,
                analysis.comparison,
            )
        ],
        "model": [
            _picture(
                "The best model's failure rate for the system that failed most.",
                plot.intensity,
                models[best],
                X,
                h,
            )
        ],
        "fit": [],
        "forecast": [],
        "pm": [],
    }
    if MASKED in models:
        typical = None if X is None else X.mean()
        found["model"].append(
            _picture(
                "The life of one component, by the masked model.",
                plot.component_reliability,
                models[MASKED],
                typical,
            )
        )
    found["model"] += [
        _picture(_TERM_CAPTIONS[term.name], plot.term, models[best], term.name)
        for term in getattr(models[best], "terms_", ())
    ]
    spread = analysis.heterogeneity
    if spread is not None and len(spread.most_frail) and spread.model in models:
        model = models[DPM_FRAILTY if best == DPM_FRAILTY else spread.model]
        basis = "if repairs are minimal" if spread.model == GAMMA_FRAILTY else "by the best model"
        found["model"].append(
            _picture(f"How much the systems differ, {basis}.", plot.frailties, model)
        )
    if analysis.fit is not None:
        found["fit"].append(
            _picture(
                "If the model is right, the line stays mostly inside the band.",
                plot.residuals,
                analysis.fit,
            )
        )
    if analysis.outlook is not None:
        found["forecast"].append(
            _picture("The fleet's failures from now on.", plot.forecast, analysis.outlook.forecast)
        )
    if analysis.advice is not None:
        found["pm"].append(
            _picture(
                "The cost per system, by the time between PMs.",
                plot.cost_curve,
                analysis.advice.optimum,
            )
        )
    return found


def _bound(value: float) -> str:
    return "unbounded" if math.isinf(value) else "unknown" if math.isnan(value) else figure(value)


def _chance(value: float) -> str:
    return "over 99%" if value > 0.99 else "under 1%" if value < 0.01 else f"{value:.0%}"


def render_html(analysis: "Analysis") -> str:
    """Return a page that needs no script, and loads nothing."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("reliafit.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: (
            printable(value) if type(value) is str and len(value) < 10_000 else value
        ),
    )
    environment.filters |= {"number": number, "figure": _bound, "chance": _chance}
    outlook = analysis.outlook
    return environment.get_template("page.html.jinja").render(
        a=analysis,
        title=Path(analysis.data.source).name or "A failure log",
        time_unit=analysis.data.time_unit or "the unit of the log",
        findings=sorted(analysis.findings, key=lambda finding: finding.topic not in _DECISIONS),
        said={finding.topic: finding.text for finding in analysis.findings},
        data_lines=list(data_lines(analysis.data)),
        held_out=HELD_OUT[analysis.validation],
        test_names=TEST_NAMES,
        level=LEVEL,
        at_risk=outlook and outlook.forecast.systems.nlargest(_MOST_AT_RISK, "expected"),
        alike=outlook and all_alike(outlook.forecast),
        pictures=_pictures(analysis),
    )
