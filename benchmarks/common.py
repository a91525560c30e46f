"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mimodb
from mimodb.coding.matrix import ParityCheck
from mimodb.phy.channel import complex_normal

BASELINES = ["map", "maxlog", "ml", "zf", "zf-hard", "mmse", "mmse-hard"]
SWEEP = [word for name in BASELINES for word in ("--demod", name)] + ["--snr=-10:1:20"]


def best_time(work: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def transmissions(modulation: str, count: int, tx: int, rx: int, noise_var: float) -> tuple[np.ndarray, ...]:
    """y, H and the points."""
    rng, points = np.random.default_rng(0), mimodb.constellation(modulation).per_layer(tx).points
    h = complex_normal(rng, (count, rx, tx))
    signal = np.einsum("nrt,nt->nr", h, rng.choice(points, (count, tx)))
    return signal + np.sqrt(noise_var) * complex_normal(rng, (count, rx)), h, points


def regular_code(length: int, rng: np.random.Generator) -> ParityCheck:
    """A random (3, 6) code in which no bit meets a check twice."""
    while True:
        rows = rng.permutation(np.arange(length // 2).repeat(6)).reshape(length, 3)
        if np.diff(np.sort(rows)).all():
            return ParityCheck.from_edges(rows.ravel(), np.arange(length).repeat(3), length // 2, length)


def command_line(target: str | os.PathLike[str], *words: Any) -> list[str]:
    return [sys.executable, "-m", "mimodb", "--db", os.fspath(target), *map(str, words)]


def command(target: str | os.PathLike[str], *words: Any, env: dict[str, str] | None = None) -> float:
    """Run mimodb as a user would. Returns the seconds."""
    line = command_line(target, *words)
    return best_time(lambda: subprocess.run(line, env=env, check=True, capture_output=True), 1)


class Usage(NamedTuple):
    """What a command and its workers have used. The memory is the resident peak of the largest process."""

    seconds: float
    cpu_seconds: float
    megabytes: float


def measure(target: Path, words: str) -> Usage:
    """Run a command of mimodb as a user would, and return what it has used."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(command_line(target, *words.split()), stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            output.seek(0)
            raise SystemExit(f"mimodb {words} failed:\n{output.read()}")
    return Usage(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def baseline_job(target: Path, env: dict[str, str] | None = None) -> float:
    """The seconds from `enqueue` to stored capacities, with one worker."""
    return command(target, "enqueue", *SWEEP, env=env) + command(target, "run", "--workers", 1, env=env)


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def require(condition: Any, what: str) -> None:
    if not condition:
        raise SystemExit(f"The outputs disagree: {what}")


class Sionna:
    """A script of this folder, in the environment of another interpreter. Arrays pass through files in `folder`."""

    def __init__(self, python: str, script: str, folder: Path) -> None:
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process: Any = subprocess.Popen([python, Path(__file__).with_name(script)], **pipes)
        self._file = folder / "data"
        if not self._process.stdout.readline():  # its start must not share the core with a timing
            raise SystemExit(f"{python} cannot run Sionna")

    def __call__(self, *request: Any, **arrays: Any) -> tuple[float, np.ndarray]:
        np.savez(self._file, **arrays)
        print(json.dumps([*request, str(self._file)]), file=self._process.stdin, flush=True)
        return float(self._process.stdout.readline()), np.load(f"{self._file}.npy")
