"""The command's flags for the options of `read_histories`, and the file that keeps them."""

import argparse
import ast
import csv
import io
import os
import re
import shlex
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from reliafit._atomic import replacing
from reliafit.data._labels import listing, printable
from reliafit.data._problems import OPEN, TABLE_OPTIONS, Options, with_options
from reliafit.data._words import EVENT_NAMES

_COLUMNS = {
    "system": "the system's id; or several that together are, as in Site,Unit",
    "time": "the system's age at the event, the gap before it, or its date",
    "event": "failure, pm, end, entry, retired or restored; or the job type",
    "cause": "the failure mode",
    "kind": "the type of preventive maintenance",
    "cost": "the event's cost",
    "count": "the number of tied failures; with --start and --stop, of those in the period",
    "in_service": "the date of age 0; or one date for all systems; or 'unknown'",
    "retired": "the date or age at which a system left service",
    "restored": "the date or age at which a failed system ran again (never guessed)",
    "downtime": "for how long it was down, in the unit that its name gives (never guessed)",
    "start": "for start/stop rows: where each starts",
    "stop": "for start/stop rows: where each stops",
}
FILES = ("systems", "pm_log", "sensors")
_LISTS = ("columns", "time_covariates")
_SWITCHES = ("gaps", "dayfirst")
_WORDS = {"none": None, "true": True, "false": False}


def _pair(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError("write it as NAME=VALUE")
    return key, value


def _meaning(text: str) -> tuple[str, str]:
    word, equals, meaning = text.rpartition("=")
    if not equals:
        raise argparse.ArgumentTypeError("write it as NAME=VALUE, as in overhaul=pm")
    return "" if word in ('""', "''") else word, meaning


def _meanings(word: str, meaning: str) -> list[tuple[str, str]]:
    """Return the pairs in one argument, which may list several, as in CM=failure,PM=ignore."""
    *parts, last = re.split(rf"=({'|'.join(EVENT_NAMES)}), *", word)
    return [*zip(parts[::2], parts[1::2], strict=True), (last, meaning)]


def _fill(text: str) -> str | float:
    return text if text == "first" else float(text)


_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
_REPEATED: dict[str, Any] = {"action": "append", "type": _pair, "metavar": "NAME=VALUE"}
_LIMIT: dict[str, Any] = {"type": int, "metavar": "N"}
_WHEN = "a date, an age, a column, 'log' for the file's {0} row, or 'system' for each one's own"
_GROUPS: dict[str, dict[str, dict[str, Any]]] = {
    "columns, in place of the guess ('none' for no such column)": {
        role: {"metavar": "COLUMN", "help": meaning} for role, meaning in _COLUMNS.items()
    },
    "what the log covers": {
        "since": {"metavar": "WHEN", "help": "when it is complete from: " + _WHEN.format("first")},
        "until": {"metavar": "WHEN", "help": "when it is complete to: " + _WHEN.format("last")},
        "where": _REPEATED | {"help": "keep only these rows, as in STATUS=DONE,CLOSED"},
        "event_map": _REPEATED
        | {"type": _meaning, "help": "what a word means, as in 'fault*=failure' or '*=ignore'"},
        "merge_within": {"metavar": "TIME", "help": "join failures this close, as in 1h or 1d"},
        "resolution": {
            "metavar": "STEP",
            "help": "to which times were rounded, as in 1d; 'auto' (default), or 'none'",
        },
        "unmatched": {
            "choices": ("error", "drop"),
            "help": "for rows that match no system in service (default: error)",
        },
    },
    "reading the log, in place of the guess": {
        "gaps": _SWITCH | {"help": "whether times are gaps between events"},
        "unit": {"help": "of ages made from dates: hours, days (default), years and so on"},
        "dayfirst": _SWITCH | {"help": "whether 01/02/2024 is in February"},
        "encoding": {"help": "such as cp1251"},
        "sep": {"metavar": "CHAR", "help": "between cells: one character, or 'tab'"},
        "decimal": {"metavar": "CHAR", "help": "the decimal mark"},
        "header_row": _LIMIT | {"help": "the line that names the columns"},
        "sheet": {"metavar": "NAME", "help": "of a workbook"},
        "time_covariates": {"metavar": "A,B", "help": "columns of start/stop rows that vary"},
    },
    "other tables, each a file or a sheet of the log's workbook": {
        "systems": {"metavar": "FILE", "help": "the register: a row per system, failed or not"},
        "pm_log": {"metavar": "FILE", "help": "a row per preventive maintenance"},
        "sensors": {"metavar": "FILE", "help": "a row per reading: time-dependent covariates"},
        "fill": {"type": _fill, "help": "before a series starts: 'first', or a number"},
        "system_options": _REPEATED | {"help": "how to read --systems, as in on=Tag or sep=;"},
        "pm_options": _REPEATED | {"help": "how to read --pm-log, as in kind=Task"},
        "sensor_options": _REPEATED | {"help": "how to read --sensors, as in time=Hours"},
    },
    "limits": {
        "max_rows": _LIMIT | {"help": "rows in a file"},
        "max_bytes": _LIMIT | {"help": "size of a file"},
        "max_unpacked": _LIMIT | {"help": "unpacked size of a workbook or an archive"},
        "max_count": _LIMIT | {"help": "failures that a count column may add"},
    },
}
_OPTIONS = [name for group in _GROUPS.values() for name in group]
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VALUE = rf"True|False|None|\d+(?:\.\d+)?|{_TEXT}|\[.*?\]|\{{(?:{_TEXT}|\{{.*?\}}|[^{{}}'])*\}}"
_MENTION = re.compile(rf"(?<![\w'-])({'|'.join(_OPTIONS)}|horizon|pm_effect)=({_VALUE}|)")


def flag(option: str) -> str:
    """Return the flag for an option."""
    return "--" + option.replace("_", "-")


def add_reading_flags(command: argparse.ArgumentParser) -> None:
    """Give the command a flag for each option, and one for a file of them."""
    command.add_argument(
        "--options", type=Path, metavar="FILE.toml", help="the reader's options; flags win"
    )
    for title, options in _GROUPS.items():
        group = command.add_argument_group(title)
        for name, settings in options.items():
            group.add_argument(flag(name), **settings)


def reading_options(parsed: argparse.Namespace) -> dict[str, Any]:
    """Return the options for the flags that were given, on top of any file of options."""
    given = {name: value for name in _OPTIONS if (value := getattr(parsed, name)) is not None}
    stored = {} if parsed.options is None else load_options(parsed.options)
    given = {name: _value(name, value) for name, value in given.items()}
    if "failure" in given.get("event_map", {}).values():
        stored.get("event_map", {}).pop(OPEN, None)  # the flag makes the choice that was left
    options = with_options(stored, given)
    if still_open := [argument for argument in as_flags(options) if OPEN in argument.split("=")]:
        raise ValueError(
            f"{listing(still_open)} stands for a choice that is left to make. Put your own word in "
            f"place of {OPEN}; 'reliafit inspect' lists those in the log."
        )
    return options


def _cells(text: str) -> list[str]:
    return next(csv.reader([text], skipinitialspace=True)) or [""]


def _value(name: str, given: Any) -> Any:
    """Return an option's value for what its flag was given."""
    if name in TABLE_OPTIONS:
        options: dict[str, Any] = {}
        for key, text in given:
            options = with_options(options, {key: _table_value(name, key, text)})
        return options
    if name == "where":
        wanted: dict[str, list[str]] = {}
        for column, values in given:
            wanted.setdefault(column, []).extend(_cells(values))
        return wanted
    if name == "event_map":
        return dict(pair for word, meaning in given for pair in _meanings(word, meaning))
    if name in _LISTS:
        return _cells(given)
    optional = name in _COLUMNS or name in ("since", "until", "merge_within", "resolution")
    return None if optional and given.lower() == "none" else given


def _table_value(table: str, key: str, text: str) -> Any:
    if key not in TABLE_OPTIONS[table]:
        own = f" For the whole log, use {flag(key)}." * (key in _OPTIONS)
        raise ValueError(
            f"{key!r} is not an option of {flag(table)}, which takes "
            f"{', '.join(TABLE_OPTIONS[table])}.{own}"
        )
    try:
        if key in ("where", "event_map"):
            return _value(key, [(_pair if key == "where" else _meaning)(text)])
        if key in _SWITCHES:
            return {"true": True, "false": False}[text.lower()]
        if key.startswith(("max_", "header")):
            return int(text)
        if key == "fill":
            return _fill(text)
    except (argparse.ArgumentTypeError, KeyError, ValueError):
        raise ValueError(f"{flag(table)} {key}={text} has no valid value. See --help.") from None
    return _cells(text) if key in _LISTS else _WORDS.get(text.lower(), text)


def _texts(value: Any) -> Iterator[str]:
    """Yield a value as the flag takes it, once for each time that the flag must be given."""
    if isinstance(value, Mapping):
        yield from (f"{key}={text}" for key, part in value.items() for text in _texts(part))
    elif isinstance(value, list | tuple):
        line = io.StringIO()
        csv.writer(line, lineterminator="").writerow(value)
        yield line.getvalue()
    elif value is None or isinstance(value, bool):
        yield str(value).lower()
    else:
        yield "..." if value is ... else str(value)


def as_flags(options: Options) -> list[str]:
    """Return the arguments that give these options."""
    arguments = []
    for name, value in options.items():
        if name in _SWITCHES:
            arguments.append(flag(name if value else f"no_{name}"))
            continue
        for text in _texts(value):
            arguments += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return arguments


def shell_line(arguments: list[str]) -> str:
    """Return arguments quoted for a POSIX shell, with no control character left in them."""

    def quoted(argument: str) -> str:
        if argument.isprintable():
            return shlex.quote(argument)
        plain = "".join(c if c.isalnum() else _escaped(c) for c in argument)
        return f"$'{plain}'"

    return " ".join(map(quoted, arguments))


def _escaped(character: str) -> str:
    return "".join(f"\\x{byte:02x}" for byte in os.fsencode(character))


def with_flags(message: str) -> str:
    """Return a message about reading, with flags in place of Python's options."""

    def as_flag(mention: re.Match[str]) -> str:
        try:
            return printable(shell_line(as_flags({mention[1]: ast.literal_eval(mention[2])})))
        except (SyntaxError, ValueError):
            takes_value = mention[2] or message[mention.end() :].startswith("<")
            return flag(mention[1]) + (f" {mention[2]}" if takes_value else "")

    return _MENTION.sub(as_flag, message)


def save_options(options: Options, path: Path) -> None:
    """Write the options as TOML. Other files are named relative to this one."""

    def stored(name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): stored("", part) for key, part in value.items()}
        if name in FILES and Path(value).exists():
            return Path(os.path.relpath(Path(value).resolve(), path.resolve().parent)).as_posix()
        return "none" if value is None else value

    with replacing(path) as file:
        file.write(b"# How to read a log. Use it with: reliafit analyze LOG --options FILE\n")
        tomli_w.dump({name: stored(name, value) for name, value in options.items()}, file)


def load_options(path: Path) -> dict[str, Any]:
    """Return the options in a TOML file, checked as their flags would be."""
    try:
        stored = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path}: This is not a TOML file of --options ({error}).") from None
    stored = {name.replace("-", "_"): value for name, value in stored.items()}
    if unknown := [name for name in stored if name not in _OPTIONS]:
        raise ValueError(
            f"{path}: {listing(unknown)} is not an option of the reader. Correct it in the file "
            "of --options, whose names are those of the flags."
        )
    if wrong := [name for name in _SWITCHES if not isinstance(stored.get(name, False), bool)]:
        raise ValueError(f"{path}: {wrong[0]} must be true or false, in the file of --options.")
    parser = argparse.ArgumentParser(exit_on_error=False, allow_abbrev=False)
    add_reading_flags(parser)
    try:
        parsed = vars(parser.parse_args(as_flags(stored)))
        options = {name: _value(name, parsed[name]) for name in stored if parsed[name] is not None}
    except (argparse.ArgumentError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    beside = {name: path.parent / options[name] for name in FILES if name in options}
    return options | {name: str(file) for name, file in beside.items() if file.exists()}
