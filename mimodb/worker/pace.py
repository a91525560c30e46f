"""Timers and throughput for the main loop of `mimodb run`."""

import time
from collections import deque

_WINDOW = 60.0  # seconds over which the throughput is averaged


class PeriodicTimer:
    """A timer that is due at once, and then once every `period` seconds."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._next = -float("inf")

    def is_due(self) -> bool:
        """Return whether the timer is due, and if so, start its next period."""
        if time.monotonic() < self._next:
            return False
        self._next = time.monotonic() + self._period
        return True


class Throughput:
    """A running count of finished blocks of samples and of their cost in estimated CPU seconds."""

    def __init__(self) -> None:
        self.blocks = 0
        self.cost = 0.0
        self._history = deque([(time.monotonic(), 0, 0.0)])

    def add(self, blocks: int, cost: float) -> None:
        self.blocks += blocks
        self.cost += cost
        self._history.append((time.monotonic(), self.blocks, self.cost))

    def rates(self) -> tuple[float, float]:
        """Return the blocks per second and the cost per second, over about the last minute."""
        while len(self._history) > 2 and self._history[1][0] < time.monotonic() - _WINDOW:
            self._history.popleft()
        since, blocks, cost = self._history[0]
        elapsed = max(time.monotonic() - since, 1e-3)
        return (self.blocks - blocks) / elapsed, (self.cost - cost) / elapsed
