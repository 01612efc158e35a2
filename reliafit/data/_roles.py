"""What people call the columns of a log."""

import re
from collections.abc import Hashable

from reliafit.data._labels import label_text

_UNIT = (
    r"((in)?(h|hrs?|hours?|d|days?|weeks?|months?|years?|s|sec|seconds?|min|minutes?|km|mi|miles"
    r"|cycles))?"
)
_NUMBER = r"(id|no|nr|num|number|name|tag|code)"
_SINCE = r"since(the)?(last|previous|prior)(failure|event|repair)"
_GAPS = (
    rf"(gaps?|gaptimes?|tbf|(?!mean).*between(failures?|events|repairs)|interarrival.*|.*{_SINCE})"
    rf"{_UNIT}"
)
_DATES = r"((event|failure|repair|occurrence)?(date|datetime|timestamp)|dateof(event|failure))"
_SYNONYMS = {
    "system": r"(sys|system|unit|asset|machine|equipment|engine|vehicle|truck|pump|device|item"
    rf"|serial|subject|patient){_NUMBER}?|id|vin",
    "time": r"(cum|cumulative|operating|running|run|engine|system|event|failure|total)?"
    rf"(time|age|hours|hrs|mileage|odometer|miles|km|kilomet(er|re)s|cycles|days){_UNIT}"
    rf"|(age|time)(at|of)(failure|event){_UNIT}|t|{_GAPS}|{_DATES}",
    "event": r"(event|status|state|censor|censored|censoring|cens|suspended|suspension|failure"
    r"|failed|action|delta)s?(type|code|flag|indicator)?|type|is(censored|failure)"
    r"|(maintenance|work|record)type",
    "cause": r"(failure|fault|root)?(mode|cause)|causeoffailure|causecode",
    "kind": r"(pm)?kind|pmtype|typeofpm",
    "cost": r"(repair|event|total)?costs?(usd|eur|gbp)?",
    "in_service": r"(date)?(inservice|installed|install|installation|commissioned|commissioning"
    r"|commission)(date|on|since)?|(service)?startdate",
    "retired": r"(date)?(retired|retirement|decommissioned|decommissioning|decommission|scrapped"
    r"|disposed|disposal)(date|on|at|age)?",
}
_INTERVALS = {"start": "t?start(time|age|date)?", "stop": "t?stop(time|age|date)?"}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _SYNONYMS.items()}
_ANY_ROLE = re.compile("|".join(f"(?:{each.pattern})" for each in _PATTERNS.values()))
_NOT_PLAIN, _REMARK = re.compile(r"[\W_]+"), re.compile(r"[(\[].*[)\]]\s*$")


class Inherited(str):
    """A column name from the log, which another table may use, or else any usual name."""


def plain_name(name: Hashable) -> str:
    """Return a column name without case, spaces or punctuation."""
    return _NOT_PLAIN.sub("", label_text(name).casefold())


def stem(name: Hashable) -> str:
    """Return the plain name, without a remark in brackets at its end."""
    return plain_name(_REMARK.sub("", label_text(name)))


def could_name_role(text: str) -> bool:
    """Do as ``bool(roles_of(text))``, but quickly, for the many cells that are no header."""
    return bool(_ANY_ROLE.fullmatch(_NOT_PLAIN.sub("", _REMARK.sub("", text).casefold())))


def roles_of(name: Hashable) -> list[str]:
    """Return the roles for which a column's name is usual. A unit in brackets does not count."""
    bare = stem(name)
    return [role for role, pattern in _PATTERNS.items() if pattern.fullmatch(bare)]


def names_gaps(name: Hashable) -> bool:
    """Whether a name says that its column holds the times between events."""
    whole = plain_name(name)
    if re.search("cum|total|summed", whole):
        return False
    return bool(re.fullmatch(_GAPS, stem(name)) or re.search(rf"(?<!m)tbf|between|{_SINCE}", whole))


def names_dates(name: Hashable) -> bool:
    """Whether a name says that its column holds dates."""
    return re.fullmatch(_DATES, stem(name)) is not None


def named_unit(name: Hashable) -> str | None:
    """Return the unit of age that a column's name mentions."""
    units = {"hour|hrs": "hours", "day": "days", "week": "weeks", "month": "months"}
    units |= {"year": "years", "minute": "minutes", "second": "seconds"}
    units |= {"km|kilomet|mile|odometer": "distance", "cycle": "cycles"}
    return next((unit for word, unit in units.items() if re.search(word, plain_name(name))), None)


def candidates(columns: list[Hashable], name: Hashable, role: str) -> list[Hashable]:
    """Return the columns of that name, or else, for a role's default name, its synonyms."""
    if isinstance(name, Inherited):
        return candidates(columns, str(name), "") or candidates(columns, role, role)
    if name in columns:
        return [name]
    wanted = label_text(name).casefold()
    found = [column for column in columns if label_text(column).casefold() == wanted]
    if found or name != role:
        return found
    if role in _INTERVALS:
        return [column for column in columns if re.fullmatch(_INTERVALS[role], stem(column))]
    return [column for column in columns if role in roles_of(column)]
