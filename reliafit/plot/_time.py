"""The time axis: ages, times since entry, or dates."""

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from reliafit.data import Histories


def age_label(histories: Histories) -> str:
    """Return what the times of these histories are."""
    return "Age" if histories.age_known else "Time since the record opened"


def date_axis(ax: Axes) -> None:
    """Give the x axis short dates that do not overlap."""
    locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    ax.set_xlabel("Date")
