"""Nested parameters, such as ``repair__memory``, for settings that never change."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any, Self

from sklearn.base import clone


class NestedParams:
    """A mixin that shows the fields of a frozen dataclass as an estimator's nested parameters.

    Estimators may share such an object, so it has no ``set_params``. The estimator's own
    replaces it with a changed copy, through `with_params`.
    """

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings by name.

        Parameters
        ----------
        deep : bool, default=True
            Whether to include those of inner objects, as in ``age__memory``.

        Returns
        -------
        dict
            The settings.
        """
        params = {f.name: getattr(self, f.name) for f in fields(self) if f.init}  # type: ignore[arg-type]
        for name, value in list(params.items()):
            if deep and isinstance(value, NestedParams):
                params |= {f"{name}__{key}": inner for key, inner in value.get_params().items()}
        return params

    def __sklearn_clone__(self) -> Self:
        return self


def with_params(
    value: Any, changes: Mapping[str, Any], named: Callable[[str], Any], path: str
) -> Any:
    """Return a copy of the setting at `path`, or of a dict of them, with parameters changed.

    `named` gives the object that a word stands for, so that ``repair="ara1"`` has a memory too.
    """
    value = named(value) if isinstance(value, str) else value
    if isinstance(value, list | tuple) and all(isinstance(v, NestedParams) for v in value):
        # The members of a list go by their names, or else by their positions.
        names = [getattr(member, "name", str(k)) for k, member in enumerate(value)]
        by_name = {
            names[int(head)] + sep + rest if head.isdigit() and int(head) < len(names) else key: new
            for key, new in changes.items()
            for head, sep, rest in [key.partition("__")]
        }
        return list(
            with_params(dict(zip(names, value, strict=True)), by_name, named, path).values()
        )
    if hasattr(value, "set_params"):
        return clone(value).set_params(**changes)
    if not isinstance(value, NestedParams | Mapping):
        raise ValueError(
            f"Cannot set {path}__{next(iter(changes))}, since {path} is {value!r}, which has no "
            f"parameters. Set {path} to an object that has them, in the same call or before."
        )
    current = dict(value) if isinstance(value, Mapping) else value.get_params(deep=False)
    direct, nested = split_params(changes)
    if unknown := [name for name in [*direct, *nested] if name not in current]:
        raise ValueError(
            f"Invalid parameter {unknown[0]!r} for {path}={value!r}. Choose from {list(current)}."
        )
    current |= direct
    for name, inner in nested.items():
        current[name] = with_params(current[name], inner, named, f"{path}__{name}")
    return current if isinstance(value, Mapping) else replace(value, **current)  # type: ignore[type-var]


def split_params(params: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Return an object's own parameters, and the nested ones grouped by their owner."""
    direct: dict[str, Any] = {}
    nested: dict[str, dict[str, Any]] = {}
    for key, value in params.items():
        name, separator, rest = key.partition("__")
        if separator:
            nested.setdefault(name, {})[rest] = value
        else:
            direct[name] = value
    return direct, nested
