"""Timers and throughput for the coordinator."""

import time
from collections import deque

_WINDOW = 60.0


class Every:
    """Due at once, and then once a period."""

    def __init__(self, period: float) -> None:
        self._period, self._next = period, -float("inf")

    def is_due(self) -> bool:
        if time.monotonic() < self._next:
            return False
        self._next = time.monotonic() + self._period
        return True


class Speedometer:
    """Blocks, and their estimated cost, over about the last minute."""

    def __init__(self) -> None:
        self.blocks, self.cost = 0, 0.0
        self._marks = deque([(time.monotonic(), 0, 0.0)])

    def add(self, blocks: int, cost: float) -> None:
        self.blocks, self.cost = self.blocks + blocks, self.cost + cost
        self._marks.append((time.monotonic(), self.blocks, self.cost))

    def rates(self) -> tuple[float, float]:
        while len(self._marks) > 2 and self._marks[1][0] < time.monotonic() - _WINDOW:
            self._marks.popleft()
        since, blocks, cost = self._marks[0]
        elapsed = max(time.monotonic() - since, 1e-3)
        return (self.blocks - blocks) / elapsed, (self.cost - cost) / elapsed
