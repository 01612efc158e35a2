"""The choices that a log leaves open even though it can be read."""

from collections.abc import Iterator

from reliafit.data._cautions import Assumption
from reliafit.data._columns import job_type_columns
from reliafit.data._doubts import dates_against_ages, fuller_key
from reliafit.data._labels import encode, listing, quote
from reliafit.data._long import LogParser
from reliafit.data._problems import Options
from reliafit.data._sources import Sources
from reliafit.data._words import telling_column


def column_choices(parser: LogParser, options: Options) -> Iterator[Assumption]:
    """Yield better columns than those that the reader took."""
    log, varying = parser.log, parser.extras.varying
    if "system" not in options and (key := fuller_key(log, parser.extras)):
        yield Assumption(
            f"The ids in column {quote(key[1])} come with more than one {quote(key[0])}, so the "
            f"two may together be the id. If systems only move, pass system={quote(key[1])}.",
            {"system": key},
        )
    if not (parser.clock.dated or "time" in options) and (dates := dates_against_ages(log)):
        yield Assumption(
            f"The numbers in column {quote(log.found['time'])} go up and down as the dates in "
            f"{quote(dates)} go on, so they are not ages. If they are gaps, pass gaps=True.",
            {"time": dates},
        )
    if parser.cancelled:
        yield Assumption(*parser.cancelled)
    if log.found["event"] is None and log.asked["event"] is not None and varying:
        yield _job_types(parser)


def _job_types(parser: LogParser) -> Assumption:
    table = parser.table
    columns = job_type_columns(table, [c for c in table.unclaimed if c in parser.extras.varying])
    if (column := telling_column(table, columns)) is not None:
        text = f"Column {quote(column)} seems to say what kind of job each row is."
        return Assumption(text, {"event": column})
    text = "No column seems to say what kind of job a row is, so every row is taken as a failure."
    if columns:
        text += f" If {listing(columns)} does, name it with event=."
    return Assumption(text, {"event": None})


def table_choices(sources: Sources, options: Options) -> Iterator[Assumption]:
    """Yield what an export usually lacks, and only another table or its owner can supply."""
    parser = sources.parser
    if parser is None or getattr(parser, "has_ends", True):
        return
    key = parser.log.found["system"]
    if isinstance(key, list) and not options.get("where"):
        values = encode(parser.table.frame[str(key[0])])[1]
        if len(values) > 1:
            yield Assumption(
                f"The systems of every {quote(key[0])} are taken as one fleet, observed over one "
                f"period. To analyse one of {listing(values)} at a time, pass, say, "
                f"where={ {key[0]: [values[0]]} }.",
                likely=False,
            )
    if parser.register is None and key is not None and parser.clock.dated:
        yield Assumption(
            "A system that never failed may have no row in this log, and without it the fleet "
            "looks worse. If there is a register of all systems, give it with systems=. A table "
            "of preventive maintenance goes in pm_log=.",
            likely=False,
        )
