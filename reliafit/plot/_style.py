"""What all plots share: the palette, the axes, and labels that stay plain text."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from reliafit.data._labels import printable

# Okabe and Ito's colours. Markers and dashes differ too, so colour is never the only cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GREY = "#6b6b6b"
MARKERS = ("o", "^", "s", "D", "v", "P", "X")
DASHES = ("--", "-.", ":", (0, (5, 1)), (0, (1, 3)))
_LONGEST_LABEL = 36


def axes(ax: Axes | None, xlabel: str, ylabel: str, height: float = 4.0) -> Axes:
    """Return the given axes, or those of a new figure, with their labels."""
    if ax is None:
        import matplotlib.pyplot as plt  # slow, and a caller with axes has no need of it

        ax = plt.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def text(label: object) -> str:
    """Return a user's label so that matplotlib draws it as it is."""
    shown = printable(str(label))
    shown = shown if len(shown) <= _LONGEST_LABEL else shown[: _LONGEST_LABEL - 1] + "…"
    return shown.replace("$", r"\$")


def band(ax: Axes, x: Any, table: Any, label: str, **options: Any) -> None:
    """Shade between a table's ``lower`` and ``upper``."""
    ax.fill_between(
        x, table["lower"], table["upper"], color=BLUE, alpha=0.2, lw=0, label=label, **options
    )


def legend(ax: Axes) -> None:
    """Put the legend above the axes, where it hides no data."""
    labels: Sequence[str] = ax.get_legend_handles_labels()[1]
    n_columns = 2 if max(map(len, labels)) > 14 else 3
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=n_columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
    )


def log_scale(axis: Any) -> None:
    """Give an axis a log scale with plain numbers."""
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    low, high = sorted(axis.get_view_interval())
    if high < 300 * low:
        axis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if high > 4 * low else (1, 1.5, 2, 3, 5, 7))
        )
    axis.set_major_formatter(
        FuncFormatter(lambda x, _: f"{x:,.0f}" if 1 <= x < 1e7 and x % 1 == 0 else f"{x:g}")
    )
    axis.set_minor_formatter(NullFormatter())
