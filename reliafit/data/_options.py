"""The options with which a log is read, once its tables are open."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from reliafit.data._events import MAX_COUNT
from reliafit.data._labels import listing
from reliafit.data._log import COLUMNS, NAMED_ONLY
from reliafit.data._where import Where


@dataclass(frozen=True)
class LogOptions:
    """The options of `Histories.from_frame`. `columns` holds the names that were given."""

    columns: Mapping[str, Any] = field(default_factory=dict)
    event_map: Mapping[Any, str] | None = None
    max_count: int = MAX_COUNT
    gaps: bool | None = None
    in_service: Any = "in_service"
    unit: str | None = None
    dayfirst: bool | None = None
    since: Any = None
    until: Any = None
    retired: Hashable = "retired"
    where: Where = None
    merge_within: Any = None
    resolution: Any = None
    unmatched: str = "error"
    time_covariates: Sequence[Hashable] = ()
    system_options: Mapping[str, Any] = field(default_factory=dict)
    pm_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for words in self.event_map, self.pm_options.get("event_map"):
            if words is not None and not isinstance(words, Mapping):
                raise ValueError(
                    f"event_map= is {words!r}; give a dict such as {{'Breakdown': 'failure'}}."
                )
        for name in "since", "until", "merge_within", "resolution":
            if isinstance(value := getattr(self, name), bool):
                raise ValueError(f"{name}= is {value}; give a time, or leave the option out.")
        if isinstance(key := self.columns.get("system"), list) and not key:
            raise ValueError("system= is an empty list; name a column, or pass system=None.")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "LogOptions":
        """Sort keyword arguments into columns and settings."""
        roles, settings = (*COLUMNS, *NAMED_ONLY), [f.name for f in fields(cls)[1:]]
        if unknown := sorted(options.keys() - {*roles, *settings}):
            raise TypeError(
                f"Unknown option {listing(unknown)}. The options are "
                f"{listing([*roles, *settings], 40)}, and those for a file."
            )
        columns = {role: options[role] for role in roles if role in options}
        return cls(columns, **{name: options[name] for name in settings if name in options})
