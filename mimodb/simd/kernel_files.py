"""Loading and saving compiled kernels, so that a full or damaged cache costs time but never a result."""

import hashlib
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.serialize import dumps

from mimodb.simd.notices import Notice, announce

_TOPIC = "kernel cache"
_REMEDY = "so every process compiles them anew. Free some space, or set $NUMBA_CACHE_DIR to another folder."


class _Checksummed(CompileResultCacheImpl):
    """Machine code with its SHA-256, since Numba would run whatever bytes it finds."""

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        payload = dumps(super().reduce(compiled))
        return hashlib.sha256(payload).digest(), payload

    def rebuild(self, target_context: Any, stored: tuple[bytes, bytes]) -> Any:
        checksum, payload = stored
        if hashlib.sha256(payload).digest() != checksum:
            raise ValueError("a checksum is wrong")
        return super().rebuild(target_context, pickle.loads(payload))


class KernelFiles(FunctionCache):
    """Numba's cache of one kernel. What cannot be loaded is compiled again, and what cannot be saved still runs."""

    _impl_class = _Checksummed

    @property
    def _root(self) -> Path:
        """The folder that holds the folders of all kernels."""
        return Path(self.cache_path).parents[1]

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
    """The cache of a kernel for which no folder can be written to."""

    def __init__(self, roots: list[Path]) -> None:
        self._roots = " or ".join(map(str, roots))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        announce(Notice(_TOPIC, f"compiled kernels cannot be kept in {self._roots}, {_REMEDY}"))
