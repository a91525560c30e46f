"""mimodb beside Sionna and IT++, on one core in one run, after checking that their outputs agree.

    python benchmarks/peers.py --sionna /path/to/sionna-environment/bin/python

IT++ needs g++ and libitpp-dev. A peer that is missing is left out.
"""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from common import BASELINES, Sionna, baseline_job, best_time, regular_code, require, transmissions, verdict

import mimodb
from mimodb.coding.alist import format_alist
from mimodb.coding.decoder import propagate
from mimodb.coding.encoder import Encoder
from mimodb.coding.rules import Decoding
from mimodb.demod.registry import REGISTRY
from mimodb.worker.machine import origin

HERE = Path(__file__).parent
NOISE_VAR = 0.1
# Demodulator, transmit and receive antennas, modulation, our vectors, a peer's vectors, and the target ratio.
CASES = [
    ("maxlog", 4, 4, "4qam", 200_000, 20_000, 60),
    ("map", 4, 4, "4qam", 200_000, 20_000, 35),
    ("mmse", 4, 4, "4qam", 200_000, 200_000, 15),
    ("maxlog", 4, 4, "16qam", 20_000, 200, 300),
    ("map", 4, 4, "16qam", 4_000, 200, 25),
    ("kbest:k=16", 4, 4, "16qam", 50_000, 10_000, 5),
    ("ep", 4, 4, "16qam", 50_000, 10_000, 5),
    ("mmse", 32, 64, "16qam", 12_000, 4_000, 10),
    ("ep", 32, 64, "16qam", 4_000, 1_000, 10),
]
Answer = tuple[float, np.ndarray] | None  # seconds and output


class Peers:
    def __init__(self, sionna: str | None, folder: Path) -> None:
        self.folder, self.itpp_program = folder, folder / "peer_itpp"
        build = ["g++", "-O3", "-march=native", HERE / "peer_itpp.cpp", "-litpp", "-o", self.itpp_program]
        try:
            subprocess.run(build, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            print("IT++ is left out: it needs g++ and libitpp-dev.")
        self.sionna = Sionna(sionna, "peer_sionna.py", folder) if sionna else lambda *_, **__: None

    def itpp(self, data: np.ndarray, *arguments: Any) -> Answer:
        if not self.itpp_program.exists():
            return None
        data.tofile(file := self.folder / "data.bin")
        return float(subprocess.check_output([self.itpp_program, file, *map(str, arguments)])), np.fromfile(file)


def our_speed(name: str, modulation: str, y: np.ndarray, h: np.ndarray, noise_var: float = NOISE_VAR) -> float:
    mimodb.demodulate(name, y[:2], h[:2], noise_var, modulation)
    return len(y) / best_time(lambda: mimodb.demodulate(name, y, h, noise_var, modulation), 5 if len(y) > 1e4 else 2)


def show(work: str, ours: float, peers: dict[str, float], target: float) -> None:
    cells = [f"{peers[name]:>10,.0f}" if name in peers else f"{'':>10}" for name in ("Sionna", "IT++")]
    ratio = ours / max(peers.values(), default=np.nan)
    result = f"{ratio:7.1f}x {target:5}x  {verdict(ratio >= target)}" if peers else ""
    print(f"{work:26}{ours:>12,.0f} {' '.join(cells)} {result}", flush=True)


def demodulators(peers: Peers) -> None:
    for name, tx, rx, modulation, count, peer_count, target in CASES:
        y, h, points = transmissions(modulation, count, tx, rx, NOISE_VAR)
        ours, speeds = our_speed(name, modulation, y, h), {}
        y, h, bits = y[:peer_count], h[:peer_count], len(points).bit_length() - 1
        expected = mimodb.demodulate(name, y, h, NOISE_VAR, modulation).ravel()
        answers = {"Sionna": peers.sionna("demodulate", name, bits, NOISE_VAR, y=y, h=h)}
        if name in ("map", "maxlog"):
            packed = np.append(points, np.hstack([y, h.reshape(-1, 16)]))
            answers["IT++"] = peers.itpp(packed, name, len(points), NOISE_VAR)
        for peer, (seconds, llrs) in ((peer, answer) for peer, answer in answers.items() if answer):
            if name in ("kbest:k=16", "ep"):  # the column order and the last demapping step are each library's own
                require(np.mean((llrs.ravel() > 0) == (expected > 0)) > 0.97, f"{name} and {peer}")
            else:  # IT++ adds logarithms from a coarse table
                require(
                    np.allclose(llrs.ravel(), expected, 1e-3, 0.5 if peer == "IT++" else 0.01), f"{name} and {peer}"
                )
            speeds[peer] = peer_count / seconds
        show(f"{name}, {tx}x{rx} {modulation}", ours, speeds, target)
        if (name, modulation) == ("maxlog", "4qam"):
            names = [other for other, known in REGISTRY.items() if known.output != "bound"]
            speed, slowest = min((our_speed(other, modulation, y, h), other) for other in names)
            show(f"  slowest of all: {slowest}", speed, speeds, 1)


def ldpc(peers: Peers, length: int = 8000, frames: int = 512, ebn0_db: float = 1.6) -> None:
    rng = np.random.default_rng(0)
    matrix = regular_code(length, rng)
    encoder, mean = Encoder.of(matrix), 2 * 10 ** (ebn0_db / 10)
    words = encoder.encode(rng.integers(0, 2, (frames, encoder.dimension), np.uint8))
    llrs = (mean * (2.0 * words - 1) + np.sqrt(2 * mean) * rng.standard_normal(words.shape)).astype(np.float32)
    (alist := peers.folder / "code.alist").write_text(format_alist(matrix))

    def decode() -> np.ndarray:
        propagate(matrix, beliefs := np.negative(llrs, dtype=np.float32), Decoding(20))
        return beliefs < 0

    lost, speeds = (decode() != words).any(axis=1), {}
    ours, rates = frames / best_time(decode), [f"mimodb {lost.mean():.3f}"]
    answers = {
        "Sionna": peers.sionna("decode", 20, starts=matrix.starts, columns=matrix.columns, llrs=llrs),
        "IT++": peers.itpp(llrs.astype(float), "ldpc", alist, 20),
    }
    for peer, (seconds, decoded) in ((peer, answer) for peer, answer in answers.items() if answer):
        their_lost = ((decoded.reshape(words.shape) > 0) != words).any(axis=1)
        require(lost.mean() <= their_lost.mean() < 0.5, f"LDPC frame errors of {peer}")
        speeds[peer] = frames / seconds
        rates.append(f"{peer} {their_lost.mean():.3f}")
    show("LDPC frames", ours, speeds, 15)
    print(f"  FER at Eb/N0 = {ebn0_db} dB: {', '.join(rates)}")


def whole_job(peers: Peers, samples: int = 100_000) -> None:
    """Sionna takes minutes, in which the machine's speed drifts, so our time is a mean of runs before and after."""
    snrs, target = list(range(-10, 21)), peers.folder / "warm-up.sqlite"
    baseline_job(target)
    before = [baseline_job(peers.folder / f"before-{turn}.sqlite") for turn in range(3)]
    answer = peers.sionna("whole_job", BASELINES, snrs, samples)
    seconds = float(np.mean(before + [baseline_job(peers.folder / f"after-{turn}.sqlite") for turn in range(3)]))
    vectors, speeds = len(BASELINES) * len(snrs) * samples, {}
    if answer:
        with mimodb.open(target) as db:
            ours = db.sql("SELECT * FROM capacity_results").pivot(index="demodulator", columns="snr_db")
        require(np.allclose(ours.capacity_paper.loc[BASELINES], answer[1], atol=0.06), "the whole job's capacities")
        speeds["Sionna"] = vectors / answer[0]
    show(f"whole job ({seconds:.1f} s)", vectors / seconds, speeds, 25)


def large_searches() -> None:
    for name, modulation, size in [("maxlog", "64qam", 4), ("ml", "16qam", 8)]:
        y, h, _ = transmissions(modulation, 10_000, size, size, 0.01)
        seconds = len(y) / our_speed(name, modulation, y, h, 0.01)
        print(
            f"{name}, {size}x{size} {modulation}, 20 dB: 10^4 vectors in {seconds:.2f} s; 60 s {verdict(seconds < 60)}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sionna", metavar="PYTHON", help="the interpreter of an environment that has Sionna")
    parser.add_argument(
        "--kernels-only", action="store_true", help="leave out the whole job, which takes Sionna minutes"
    )
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print(f"One core of {origin().cpu}; at 10 dB; vectors or frames a second")
    print(f"{'':26}{'mimodb':>12} {'Sionna':>10} {'IT++':>10} {'ratio':>8} {'target':>6}")
    with tempfile.TemporaryDirectory() as folder:
        peers = Peers(arguments.sionna, Path(folder))
        demodulators(peers)
        ldpc(peers)
        if not arguments.kernels_only:
            whole_job(peers)
    large_searches()


if __name__ == "__main__":
    main()
