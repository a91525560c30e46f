"""A time limit that ends the process, so that it holds even where Python cannot interrupt.

The standard library's fault handler enforces it from a thread that needs no GIL, on every platform.
"""

import faulthandler
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

EXIT_CODE = 1  # The fault handler ends the process with this code.
_SHORTEST, _LONGEST = 1e-3, 1e6  # the range, in seconds, that its timer accepts on every platform


class _Timer(event.Listener):
    """A countdown that ends the process when it runs out, and pauses while Numba compiles."""

    def __init__(self, seconds: float, log_descriptor: int) -> None:
        self._seconds_left = seconds
        self._log_descriptor = log_descriptor
        self._compilations = 0  # the depth of nested compilations

    def resume(self) -> None:
        """Start the fault handler's timer with the time that is left."""
        self._resumed_at = time.monotonic()
        timeout = min(max(self._seconds_left, _SHORTEST), _LONGEST)
        faulthandler.dump_traceback_later(timeout, file=self._log_descriptor, exit=True)

    def on_start(self, _: object) -> None:
        """Pause the countdown when Numba begins to compile."""
        if not self._compilations:
            faulthandler.cancel_dump_traceback_later()
            self._seconds_left -= time.monotonic() - self._resumed_at
        self._compilations += 1

    def on_end(self, _: object) -> None:
        """Resume the countdown when the outermost compilation ends."""
        self._compilations -= 1
        if not self._compilations:
            self.resume()


@contextmanager
def deadline(seconds: float | None) -> Iterator[None]:
    """End this process unless the body is done within `seconds`. Compiling kernels does not count."""
    if not seconds:
        yield
        return
    log_descriptor = os.open(os.devnull, os.O_WRONLY)
    timer = _Timer(seconds, log_descriptor)
    try:
        timer.resume()
        with event.install_listener("numba:compiler_lock", timer):
            yield
    finally:
        faulthandler.cancel_dump_traceback_later()
        os.close(log_descriptor)
