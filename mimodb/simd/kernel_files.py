"""This module loads and saves compiled kernels, so that a full or damaged cache costs time but never a result."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache, _CacheLocator
from numba.core.serialize import dumps

from mimodb.simd.cache import cache_folder, cache_roots
from mimodb.simd.notices import Notice, announce

_TOPIC = "kernel cache"
_REMEDY = "so every process compiles them anew. Free some space, or set $NUMBA_CACHE_DIR to another folder."


class _Locator(_CacheLocator):
    """This locator tells Numba to keep a kernel in the folder that `cache_folder` names after the kernel's source."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._py_file = function.__code__.co_filename  # Numba reads this to warn of a kernel that it cannot keep
        self._line = function.__code__.co_firstlineno
        self._folder = folder

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator | None":
        """Return the locator of a kernel, or None if no folder can be written to."""
        folder = cache_folder(Path(source))
        return cls(function, folder) if folder else None

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> int:
        """Return a constant, because any change to the source already changes the name of the folder."""
        return 0

    def get_disambiguator(self) -> str:
        """Return the kernel's line number, which tells apart kernels of the same name in one file."""
        return str(self._line)


class _Checksummed(CompileResultCacheImpl):
    """This class stores machine code with its SHA-256, because Numba would run whatever bytes it finds in a file."""

    _locator_classes = (_Locator,)

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # $NUMBA_CACHE_LOCATOR_CLASSES can put another locator in its place, which would keep code past an upgrade.
        if not isinstance(self._locator, _Locator):
            self._locator: Any = _Locator.from_function(function, function.__code__.co_filename)
        if self._locator is None:
            raise RuntimeError("no folder for kernels can be written to")

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        payload = dumps(super().reduce(compiled))
        return hashlib.sha256(payload).digest(), payload

    def rebuild(self, target_context: Any, stored: tuple[bytes, bytes]) -> Any:
        checksum, payload = stored
        if hashlib.sha256(payload).digest() != checksum:
            raise ValueError("a checksum is wrong")
        return super().rebuild(target_context, pickle.loads(payload))


class KernelFiles(FunctionCache):
    """This cache keeps one kernel on disk. Code that it cannot load is compiled again, and unsaved code still runs."""

    _impl_class = _Checksummed

    @property
    def _root(self) -> Path:
        """Return the folder that holds the folders of all kernels."""
        return Path(self.cache_path).parent

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(signature, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            announce(Notice(_TOPIC, f"some compiled kernels in {self._root} are damaged, and are compiled again."))
            with suppress(OSError):
                self.flush()
            return None
        # Numba writes the index first. If the disk then fills, the index can name the file of another signature.
        return compiled if compiled is not None and compiled.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # a damaged index that could not be replaced is read here again
            cause = getattr(error, "strerror", None) or "its index is damaged"
            announce(Notice(_TOPIC, f"compiled kernels cannot be kept in {self._root} ({cause}), {_REMEDY}"))


class NoKernelFiles(NullCache):
    """This cache stands in where no folder can be written to. It keeps nothing, and tells the user so."""

    def __init__(self, roots: list[Path]) -> None:
        self._roots = " or ".join(map(str, roots))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        announce(Notice(_TOPIC, f"compiled kernels cannot be kept in {self._roots}, {_REMEDY}"))


def files_of(function: Callable[..., Any]) -> KernelFiles | NoKernelFiles:
    """Return the cache for a kernel, which keeps the machine code on disk if any folder can be written to."""
    try:
        return KernelFiles(function)
    except RuntimeError:  # there is no locator for the kernel
        return NoKernelFiles(cache_roots())
