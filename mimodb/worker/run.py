"""One run, from start to an orderly end."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from mimodb.errors import MimodbError
from mimodb.store.connection import Store
from mimodb.worker.cluster import DaskExecutor
from mimodb.worker.identity import renew_stranded
from mimodb.worker.local import LocalExecutor
from mimodb.worker.loop import Loop, Progress, Ran
from mimodb.worker.machine import available_cores

MAX_WORKERS, MAX_LEASE = 1024, 86_400


def check_options(workers: int | None, lease: float = 60.0, dask: Any = None, progress: Any = None) -> None:
    if not (progress is None or callable(progress)):
        raise MimodbError(f"progress must be a function of the work done and the work left, got {progress!r}")
    if workers is not None and dask:
        raise MimodbError("--workers is for local processes; with --dask, the cluster sets their number")
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise MimodbError(f"--workers must be from 1 to {MAX_WORKERS}, got {workers}")
    if not 0.5 <= lease <= MAX_LEASE:
        raise MimodbError(f"--lease must be from 0.5 to {MAX_LEASE} seconds, got {lease:g}")


def run(store: Store, workers: int | None, watch: bool, lease: float, dask: Any, progress: Progress | None) -> Ran:
    """Ctrl-C and SIGTERM hand the work back, and then have their usual effect."""
    start, store.idle_limit = time.monotonic(), max(lease, 2.0)
    renew_stranded(store)
    executor = DaskExecutor(dask) if dask else LocalExecutor(workers or available_cores())
    loop = Loop(store, executor, lease, watch, progress)
    with _stopped_by_signals(loop):
        try:
            loop.run()
        except BaseException:
            with suppress(MimodbError):  # the first failure is the one to report; the lease runs out in any case
                loop.leave()
            raise
        loop.leave()
    loop.ran.seconds = time.monotonic() - start
    return loop.ran


@contextmanager
def _stopped_by_signals(loop: Loop) -> Iterator[None]:
    received: list[int] = []

    def end() -> None:
        raise KeyboardInterrupt if received[0] == signal.SIGINT else SystemExit(128 + received[0])

    def handle(number: int, _: Any) -> None:
        received.append(number)
        loop.stopping = True
        if received.count(signal.SIGINT) > 1:
            end()

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if received:
        end()
