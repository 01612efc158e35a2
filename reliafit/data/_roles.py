"""What people call the columns of a log."""

import re
from collections.abc import Hashable

_UNIT = (
    r"((in)?(h|hrs?|hours?|d|days?|weeks?|months?|years?|s|sec|seconds?|min|minutes?|km|mi|miles"
    r"|cycles))?"
)
_NUMBER = r"(id|no|nr|num|number|name|tag|code)"
_GAPS = rf"(gaps?|gaptimes?|tbf|(?!mean).*between(failures?|events|repairs)|interarrival.*){_UNIT}"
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
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _SYNONYMS.items()}


def plain_name(name: Hashable) -> str:
    """Return a column name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def _stem(name: Hashable) -> str:
    return plain_name(re.sub(r"[(\[].*[)\]]\s*$", "", str(name)))


def roles_of(name: Hashable) -> list[str]:
    """Return the roles for which a column's name is usual. A unit in brackets does not count."""
    stem = _stem(name)
    return [role for role, pattern in _PATTERNS.items() if pattern.fullmatch(stem)]


def names_gaps(name: Hashable) -> bool:
    """Whether a name says that its column holds the times between events."""
    return re.fullmatch(rf"{_GAPS}|tbf.*|.*between.*", _stem(name)) is not None


def names_dates(name: Hashable) -> bool:
    """Whether a name says that its column holds dates."""
    return re.fullmatch(_DATES, _stem(name)) is not None


def candidates(columns: list[Hashable], name: Hashable, role: str) -> list[Hashable]:
    """Return the columns of that name, or else, for a role's default name, its synonyms."""
    if name in columns:
        return [name]
    wanted = str(name).strip().casefold()
    found = [column for column in columns if str(column).strip().casefold() == wanted]
    return found or [column for column in columns if name == role and role in roles_of(column)]
