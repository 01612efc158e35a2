"""The report's charts, as figures for plotly.js."""

import html
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reliafit._arrays import owners
from reliafit.data import Histories
from reliafit.data._labels import printable
from reliafit.planning._cutoffs import failure_times, shared_clock
from reliafit.report._effects import Effects
from reliafit.report._text import cut_label
from reliafit.report._words import LEVEL, Words

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_BLUE, _RED, _GREY = *_COLOURS[:2], "#6b6b6b"
_MOST_SYSTEMS, _MOST_EVENTS = 30, 3000
# The longest log, in days, for which each period serves.
_PERIODS = (("D", "day", 90), ("W", "week", 400), ("M", "month", 5500), ("Y", "year", math.inf))
_PLAIN_TICKS = {"exponentformat": "none", "separatethousands": True}
_TERMS = {
    "since_failure": ("After a failure", "Time since the failure"),
    "since_pm": ("After PM", "Time since the PM"),
    "season": ("Through the year", "Day of the year"),
}


class Chart(NamedTuple):
    """A figure, with its title and what to read from it."""

    title: str
    caption: str
    figure: dict[str, Any]


def _text(label: object) -> str:
    """Return a label so that plotly, which reads some tags, shows it as it is."""
    shown = printable(str(label))
    return html.escape(shown if len(shown) <= 24 else shown[:23] + "…", quote=False).replace(
        "$", "&#36;"
    )


def _values(values: Any) -> list[Any]:
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return np.datetime_as_string(array, "m").tolist()
    if array.dtype.kind != "f":
        return array.tolist()
    return [float(f"{each:.5g}") if math.isfinite(each) else None for each in array.tolist()]


def _trace(
    name: str, x: Any, y: Any, colour: str, mode: str = "lines", **more: Any
) -> dict[str, Any]:
    style = {"line": {"color": colour}, "marker": {"color": colour}, "mode": mode}
    return {"name": name, "x": _values(x), "y": _values(y), "yhoverformat": ",.2~r"} | style | more


def _band(name: str, x: Any, lower: Any, upper: Any, colour: str = _BLUE) -> dict[str, Any]:
    x, y = np.concatenate([x, x[::-1]]), np.concatenate([upper, np.asarray(lower)[::-1]])
    return _trace(
        name,
        x,
        y,
        colour,
        fill="toself",
        fillcolor=f"{colour}30",
        line={"width": 0},
        hoverinfo="skip",
        showlegend=bool(name),
    )


def _figure(
    data: list[dict[str, Any]], x: dict[str, Any], y: dict[str, Any], **more: Any
) -> dict[str, Any]:
    axes = {
        name: _PLAIN_TICKS | axis | {"automargin": True, "title": {"text": axis.get("title", "")}}
        for name, axis in (("xaxis", x), ("yaxis", y))
    }
    legend = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"}
    frame = {"margin": {"l": 10, "r": 10, "t": 10, "b": 10}, "legend": legend, "height": 320}
    return {"data": data, "layout": axes | frame | more}


def _by_period(h: Histories, words: Words) -> tuple[Any, Any, float, str]:
    """Return the edges of the periods, their failures, their length and their name."""
    clock = shared_clock(h)
    times = failure_times(h, clock)
    if h.calendar is None:
        length = float(f"{clock.span / 20:.1g}")
        edges = clock.stop - length * np.arange(math.ceil(clock.span / length), -1, -1)
        return edges, np.histogram(times, edges)[0], length, words.length(length)
    origin, step = h.calendar.in_service.min(), h.calendar.step
    days = clock.span * (step / np.timedelta64(1, "D"))
    code, name, _ = next(each for each in _PERIODS if days <= each[2])
    first, last = (pd.Timestamp(origin + time * step) for time in (clock.start, clock.stop))
    periods = pd.period_range(first, last - pd.Timedelta(seconds=1), freq=code)
    edges = np.append(
        periods.start_time.to_numpy(), (periods[-1] + 1).start_time.to_datetime64()
    ).astype("M8[s]")
    ages = (edges - origin) / step
    return edges, np.histogram(times, ages)[0], float(np.diff(ages).mean()), name


def history_chart(analysis: Any, words: Words) -> Chart:
    """Return the failures by period, followed by the forecast."""
    h = analysis.histories
    edges, counts, length, name = _by_period(h, words)
    data = [
        _trace(
            "Failures", edges[:-1] + np.diff(edges) / 2, counts, _GREY, type="bar", yhoverformat=","
        )
    ]
    caption = f"Failures per {name}. The first and the last period may be incomplete."
    if h.unobserved is not None:
        caption += " The records have gaps, whose failures the bars lack but the forecast includes."
    if (outlook := analysis.outlook) is not None:
        curve, dates = outlook.forecast.curve, outlook.forecast.dates
        x, share = curve.index.to_numpy(), length / outlook.horizon
        if dates is not None:
            x = dates["start"].median().to_datetime64() + (x * h.calendar.step).astype("m8[s]")
        # Few steps, since the medians of short ones are noisy.
        x, rate = x[::4], np.diff(curve["expected"].to_numpy()[::4]) * 5 * share
        _, lower, upper = outlook.forecast.fleet * share
        data.append(_band("Range of its average", x[[0, -1]], [lower] * 2, [upper] * 2))
        data.append(
            _trace(
                "Forecast",
                x,
                np.append(rate, rate[-1]),
                _BLUE,
                line={"color": _BLUE, "shape": "hv"},
            )
        )
    title = (
        "" if h.calendar is not None else f"{words.units.capitalize()} from the end of each record"
    )
    return Chart(
        "Failures so far, and to come",
        caption,
        _figure(data, {"title": title}, {"title": f"Failures per {name}", "rangemode": "tozero"}),
    )


def event_chart(analysis: Any, words: Words) -> Chart:
    """Return a line for each of the systems that failed most, with its events."""
    everything = analysis.histories
    h = everything[np.argsort(-everything.n_failures, kind="stable")[:_MOST_SYSTEMS]]
    events, windows, row = h.events, h.windows, owners(h.events.offsets)

    def when(ages: Any, system: Any) -> Any:
        return (
            ages
            if h.calendar is None
            else h.calendar._replace(in_service=h.calendar.in_service[system]).dates(ages)
        )

    ends = [_values(when(each, windows.system)) for each in windows[1:]]
    x = [value for pair in zip(*ends, strict=True) for value in (*pair, None)]
    data = [_trace("Observed", x, np.repeat(windows.system, 3), "#c8c8c8", hoverinfo="skip")]
    labels, thinned = np.array([_text(name) for name in h.ids], object), False
    for name, chosen, colour, symbol in (
        ("PM", events.is_pm, _BLUE, "line-ns-open"),
        ("Failure", events.is_failure, _RED, "x-thin-open"),
    ):
        if len(rows := np.flatnonzero(chosen)):
            rows, thinned = (
                rows[:: -(-len(rows) // _MOST_EVENTS)],
                thinned or len(rows) > _MOST_EVENTS,
            )
            marker = {"color": colour, "symbol": symbol, "size": 6}
            data.append(
                _trace(
                    name,
                    when(events.time[rows], row[rows]),
                    row[rows],
                    colour,
                    "markers",
                    marker=marker,
                    text=labels[row[rows]].tolist(),
                    hoverinfo="x+text+name",
                )
            )
    axis = {
        "tickvals": list(range(len(h))),
        "ticktext": labels.tolist(),
        "autorange": "reversed",
        "zeroline": False,
        "showgrid": False,
    }
    caption = "Each line is one system" + (
        f"; these are the {len(h)} that failed most." if len(h) < len(everything) else "."
    )
    title = "" if h.calendar is not None else f"{'Age' if h.age_known else 'Time'} in {words.units}"
    figure = _figure(
        data, {"title": title}, axis, height=130 + 16 * max(len(h), 8), hovermode="closest"
    )
    return Chart(
        "System by system", caption + " Only some of the events are drawn." * thinned, figure
    )


def hazard_chart(analysis: Any, effects: Effects, words: Words) -> Chart:
    """Return the chosen model's hazard, by cause if it has any."""
    data, (factor, units) = [], words.scale(max(each.ages[-1] for each in effects.hazards))
    for k, hazard in enumerate(effects.hazards):
        ages = hazard.ages * factor
        colour, limits = (
            _COLOURS[k % len(_COLOURS)],
            np.quantile(hazard.draws, [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], axis=0),
        )
        lower, upper = np.exp(np.minimum(limits, hazard.estimate.max() + 1.5)) / factor
        data.append(_band("", ages, lower, upper, colour))
        data.append(
            _trace(
                _text(hazard.cause or "Failure rate"),
                ages,
                np.exp(hazard.estimate) / factor,
                colour,
            )
        )
    by_age = analysis.data.age_known or analysis.verdicts["wear"] != "none"
    title = (
        f"Age in {units}, less what maintenance undid"
        if by_age
        else f"{units.capitalize()} since the log opened"
    )
    figure = _figure(
        data,
        {"title": title},
        {"title": f"Failures per {units.removesuffix('s')}", "rangemode": "tozero"},
    )
    return Chart(
        "The failure rate of one system",
        "By the chosen model, apart from its other effects. The band holds the true rate 19 times "
        "in 20.",
        figure,
    )


def cost_chart(analysis: Any, words: Words) -> Chart:
    """Return the cost by the interval of the PM that matters most."""
    best, kind = analysis.advice.optimum, analysis.advice.kinds[0]
    kind = next(
        (each for each in analysis.advice.kinds if best.plan and each.kind == best.plan.kind), kind
    )
    curve, x = best.curve, best.curve.index.to_numpy()
    data = [
        _band("", x, curve["lower"], curve["upper"]),
        _trace("With PM", x, curve["cost_rate"], _BLUE),
    ]
    data.append(
        _trace(
            "Without it",
            x[[0, -1]],
            [best.no_pm_cost_rate] * 2,
            _GREY,
            line={"color": _GREY, "dash": "dash"},
        )
    )
    for name, interval, colour in ("Now", kind.present, _GREY), ("Advised", best.interval, _RED):
        if x[0] <= interval <= x[-1]:
            cost = np.interp(math.log(interval), np.log(x), curve["cost_rate"])
            data.append(
                _trace(
                    name,
                    [interval],
                    [cost],
                    colour,
                    "markers",
                    marker={"color": colour, "size": 11},
                )
            )
    top = max(3.0 * best.cost_rate, 1.15 * min(best.no_pm_cost_rate, 5.0 * best.cost_rate))
    y = {"title": f"Cost per system and {words.units.removesuffix('s')}", "range": [0, top]}
    figure = _figure(
        data,
        {
            "title": f"{words.units.capitalize()} between PM",
            "type": "log",
            "dtick": "D2",
            "hoverformat": ".2~r",
            "tickformat": "~r",
        },
        y,
    )
    return Chart(
        "The cost by PM interval",
        "Failures and PM together. The band holds the true cost 9 times in 10.",
        figure,
    )


def record_chart(analysis: Any, words: Words) -> Chart:
    """Return the forecaster's back-test."""
    record = analysis.outlook.record
    table = record.table
    own, x = (
        table[["expected", "lower", "upper", "plain_expected"]].mul(
            table["share_observed"], axis=0
        ),
        [cut_label(each) for each in table.index],
    )
    bars = {
        "array": _values(own["upper"] - own["expected"]),
        "arrayminus": _values(own["expected"] - own["lower"]),
        "color": _BLUE,
    }
    data = [
        _trace("Forecast and its range", x, own["expected"], _BLUE, "markers", error_y=bars),
        _trace(
            "Recent rate",
            x,
            own["plain_expected"],
            _GREY,
            "markers",
            marker={"color": _GREY, "symbol": "x"},
        ),
        _trace(
            "What happened",
            x,
            table["observed"],
            _RED,
            "markers",
            marker={"color": _RED, "symbol": "diamond", "size": 10},
        ),
    ]
    caption = (
        f"Forecasts for the next {words.length(record.horizon)}, from only the rows that the log "
        "had at each time."
    )
    return Chart(
        "How such forecasts did before",
        caption,
        _figure(data, {"type": "category"}, {"title": "Failures", "rangemode": "tozero"}),
    )


def term_charts(effects: Effects, words: Words) -> list[Chart]:
    """Return a chart for each term that has clear evidence and several steps."""
    charts = []
    for name, (title, axis) in _TERMS.items():
        if effects.has(name):
            steps = effects.terms[name].factors.replace(np.inf, np.nan).dropna(subset="stop")
            season = name == "season"
            x = (steps[["start", "stop"]].mean(axis=1)).to_numpy()
            data = [
                _band("", x, steps["lower"], steps["upper"].fillna(steps["factor"])),
                _trace("Factor", x, steps["factor"], _BLUE, "lines+markers"),
            ]
            scale = {"type": "linear" if season else "log"}
            figure = _figure(
                data,
                {"title": axis + f" in {words.units}" * (not season)} | scale,
                {"title": "Times the usual rate"} | scale,
                showlegend=False,
            )
            charts.append(
                Chart(
                    title,
                    "Above 1, failures are more frequent than the other findings explain.",
                    figure,
                )
            )
    return charts


def charts(analysis: Any, effects: Effects) -> list[Chart]:
    """Return all that an analysis has to show. The first belongs with the headline."""
    words = Words.of(analysis.histories)
    found = [history_chart(analysis, words)]
    if analysis.advice is not None:
        found.append(cost_chart(analysis, words))
    if analysis.outlook is not None and analysis.outlook.record is not None:
        found.append(record_chart(analysis, words))
    if effects.hazards:
        found.append(hazard_chart(analysis, effects, words))
    return [*found, *term_charts(effects, words), event_chart(analysis, words)]
