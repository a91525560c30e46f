"""This tree beside release 1.1, taking turns in one run, after checking that their outputs agree.

    python benchmarks/release.py [kernels] [job] [compiling] [paper]

The release comes from the git history. `kernels` and `job` have one core, and the others two. `paper` takes twenty
minutes, and leaves this tree's paper.sqlite and paper.html in the current folder.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from common import baseline_job, command, require, transmissions, verdict

from mimodb.coding.construct import build_code

RELEASE, ROOT, TURNS = "d98c269", Path(__file__).parents[1], 5
# Demodulator, transmit and receive antennas, modulation, SNR, vectors, and the target ratio. A ratio of 1 guards
# against a slowdown, and counts as met within the noise of the timing.
CASES = [
    ("maxlog:clip=8", 4, 4, "256qam", 25, 1_000, 30),
    ("kbest:k=16", 4, 4, "256qam", 25, 10_000, 4),
    ("kbest:k=16", 4, 4, "16qam", 10, 40_000, 2.5),
    ("kbest:k=64", 16, 16, "16qam", 15, 2_000, 2.5),
    ("ep", 16, 16, "16qam", 15, 8_000, 1.5),
    ("ep", 4, 4, "16qam", 10, 40_000, 1),
    ("maxlog", 4, 4, "256qam", 25, 100, 1),
    ("maxlog", 2, 4, "256qam", 22, 100_000, 1),
    ("maxlog", 4, 4, "64qam", 13, 1_000, 1),
    ("maxlog", 4, 4, "4qam", 10, 200_000, 1),
    ("map", 4, 4, "16qam", 10, 4_000, 1),
    ("map", 4, 4, "16qam", 26, 2_000, 1),
    ("map", 2, 4, "256qam", 22, 10_000, 1),
    ("map", 4, 4, "4qam", 10, 200_000, 1),
    ("mmse", 4, 4, "256qam", 25, 200_000, 1),
    ("mmse", 4, 4, "4qam", 10, 200_000, 1),
]
SERVER = """
import pickle, sys, time
import mimodb
from mimodb.coding import decoder, rules
from mimodb.coding.matrix import ParityCheck
from mimodb.demod.registry import REGISTRY

def demodulate(name, *arguments):
    exact, _, clip = name.partition(":clip=")
    if clip and "clip" not in REGISTRY[exact].model_fields:
        return mimodb.demodulate(exact, *arguments).clip(-float(clip), float(clip))
    return mimodb.demodulate(name, *arguments)

def decode(graph, llrs):
    settings = [rules.Decoding(100)] if hasattr(rules, "Decoding") else [100, 0.0]
    decoder.propagate(ParityCheck(*graph), beliefs := -llrs, *settings)
    return beliefs < 0

while request := pickle.load(sys.stdin.buffer):
    work, start = decode if request[0] == "decode" else demodulate, time.process_time()
    result = work(*request[1:])
    pickle.dump((time.process_time() - start, result), sys.stdout.buffer)
    sys.stdout.flush()
"""


def environment(tree: Path, **more: Any) -> dict[str, str]:
    return os.environ | {"PYTHONSAFEPATH": "1", "PYTHONPATH": str(tree)} | {key: str(more[key]) for key in more}


def show(work: str, before: float, now: float, unit: str, ratio: float, target: float) -> None:
    is_met = ratio >= (0.95 if target == 1 else target)
    print(f"{work:38}{before:>12,.1f}{now:>14,.1f} {unit:10}{ratio:6.2f}x {target:4}x  {verdict(is_met)}")


def kernels(trees: list[Path], _: Path) -> None:
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    servers: list[Any] = [
        subprocess.Popen([sys.executable, "-c", SERVER], env=environment(tree), **pipes) for tree in trees
    ]
    for server in servers:
        os.sched_setaffinity(server.pid, {min(os.sched_getaffinity(0))})

    def ask(server: Any, request: Any) -> Any:
        pickle.dump(request, server.stdin)
        server.stdin.flush()
        return request and pickle.load(server.stdout)

    def race(*request: Any) -> tuple[np.ndarray, list[np.ndarray]]:
        turns = [[ask(server, request) for server in servers] for _ in range(1 + TURNS)]
        return np.min([[seconds for seconds, _ in turn] for turn in turns], axis=0), [each for _, each in turns[0]]

    for name, tx, rx, modulation, snr_db, count, target in CASES:
        y, h, _ = transmissions(modulation, count, tx, rx, noise_var := 10 ** (-snr_db / 10))
        seconds, llrs = race("demodulate", name, y, h, noise_var, modulation)
        # Where two paths of kbest tie to within rounding, either may survive.
        is_equal = np.isclose(*llrs, rtol=1e-5, atol=1e-5 / noise_var).all(axis=1)
        require(is_equal.mean() >= (0.999 if name.startswith("kbest") else 1), f"{name} on {modulation}")
        work = f"{name}, {tx}x{rx} {modulation}, {snr_db} dB"
        show(work, *count / seconds, "vectors/s", np.divide(*seconds), target)
    matrix, mean = build_code(64000, 32000, "awgn"), 2 * 10 ** (0.48 / 10)
    for frames in (64, 16):
        llrs = np.random.default_rng(0).normal(-mean, np.sqrt(2 * mean), (frames, 64000)).astype(np.float32)
        seconds, bits = race("decode", (matrix.length, matrix.starts, matrix.columns), llrs)
        lost = [wrong[:, :32000].any(axis=1) for wrong in bits]
        require(np.mean(lost[0] != lost[1]) < 0.1, "which frames are lost")
        work = f"LDPC, {frames} frames, FER {lost[1].mean():.2f}"
        show(work, *frames / seconds, "frames/s", np.divide(*seconds), 1)
    for server in servers:
        ask(server, None)


def study(tree: Path, cache: Path, database: Path, name: str) -> float:
    output = database.with_suffix(".html")
    return command(database, "study", name, "--output", output, env=environment(tree, NUMBA_CACHE_DIR=cache))


def in_turns(trees: list[Path], folder: Path, turns: int, measure: Callable[[Path, Path], Any]) -> np.ndarray:
    """Each tree's median. Every measurement has an empty folder."""
    return np.median([[measure(tree, Path(tempfile.mkdtemp(dir=folder))) for tree in trees] for _ in range(turns)], 0)


def job(trees: list[Path], folder: Path) -> None:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    before, now = in_turns(trees, folder, TURNS, lambda tree, own: baseline_job(own / "db", environment(tree)))
    os.sched_setaffinity(0, cores)
    show("Seven baselines, 31 SNRs", before, now, "s", before / now, 1)


def compiling(trees: list[Path], folder: Path) -> None:
    """What the first `study quick` takes beyond the second."""

    def wait(tree: Path, own: Path) -> float:
        cold, warm = (study(tree, own / "cache", own / f"{run}.sqlite", "quick") for run in ("cold", "warm"))
        print(f"  study quick: {cold:.0f} s, then {warm:.0f} s")
        return cold - warm

    before, now = in_turns(trees, folder, 3, wait)
    show("Waiting for compilation", before, now, "s", before / now, 1)


def paper(trees: list[Path], folder: Path) -> None:
    """From nothing: with compilation, the design of the codes and the report."""
    if Path("paper.sqlite").exists():
        raise SystemExit("paper.sqlite exists already")
    before = study(trees[0], folder / "paper-before", folder / "paper.sqlite", "paper")
    now = study(trees[1], folder / "paper-now", Path("paper.sqlite"), "paper")
    show("study paper", before / 60, now / 60, "min", before / now, 1.5)


def main() -> None:
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as name:
        (old := Path(name, "release")).mkdir()
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        print(f"{'':38}{'release':>12}{'now':>14} {'':10}{'ratio':>7} target")
        for part in sys.argv[1:] or ["kernels", "job", "compiling"]:
            {"kernels": kernels, "job": job, "compiling": compiling, "paper": paper}[part]([old, ROOT], Path(name))


if __name__ == "__main__":
    main()
