"""CPU time without that of compiling or loading kernels, which is spent once and is no part of any cost."""

import sys
import threading
import time

from numba.core import event

# Windows counts a thread's CPU time in ticks of 16 ms, which is longer than most blocks take.
_thread_clock = time.perf_counter if sys.platform == "win32" else time.thread_time


class _Compiling(threading.local):
    depth, since, seconds = 0, 0.0, 0.0


class _Listener(event.Listener):
    def on_start(self, _: object) -> None:
        if not _compiling.depth:
            _compiling.since = _thread_clock()
        _compiling.depth += 1

    def on_end(self, _: object) -> None:
        _compiling.depth -= 1
        if not _compiling.depth:
            _compiling.seconds += _thread_clock() - _compiling.since


_compiling = _Compiling()
event.register("numba:compiler_lock", _Listener())


def working_time() -> float:
    """Of the calling thread, in seconds."""
    return _thread_clock() - _compiling.seconds


def elapsed() -> float:
    """The same for the time on the wall."""
    return time.perf_counter() - _compiling.seconds
