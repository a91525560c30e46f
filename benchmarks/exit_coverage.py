"""How often the error bars of EXIT curves cover the truth, over many seeds of one block each.

python benchmarks/exit_coverage.py

The truth of `map`'s area is `cm-bound`. That of the rest is the estimate from all the seeds' blocks together.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import mimodb
from mimodb.chain.link import Link
from mimodb.demod.registry import parse
from mimodb.experiments.registry import EXPERIMENTS
from mimodb.simulation.streams import RandomStreams
from mimodb.spec.curves import ERASURE, GAUSSIAN, Curve, Point
from mimodb.spec.records import StalePoint, Task

SEEDS, BOUND_SEEDS = 60, 120
CASES = [  # tx, rx, modulation, labeling, demodulator, SNR
    (2, 2, "16qam", "gray", "map", 8),
    (1, 1, "256qam", "set-partitioning", "map", 15),
    (8, 1, "bpsk", "gray", "map", 25),
    (2, 4, "4qam", "gray", "map", 15),
    (4, 4, "4qam", "gray", "map", -15),
    (4, 4, "16qam", "gray", "kbest:k=4", 12),
    (16, 16, "16qam", "gray", "mmse-pic", 14),
]


def estimates(kind: str, link: Link, name: str, snr_db: float, seeds: range, prior: str = "") -> list[dict]:
    """Of each seed, and last of all together."""
    own = parse(name)
    point = Point(Curve(kind, link, name, "1.1", 0, own.family, own.output, prior=prior), snr_db)
    tallies = [
        EXPERIMENTS[kind].simulation(RandomStreams(kind, link, seed, 0, {})).run(Task(0, 0, point, 0, 0), own).data
        for seed in seeds
    ]
    stale = StalePoint(0, point, 0, 0, 0, "", "", {})
    return [EXPERIMENTS[kind].estimates(stale, some) for some in [*([each] for each in tallies), tallies]]


def column(found: list[dict], table: str, key: str) -> np.ndarray:
    return np.array([[row[key] for row in each[table]] for each in found])


def covered_points(found: list[dict]) -> float:
    """A seed is part of the truth that it is held against, which makes it seem nearer than it is."""
    levels, errors = (column(found, "exit_estimates", key) for key in ("extrinsic_information", "stderr"))
    return float(np.mean(np.abs(levels[:-1] - levels[-1]) <= 1.96 * errors[:-1] * np.sqrt(1 - 1 / (len(found) - 1))))


def row(case: tuple[int, int, str, str, str, float]) -> str:
    tx, rx, modulation, labeling, name, snr_db = case
    link = Link(tx, rx, modulation, tx * mimodb.constellation(modulation).bits_per_symbol, labeling)
    found = estimates("exit", link, name, snr_db, range(SEEDS), ERASURE)
    charts = found, estimates("exit", link, name, snr_db, range(SEEDS // 4), GAUSSIAN)
    rates, errors = (column(found, "exit_areas", key)[:, 0] for key in ("capacity", "stderr"))
    truth, bound = rates[-1], ""
    if name == "map":
        exact = estimates("capacity", link, "cm-bound", snr_db, range(SEEDS, SEEDS + BOUND_SEEDS))[-1][
            "capacity_estimates"
        ][0]
        truth, bound = exact["capacity"], f"{exact['capacity']:.4f} ± {exact['stderr']:.4f}"
    covered = np.mean(np.abs(rates[:-1] - truth) <= 1.96 * errors[:-1])
    width = errors[:-1].mean() / np.sqrt(np.mean((rates[:-1] - truth) ** 2))
    points = " and ".join(f"{covered_points(each):.0%}" for each in charts)
    title = f"`{name}`, {tx}x{rx} {modulation} {labeling}, {snr_db} dB"
    return f"| {title} | {rates[-1]:.4f} ± {errors[-1]:.4f} | {bound} | {covered:.0%} | {width:.1f} | {points} |"


if __name__ == "__main__":
    print("| Case | Rate of all seeds | `cm-bound` | Rates covered | Stated over true error | Points covered |")
    print("|---|---|---|---:|---:|---:|")
    with ProcessPoolExecutor() as pool:
        print(*pool.map(row, CASES), sep="\n")
