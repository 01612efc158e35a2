"""Checks start/stop rows, and turns them into the arguments of `Histories`."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from reliafit.data._covariates import claim_covariates, table_paths
from reliafit.data._layout import group_offsets, stopped_by_failure, time_order
from reliafit.data._long import assemble, claim_details
from reliafit.data._table import Table
from reliafit.data._words import END, read_events


def parse_intervals(
    table: Table,
    *,
    system: Hashable,
    start: Hashable,
    stop: Hashable,
    event: Hashable,
    covariates: Sequence[Hashable],
    event_map: Mapping[Any, str] | None,
    **optional: Hashable,
) -> dict[str, Any]:
    """Return the constructor arguments for rows (start, stop] with the event at the stop."""
    table.identify(table.claim("system", system, required=system is not None))
    starts = table.ages(table.claim("start", start, required=True))
    stops = table.ages(table.claim("stop", stop, required=True))
    types, _ = read_events(table, table.claim("event", event, required=True), event_map)
    columns = claim_covariates(table, covariates, "covariates")
    table.reject(stops < starts, "the interval stops before it starts. Correct one of the two.")

    order = time_order(table.system, starts, stops, types)
    offsets = group_offsets(table.system, len(table.ids))
    first, last = order[offsets[:-1]], order[offsets[1:] - 1]
    previous = np.empty(len(order))
    previous[order] = np.roll(stops[order], 1)
    previous[first] = starts[first]
    table.reject(
        starts != previous,
        lambda row: (
            f"the interval starts at {starts[row]:.15g}, but the one before it stops at "
            f"{previous[row]:.15g}. A system's intervals must join up, without holes or overlaps."
        ),
    )

    parts = assemble(table, stops, types, claim_details(table, **optional))
    if columns:
        # The value of an empty interval never holds, unless it is the only one.
        lasting = stops > starts
        lasting[last] |= stops[last] == starts[first]
        parts["paths"] = table_paths(table, starts, columns, lasting)
    stopped = stopped_by_failure(parts["events"], stops[last], types[last] == END)
    return parts | {"entry": starts[first], "end": stops[last], "failure_stopped": stopped}
