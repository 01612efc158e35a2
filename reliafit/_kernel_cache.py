"""Keeps machine code on disk, and never loads any that is stale or damaged."""

import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize, sigutils

from reliafit._atomic import replacing
from reliafit._kernel_digest import digest

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(caching.NullCache):
    """A file for each signature of a function, in the folder that numba would choose.

    numba's own cache notices edits only in the function's file, and trusts what it reads. Here
    the file's name is a digest of all that went into the code, and a checksum guards its
    content. There is no index for two processes to race for.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def digest(self) -> str:
        """The digest of the function. It waits for first use, when every global exists."""
        return digest(self._function)

    @functools.cached_property
    def _format(self) -> Any:
        try:
            return caching.CompileResultCacheImpl(self._function)
        except RuntimeError:  # There is nowhere to write.
            return None

    @property
    def cache_path(self) -> str | None:
        """The folder of the files, if there is one."""
        return self._format and self._format.locator.get_cache_path()

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = sys.implementation.cache_tag, *(m.__version__ for m in (llvmlite, numba, np))
        settings = numba.config.BOUNDSCHECK, repr(numba.config.OPT), codegen.magic_tuple()
        key = digest(self.digest, sigutils.normalize_signature(signature), versions, settings)
        module = self._function.__module__.rpartition(".")[2]
        return Path(self.cache_path or "", f"{module}.{self._function.__name__}-{key[:24]}.nbc")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled function, or None if it must be compiled."""
        target_context.refresh()
        if self._format is None:
            return None
        path = self._path(sig, target_context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != _checksum(path, payload):
            return None
        try:
            return self._format.rebuild(target_context, pickle.loads(payload))
        except (ImportError, AttributeError):  # It names a class that has since moved.
            return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store a compiled function, if the disk allows it."""
        if self._format is None or not self._format.check_cachable(cres):
            return
        path, payload = self._path(sig, cres.codegen), serialize.dumps(self._format.reduce(cres))
        with suppress(OSError):
            self._format.locator.ensure_cache_path()
            with replacing(path) as file:
                file.write(_checksum(path, payload) + payload)


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()
