"""A digest of everything that numba freezes into a compiled function."""

import enum
import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types

# The attribute in which a decorator leaves the options that a function is compiled with.
OPTIONS = "compile_options"

# Their versions stand for their code.
_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}
_LITERALS = (int, float, complex, str, bytes, range, slice, np.generic, np.dtype)


def digest(*roots: Any) -> str:
    """Return a digest of these values, and of the code and constants that they can reach.

    It follows the names that the code uses, so no other edit changes it, even in the same file.
    """
    return hashlib.sha256("\0".join(_Walk().describe(roots)).encode()).hexdigest()


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> list[str]:
    inner = (name for item in code.co_consts if inspect.iscode(item) for name in _names(item))
    return sorted({*code.co_names, *inner})


class _Walk:
    def __init__(self) -> None:
        self.seen: dict[Any, int] = {}

    def describe(self, value: Any) -> Iterator[str]:
        """Yield words that are the same in every process, and differ if the value does."""
        if isinstance(value, enum.Enum):
            yield from self.describe((value.name, value.value))
        elif value is None or isinstance(value, _LITERALS):
            yield f"{type(value).__name__} {value!r}"
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, tuple):
            yield f"{len(value)} items {getattr(value, '_fields', '')}"
            for item in value:
                yield from self.describe(item)
        elif isinstance(value, frozenset):
            yield from sorted(map(repr, value))
        elif isinstance(value, CodeType):
            yield from self.describe((value.co_code, value.co_exceptiontable, value.co_consts))
            yield f"{value.co_names} {value.co_varnames} {value.co_argcount}"
        elif isinstance(value, types.Type):
            yield from self._numba_type(value)
        elif isinstance(value, type):
            yield from self._class(value)
        else:
            yield from self._object(value)

    def _numba_type(self, kind: Any) -> Iterator[str]:
        yield str(kind)
        if isinstance(kind, types.BaseTuple):  # The name of a named tuple omits its fields.
            yield from self.describe((getattr(kind, "instance_class", None), *kind.types))

    def _class(self, cls: Any) -> Iterator[str]:
        yield f"{cls.__module__}.{cls.__qualname__} {getattr(cls, '_fields', '')}"
        if issubclass(cls, tuple):
            yield from self.describe(tuple(getattr(cls, "_field_defaults", {}).items()))
        elif issubclass(cls, enum.Enum):
            yield from self.describe(tuple(cls))

    def _object(self, value: Any) -> Iterator[str]:
        if isinstance(value, ModuleType):
            yield value.__name__
            return
        function = getattr(value, "__wrapped__", value)  # Kernels and intrinsics wrap one.
        if not isinstance(function, FunctionType) or _is_library(function.__module__):
            yield str(getattr(value, "__name__", type(value).__name__))
        elif function in self.seen:
            yield f"function {self.seen[function]}"
        else:
            self.seen[function] = len(self.seen)
            yield from self._function(function)

    def _function(self, function: FunctionType) -> Iterator[str]:
        code, scope = function.__code__, function.__globals__
        options = getattr(function, OPTIONS, None)
        yield from self.describe((function.__module__, code.co_qualname, code, options))
        yield from self.describe(function.__defaults__)
        names = _names(code)
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The cell is empty.
                yield from self._reference(cell.cell_contents, names, ())
        for name in names:
            if name in scope:
                yield from self._reference(scope[name], names, ())
        if options is None:
            # It may be a stub, whose compiled form an `overload` beside it supplies.
            for member in list(scope.values()):
                if isinstance(member, FunctionType) and member.__globals__ is scope:
                    yield from self.describe(member)

    def _reference(self, value: Any, names: list[str], outer: tuple[Any, ...]) -> Iterator[str]:
        """Describe a value and, if it is a module, the members that the code may take from it."""
        yield from self.describe(value)
        if isinstance(value, ModuleType) and not _is_library(value.__name__) and value not in outer:
            for name in names:
                if name in vars(value):
                    yield from self._reference(vars(value)[name], names, (*outer, value))
