"""What the benchmarks share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

BASELINES = ["map", "maxlog", "ml", "zf", "zf-hard", "mmse", "mmse-hard"]


def best_time(work: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def command_line(target: str | os.PathLike[str], *words: Any) -> list[str]:
    return [sys.executable, "-m", "mimodb", "--db", os.fspath(target), *map(str, words)]


def command(target: str | os.PathLike[str], *words: Any) -> float:
    """Run mimodb as a user would. Returns the seconds."""
    return best_time(lambda: subprocess.run(command_line(target, *words), check=True, capture_output=True), 1)


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"
