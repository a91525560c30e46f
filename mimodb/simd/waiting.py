"""While a kernel compiles: say so, and pause the garbage collector, which Numba's many objects would keep busy."""

import gc
import logging
from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import event

_kernels: set[Any] = set()


@cache
def say_compiling() -> None:
    """Once in a process. It is logged, since a program that turns warnings into errors must not fail on it."""
    logging.getLogger("mimodb").warning(
        "Note: compiling kernels for this machine. Each new family takes some seconds, and is then kept."
    )


class _Listener(event.Listener):
    announce: Callable[[], None] = staticmethod(say_compiling)
    _was_collecting = False

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] in _kernels:
            self.announce()
            self._was_collecting = gc.isenabled()
            gc.disable()

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] in _kernels and self._was_collecting:
            gc.enable()


_listener = _Listener()
event.register("numba:compile", _listener)


def watched(kernel: Any) -> Any:
    _kernels.add(kernel)
    return kernel


def announce_with(announce: Callable[[], None]) -> None:
    """For a process that leaves the talking to its parent."""
    _listener.announce = announce
