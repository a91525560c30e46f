"""One run, from start to an orderly end."""

import signal
import threading
import time
from _thread import interrupt_main
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from math import inf

from mimodb.errors import MimodbError, note
from mimodb.store.connection import Store
from mimodb.store.failures import Unavailable
from mimodb.store.queue import Scope
from mimodb.store.reconnect import reconnecting
from mimodb.worker.cluster import DaskExecutor
from mimodb.worker.executor import Executor
from mimodb.worker.identity import renew_stranded
from mimodb.worker.local import LocalExecutor
from mimodb.worker.loop import Loop, Ran
from mimodb.worker.machine import available_cores
from mimodb.worker.options import RunOptions

_GRACE = 3.0  # seconds for which a transaction may go on after a signal


class _Blocked(BaseException):
    """Raised into a database call that keeps a signal waiting."""


def run(store: Store, options: RunOptions) -> Ran:
    start = time.monotonic()
    reconnecting(partial(renew_stranded, store))
    with closing(executor_for(options)) as executor:
        ran = work_off(store, executor, options)
    ran.seconds = time.monotonic() - start
    return ran


def executor_for(options: RunOptions) -> Executor:
    return DaskExecutor(options.dask) if options.dask else LocalExecutor(options.workers or available_cores())


def work_off(
    store: Store, executor: Executor, options: RunOptions, scope: Scope | None = None, until: float = inf
) -> Ran:
    """Ctrl-C and SIGTERM hand the work back, and then have their usual effect.

    The executor can be used again if all was done before the time `until`, on the monotonic clock.
    """
    usual_limit, store.stall_limit = store.stall_limit, max(options.lease, 2.0)
    try:
        loop = Loop(store, executor, options, scope)
        with _stopped_by_signals(loop, store):
            _work(loop, until)
    finally:
        store.stall_limit = usual_limit
    return loop.ran


def _work(loop: Loop, until: float) -> None:
    try:
        loop.run(until)
    except _Blocked:
        loop.abort()
        raise
    except BaseException:
        with suppress(MimodbError):  # the first failure is the one to report; the lease runs out in any case
            loop.leave()
        raise
    reconnecting(loop.leave, is_cancelled=lambda: loop.stopping or time.monotonic() > until)


@contextmanager
def _stopped_by_signals(loop: Loop, store: Store) -> Iterator[None]:
    received: list[int] = []
    over, deadline, has_broken_in = threading.Event(), inf, False

    def end() -> None:
        raise KeyboardInterrupt if received[0] == signal.SIGINT else SystemExit(128 + received[0])

    def remind() -> None:
        """Only a handler can break into the main thread's call, so it is run again and again."""
        while not over.wait(0.5):
            interrupt_main(signal.SIGTERM)

    def handle(number: int, _: object) -> None:
        nonlocal deadline, has_broken_in
        if not received:
            loop.stopping, deadline = True, time.monotonic() + _GRACE
            reminder.start()
        received.append(number)
        if received.count(signal.SIGINT) > 1 and number == signal.SIGINT:
            end()
        if time.monotonic() > deadline and store.seconds_busy() > _GRACE:
            has_broken_in = True
            raise _Blocked

    reminder = threading.Thread(target=remind, daemon=True)
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    except (_Blocked, MimodbError) as error:  # a driver that is broken into may fail in its own words
        if not (has_broken_in or (received and isinstance(error, Unavailable))):
            raise
        message = "the database does not answer, so this run's tasks are free only when its lease ends"
        note(message)
    finally:
        over.set()
        if received:
            reminder.join()
        for number, handler in previous.items():
            signal.signal(number, handler)
    if received:
        end()
