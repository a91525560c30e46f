"""Waiting for a database that has gone away. Every long command does so through this module."""

import random
import time
from collections.abc import Callable
from typing import TypeVar

from mimodb.errors import MimodbError, note
from mimodb.store.failures import Unavailable

PATIENCE = 900.0  # seconds for which to wait for the database by default
_LONGEST_PAUSE = 10.0  # the most seconds between two attempts
_NEW_OUTAGE = 120.0  # An attempt that ran for this many seconds must have reached the database before it failed.
_Result = TypeVar("_Result")


def reconnecting(
    work: Callable[[], _Result], patience: float = PATIENCE, is_cancelled: Callable[[], bool] = lambda: False
) -> _Result:
    """Return the result of `work`, and call it again with exponential back-off while the database is unavailable.

    `work` must be safe to repeat. An outage of over `patience` seconds raises a `MimodbError` that no caller retries.
    Once `is_cancelled()` is true, the last `Unavailable` is raised.
    """
    outage_start = None
    pause = 0.0
    while True:
        attempt_start = time.monotonic()
        try:
            return work()
        except Unavailable as error:
            if is_cancelled():
                raise
            if outage_start is None or time.monotonic() > attempt_start + _NEW_OUTAGE:
                outage_start = time.monotonic()
                pause = 0.0
                note(f"{error}; trying again")
            elif time.monotonic() > outage_start + patience:
                raise MimodbError(str(error)) from None
            pause = min(2 * pause + 0.1, _LONGEST_PAUSE)
            resume = time.monotonic() + pause * random.uniform(0.5, 1)
            while time.monotonic() < resume and not is_cancelled():
                time.sleep(0.05)
