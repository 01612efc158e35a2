"""The command's flags for the options of `read_histories`."""

import argparse
import re
from typing import Any

_COLUMNS = {
    "system": "the system's id",
    "time": "the system's age at the event, the gap before it, or its date",
    "event": "failure, pm, end or entry",
    "cause": "the failure mode",
    "kind": "the type of preventive maintenance",
    "cost": "the event's cost",
    "count": "the number of tied failures",
    "in_service": "the date of age 0; or one date for all systems",
}
_PAIRS = ("event_map", "system_options", "sensor_options")
_WORDS = {"none": None, "true": True, "false": False}


def _pair(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError("write it as NAME=VALUE")
    return key, value


def _fill(text: str) -> str | float:
    return text if text == "first" else float(text)


_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
_REPEATED: dict[str, Any] = {"action": "append", "type": _pair, "metavar": "NAME=VALUE"}
_LIMIT: dict[str, Any] = {"type": int, "metavar": "N"}
_GROUPS: dict[str, dict[str, dict[str, Any]]] = {
    "columns, in place of the guess ('none' for no such column)": {
        role: {"metavar": "COLUMN", "help": meaning} for role, meaning in _COLUMNS.items()
    },
    "reading the log, in place of the guess": {
        "event_map": _REPEATED | {"help": "what a word means, as in overhaul=pm; may be repeated"},
        "gaps": _SWITCH | {"help": "whether times are gaps between events"},
        "unit": {"help": "of ages made from dates: hours, days (default), years and so on"},
        "dayfirst": _SWITCH | {"help": "whether 01/02/2024 is in February"},
        "encoding": {"help": "such as cp1251"},
        "sep": {"metavar": "CHAR", "help": "between cells: one character, or 'tab'"},
        "decimal": {"metavar": "CHAR", "help": "the decimal mark"},
        "header_row": _LIMIT | {"help": "the line that names the columns"},
        "sheet": {"metavar": "NAME", "help": "of a workbook"},
    },
    "other tables": {
        "systems": {"metavar": "FILE", "help": "a row per system: covariates, in-service dates"},
        "sensors": {"metavar": "FILE", "help": "a row per reading: time-dependent covariates"},
        "fill": {"type": _fill, "help": "before a series starts: 'first', or a number"},
        "system_options": _REPEATED | {"help": "how to read --systems, as in on=Tag or sep=;"},
        "sensor_options": _REPEATED | {"help": "how to read --sensors, as in time=Hours"},
    },
    "limits": {
        "max_rows": _LIMIT | {"help": "rows in a file"},
        "max_bytes": _LIMIT | {"help": "size of a file"},
        "max_unpacked": _LIMIT | {"help": "unpacked size of a workbook"},
        "max_count": _LIMIT | {"help": "failures that a count column may add"},
    },
}
_OPTIONS = [name for group in _GROUPS.values() for name in group]
_MENTION = re.compile(rf"(?<![\w'])({'|'.join(_OPTIONS)})=(True|False|None|\{{.*?\}}|(?=['<])|)")


def flag(option: str) -> str:
    """Return the flag for an option."""
    return "--" + option.replace("_", "-")


def add_reading_flags(command: argparse.ArgumentParser) -> None:
    """Give the command a flag for each option."""
    for title, options in _GROUPS.items():
        group = command.add_argument_group(title)
        for name, settings in options.items():
            group.add_argument(flag(name), **settings)


def reading_options(parsed: argparse.Namespace) -> dict[str, Any]:
    """Return the options for the flags that were given."""
    given = {name: value for name in _OPTIONS if (value := getattr(parsed, name)) is not None}
    given |= {role: None for role in _COLUMNS if given.get(role, "").lower() == "none"}
    given |= {name: dict(given[name]) for name in _PAIRS if name in given}
    for name in given.keys() & _PAIRS[1:]:
        given[name] = {key: _value(key, text) for key, text in given[name].items()}
    return given


def _value(key: str, text: str) -> Any:
    if key not in (*_OPTIONS, "on", "columns"):
        raise ValueError(f"{key!r} is not an option for reading a table. See --help.")
    if key == "columns":
        return text.split(",")
    return int(text) if key.startswith(("max_", "header")) else _WORDS.get(text.lower(), text)


def with_flags(message: str) -> str:
    """Return a message about reading, with flags in place of Python's options."""

    def as_flag(mention: re.Match[str]) -> str:
        name, value = flag(mention[1]), mention[2]
        if value.startswith("{"):
            pairs = re.findall(r"('[^']*'|\d+): '(\w+)'", value)
            return " ".join(f"{name} {word}={meaning}" for word, meaning in pairs)
        spelled = {"True": name, "False": f"--no-{name[2:]}", "None": f"{name} none"}
        takes_value = message[mention.end() :].startswith(("'", "<"))
        return spelled.get(value, name + " " * takes_value)

    return _MENTION.sub(as_flag, message)
