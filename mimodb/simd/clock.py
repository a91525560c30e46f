"""Clocks that leave out the time for compiling or loading kernels, which is spent once and is no part of any cost."""

import sys
import threading
import time

from numba.core import event

# Windows counts a thread's CPU time in ticks of 16 ms, which is longer than most blocks take.
_thread_clock = time.perf_counter if sys.platform == "win32" else time.thread_time


class _CompileTime(threading.local):
    """The CPU time that a thread has spent on compiling or loading kernels."""

    depth = 0  # the number of nested compilations in progress
    started = 0.0  # the thread's clock when the outermost one began
    seconds = 0.0  # the total of those that have finished


class _Listener(event.Listener):
    """A listener that adds up the CPU time that each thread spends in Numba's compiler lock."""

    def on_start(self, _: object) -> None:
        if not _compile_time.depth:
            _compile_time.started = _thread_clock()
        _compile_time.depth += 1

    def on_end(self, _: object) -> None:
        _compile_time.depth -= 1
        if not _compile_time.depth:
            _compile_time.seconds += _thread_clock() - _compile_time.started


_compile_time = _CompileTime()
event.register("numba:compiler_lock", _Listener())


def working_time() -> float:
    """Return the calling thread's CPU time in seconds, less its time for compiling or loading kernels."""
    return _thread_clock() - _compile_time.seconds


def elapsed() -> float:
    """Return a wall-clock reading in seconds, less the calling thread's CPU time for compiling or loading kernels."""
    return time.perf_counter() - _compile_time.seconds
