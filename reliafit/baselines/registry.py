"""Baselines by name, and as plain data for saved models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import clone

from reliafit.baselines.base import Baseline
from reliafit.exceptions import DataError

_REGISTERED: dict[str, type[Baseline]] = {}


def register(name: str, baseline: type[Baseline]) -> None:
    """Let ``baseline=name`` stand for a class with its default arguments.

    The name is known in this process only. To fit in other processes, as with ``n_jobs``, pass
    an instance instead, which takes its class along.

    Parameters
    ----------
    name : str
        A name that no other class has.
    baseline : subclass of Baseline
        The class itself.
    """
    if not (
        isinstance(name, str) and isinstance(baseline, type) and issubclass(baseline, Baseline)
    ):
        raise TypeError("register takes a name and a subclass of Baseline: register('own', Own).")
    known = _REGISTERED.get(name, baseline)
    # A notebook cell that runs again defines the same class anew.
    if (known.__module__, known.__name__) != (baseline.__module__, baseline.__name__):
        raise ValueError(f"The name {name!r} is taken by {known.__name__}; choose another.")
    _REGISTERED[name] = baseline


def registered_names() -> list[str]:
    """Return the names that `get_baseline` takes."""
    return list(_REGISTERED)


def get_baseline(baseline: str | Baseline) -> Baseline:
    """Return a new instance of the baseline that a name or an instance stands for.

    Parameters
    ----------
    baseline : str or Baseline
        A registered name, or an instance to copy.

    Returns
    -------
    Baseline
    """
    if isinstance(baseline, Baseline):
        copy: Baseline = clone(baseline)
        copy.parameters()  # This checks its arguments.
        return copy
    if not isinstance(baseline, str) or baseline not in _REGISTERED:
        raise ValueError(
            f"baseline={baseline!r} is not known; choose one of {list(_REGISTERED)}, or pass an "
            "instance of reliafit.baselines.Baseline. Parallel workers know a baseline of your "
            "own only as an instance."
        )
    return _REGISTERED[baseline]()


def name_of(baseline: str | Baseline) -> str:
    """Return the registered name of a baseline, or else that of its class."""
    if isinstance(baseline, str):
        return baseline
    names = (name for name, known in _REGISTERED.items() if known is type(baseline))
    return next(names, type(baseline).__name__)


def to_data(baseline: Baseline) -> dict[str, Any]:
    """Return the name of the class and the constructor's arguments, as JSON can hold them."""
    arguments = baseline.get_params(deep=False)
    return {
        "class": type(baseline).__name__,
        "arguments": {name: np.asarray(value).tolist() for name, value in arguments.items()},
    }


def from_data(data: Mapping[str, Any]) -> Baseline:
    """Undo `to_data`. The class must be defined already, since a file may not import code."""
    for known in [*_REGISTERED.values(), *_subclasses(Baseline)]:
        if known.__name__ == data["class"]:
            return known(**data["arguments"])
    raise DataError(
        f"The baseline {data['class']!r} is not defined. Import or define its class, then load "
        "the model again."
    )


def _subclasses(parent: type[Baseline]) -> list[type[Baseline]]:
    """List the descendants of a class, the latest definitions first."""
    return [
        each for child in parent.__subclasses__()[::-1] for each in (child, *_subclasses(child))
    ]
