"""A time limit that the operating system enforces, so that it holds even where Python cannot interrupt."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event


class _PausedWhileCompiling(event.Listener):
    def __init__(self) -> None:
        self._left: list[float] = []

    def on_start(self, _: object) -> None:
        self._left.append(signal.setitimer(signal.ITIMER_REAL, 0)[0])

    def on_end(self, _: object) -> None:
        signal.setitimer(signal.ITIMER_REAL, self._left.pop())


@contextmanager
def deadline(seconds: float | None) -> Iterator[None]:
    """SIGALRM ends this process unless the body is done in time. Compiling kernels does not count."""
    if not seconds:
        yield
        return
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        with event.install_listener("numba:compiler_lock", _PausedWhileCompiling()):
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
