"""CPU time without that of compiling or loading kernels, which is spent once and is no part of any cost."""

import threading
import time

from numba.core import event


class _Compiling(threading.local):
    depth, since, seconds = 0, 0.0, 0.0


class _Listener(event.Listener):
    def on_start(self, _: object) -> None:
        if not _compiling.depth:
            _compiling.since = time.thread_time()
        _compiling.depth += 1

    def on_end(self, _: object) -> None:
        _compiling.depth -= 1
        if not _compiling.depth:
            _compiling.seconds += time.thread_time() - _compiling.since


_compiling = _Compiling()
event.register("numba:compiler_lock", _Listener())


def working_time() -> float:
    """Of the calling thread, in seconds."""
    return time.thread_time() - _compiling.seconds


def elapsed() -> float:
    """The same for the time on the wall."""
    return time.monotonic() - _compiling.seconds
