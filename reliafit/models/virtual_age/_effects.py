"""The effects of a model's repairs and PM kinds, as parameters and as tables for the kernels."""

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reliafit._arrays import Floats, Ints, counts_of, frozen
from reliafit._parameter import Parameter
from reliafit._transform import Link
from reliafit.data._labels import label_text, listing
from reliafit.data._risk_intervals import IGNORED
from reliafit.effects import ARA, ARI, NAMED, QuasiRenewal
from reliafit.exceptions import DataError
from reliafit.models.virtual_age._ages import ALL, GROWTHS, STEADY, Effects

# A rho that may be negative is scanned here too. Under unlimited memory the harm compounds, so
# a peak can be narrow and close to 0.
HARM_GRID = (-10.0, -3.0, -1.0, -0.4, -0.15, -0.05, -0.01)
_MOST_HARM = -100.0


@dataclass(frozen=True)
class Effect:
    """What one type of maintenance does. `rho` is None where it is a parameter.

    With `on_intensity`, `rho` and `memory` are those of a reduction of intensity, not of age.
    """

    prefix: str
    memory: int
    rho: float | None
    growth: int = STEADY
    renews: bool = False
    suffix: str = ""
    harmful: bool = False
    on_intensity: bool = False

    @functools.cached_property
    def names(self) -> tuple[str | None, str | None]:
        """The names of its rho and its ratio, where they are parameters."""
        return (
            f"{self.prefix}_rho{self.suffix}" if self.rho is None else None,
            f"{self.prefix}_ratio{self.suffix}" if self.growth != STEADY else None,
        )

    @functools.cached_property
    def links(self) -> tuple[Link, Link]:
        """Its two coordinates in a fit: rho, and the log of the ratio."""
        rho, ratio = self.names
        lower, searched = (-math.inf, _MOST_HARM) if self.harmful else (0.0, 0.0)
        share = Parameter(rho, lower, 1.0, closed=True, start=0.5) if rho else None
        return (
            Link(share, "identity", 0.5 if self.rho is None else self.rho, searched, 1.0, 0.5),
            Link(Parameter(ratio) if ratio else None, "log", 0.0, -10.0, 10.0, 0.5),
        )


@functools.lru_cache(maxsize=64)
def _named_effect(name: str, prefix: str) -> Effect:
    if name == "minimal":
        return Effect(prefix, ALL, 0.0)
    if name == "perfect":
        return Effect(prefix, ALL, 1.0, renews=True)
    return parse_effect(NAMED[name], prefix)


def parse_effect(spec: Any, prefix: str) -> Effect:
    """Return the effect that a user's name or object stands for."""
    if isinstance(spec, str) and (spec in NAMED or spec in ("minimal", "perfect")):
        return _named_effect(spec, prefix)
    if isinstance(spec, ARA):
        return Effect(prefix, spec.memory or ALL, None, harmful=bool(spec.harmful))
    if isinstance(spec, ARI):
        if prefix != "repair":
            raise ValueError(
                f"The {prefix} effect is a reduction of intensity (ARI), which only repairs can "
                "have. Give it as repair=, or reduce the age with 'ara1' or 'ara_inf'."
            )
        return Effect(prefix, spec.memory or ALL, None, on_intensity=True)
    if isinstance(spec, QuasiRenewal):
        if spec.age is None:
            return Effect(prefix, ALL, 1.0, GROWTHS[spec.growth])
        return replace(parse_effect(spec.age, prefix), growth=GROWTHS[spec.growth])
    raise ValueError(
        f"The {prefix} effect {spec!r} is not known. Choose 'minimal', 'perfect', "
        f"{listing(NAMED)}, or an object from reliafit.effects."
    )


@dataclass(frozen=True)
class Maintenance:
    """The effects of one model. The first is the repair's.

    `by_kind` has the position of each PM kind's effect, and `other` that of any other kind:
    `IGNORED` where it is known to have none, and None where its effect is unknown.
    """

    effects: tuple[Effect, ...]
    by_kind: Mapping[str, int]
    other: int | None

    @classmethod
    def build(
        cls, repair: Any, pm: Any, kinds: Sequence[str], known: Collection[str]
    ) -> "Maintenance":
        """Keep the PM effects that occur in `kinds`, or that need no estimate beyond `known`."""
        effects = [parse_effect(repair, "repair")]

        def add(spec: Any, prefix: str, occurs: bool) -> int | None:
            if spec is None:
                return IGNORED
            effect = parse_effect(spec, prefix)
            if not occurs and not all(name in known for name in effect.names if name):
                return None
            effects.append(effect)
            return len(effects) - 1

        if not isinstance(pm, Mapping):
            other = add(pm, "pm", bool(kinds))
            return cls(tuple(effects), {}, other)
        specs = {label_text(kind): spec for kind, spec in pm.items()}
        if missing := [kind for kind in kinds if kind not in specs]:
            raise DataError(
                f"pm has no entry for the PM kinds {listing(missing)} in the data. Add an effect "
                "for each, or None to ignore that kind."
            )
        places = {kind: add(spec, f"pm_{kind}", kind in kinds) for kind, spec in specs.items()}
        return cls(tuple(effects), {k: v for k, v in places.items() if v is not None}, None)

    @property
    def reduces_intensity(self) -> bool:
        """Whether repairs act on the intensity, and leave the age alone."""
        return self.effects[0].on_intensity

    def with_suffix(self, suffix: str) -> "Maintenance":
        """Return the same effects with an ending on the names of their parameters."""
        if not suffix:
            return self
        return replace(self, effects=tuple(replace(each, suffix=suffix) for each in self.effects))

    def knows(self, kind: str) -> bool:
        """Tell whether the effect of a kind of PM is known."""
        return self.other is not None or kind in self.by_kind

    def actions(self, kinds: Sequence[str]) -> Ints:
        """Return the position of the effect of a failure, then of each of these PM kinds."""
        other = IGNORED if self.other is None else self.other
        return frozen([0, *(self.by_kind.get(kind, other) for kind in kinds)], np.int64)

    def table(self, offsets: Ints, n_new: int = 0) -> Effects:
        """Return the effects for kernels, for records with these offsets and `n_new` to come."""
        limited = max([effect.memory for effect in self.effects]) != ALL
        longest = int(counts_of(offsets).max()) + n_new if limited else 0
        rows = [(ALL if e.memory > longest else e.memory, e.growth, e.renews) for e in self.effects]
        return _table(*rows)

    def links(self) -> list[Link]:
        """Return the coordinates of rho and the ratio of each effect in turn."""
        return [link for effect in self.effects for link in effect.links]

    def values(self, params: Mapping[str, float]) -> Floats:
        """Return rho and log ratio of each effect in turn."""
        return frozen([link.at(params) for link in self.links()])


@functools.lru_cache(maxsize=64)
def _table(*rows: tuple[int, int, bool]) -> Effects:
    memory, growth, renews = zip(*rows, strict=True)
    return Effects(
        memory=frozen(memory, np.int64),
        growth=frozen(growth, np.int64),
        renews=frozen(renews, bool),
        depth=max(max(memory) - 1, 0),
    )
