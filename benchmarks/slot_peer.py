"""Compare NR slots with Sionna's PUSCH on one core, and measure the time and the memory that slots need.

python benchmarks/slot_peer.py --sionna /path/to/sionna-environment/bin/python
python benchmarks/slot_peer.py --only compare memory
"""

import argparse
import os
import tempfile
from itertools import product
from pathlib import Path
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from common import Sionna, measure, require, verdict
from scipy.stats import norm

import mimodb
from mimodb.coding.nr.mcs import Mcs, schemes

TARGET_BLER = 0.1
LAYERED_ITERATIONS = 20
FLOODING_ITERATIONS = 40  # A layered iteration does about as much as two flooding iterations.


class Pusch(NamedTuple):
    """A link with an MCS of table 1, on a TDL channel whose largest Doppler shift is given in Hz."""

    layers: int
    rx: int
    mcs: int
    prbs: int
    profile: str
    doppler: int
    dmrs: int = 2

    def __str__(self) -> str:
        return f"MCS {self.mcs}, {self.layers}x{self.rx}, {self.prbs} PRBs, TDL{self.profile.upper()}-{self.doppler}"


# Eight receive antennas make the BLER curves steep. The two SNRs in dB lie on both sides of the target BLER.
BLER_LINKS = {
    Pusch(layers=1, rx=8, mcs=14, prbs=2, profile="c300", doppler=300): (1.7, 2.7),
    Pusch(layers=2, rx=8, mcs=14, prbs=2, profile="c300", doppler=300): (4.6, 5.6),
}


def our_point(target: Path, link: Pusch, snr_db: float, slots: int, seed: int) -> tuple[float, int, float]:
    """Return the BLER, the number of simulated slots, and the CPU seconds from `enqueue` to the stored result."""
    request = (
        f"enqueue --kind ber --mcs {link.mcs} --tx {link.layers} --rx {link.rx} --prbs {link.prbs} --dmrs {link.dmrs} "
        f"--channel tdl:profile={link.profile},doppler={link.doppler} --estimator ls --demod mmse --no-correction "
        f"--iterations {LAYERED_ITERATIONS} --snr={snr_db} --frames {slots} --frame-errors {slots} --seed {seed}"
    )
    seconds = measure(target, request).cpu_seconds + measure(target, "run --workers 1").cpu_seconds
    with mimodb.open(target) as db:
        row = db.sql("SELECT fer, frames FROM ber_results").iloc[0]
    return float(row.fer), int(row.frames), seconds


def sizes(sionna: Sionna) -> None:
    """Check the entries of MCS table 4, and the transport block sizes of slots with DMRS."""
    theirs = sionna("mcs_table", 4)[1]
    entries = [Mcs(index=index, table=4) for index in range(len(schemes(4)))]
    ours = [(mcs.bits_per_symbol, float(1024 * mcs.target_rate)) for mcs in entries]
    require(np.array_equal(ours, theirs), "MCS table 4")
    print(f"All {len(ours)} entries of MCS table 4 are equal: met")

    indices = [(table, index) for table in (1, 2) for index in range(len(schemes(table)))]
    shapes = list(product((1, 5, 24, 273), (1, 2, 4), (1, 2, 3, 4)))
    rows = [(*scheme, *shape) for scheme in indices for shape in shapes]
    for row, their_sizes in zip(rows, sionna("sizes", allocations=rows)[1].tolist(), strict=True):
        table, index, prbs, layers, dmrs = row
        mcs = Mcs(table=table, index=index, prbs=prbs, layers=layers, dmrs=dmrs)
        our_sizes = [mcs.code_bits, mcs.transport_block_size]
        require(our_sizes == their_sizes, f"{mcs} has the sizes {our_sizes}, and {their_sizes} in Sionna")
    print(f"All {len(rows)} transport block sizes with 1 to 4 DMRS symbols are equal: met")


def required_snr(snrs_db: tuple[float, float], blers: np.ndarray, slots: np.ndarray | int) -> tuple[float, float]:
    """Return the SNR in dB for the target BLER and its standard error, from two independent points of a curve.

    The BLER is interpolated linearly on the probit scale, and the delta method gives the error.
    """
    require(1 > blers[0] > TARGET_BLER > blers[1] > 0, f"the BLERs {blers} do not enclose {TARGET_BLER}")
    probits = norm.ppf(blers)
    probit_errors = np.sqrt(blers * (1 - blers) / slots) / norm.pdf(probits)
    fraction = (probits[0] - norm.ppf(TARGET_BLER)) / (probits[0] - probits[1])
    weights = np.array([1 - fraction, fraction])
    db_per_probit = (snrs_db[1] - snrs_db[0]) / (probits[0] - probits[1])
    return float(weights @ snrs_db), float(db_per_probit * np.linalg.norm(weights * probit_errors))


def error_rates(sionna: Sionna, folder: Path, our_slots: int = 8192, their_slots: int = 1280) -> None:
    """Compare the SNRs for the target BLER. Every point has a different seed, so that its error is independent."""
    for number, (link, snrs_db) in enumerate(BLER_LINKS.items()):
        our_points, their_blers = [], []
        for seed, snr_db in enumerate(snrs_db, start=2 * number + 1):
            our_points.append(our_point(folder / f"bler{seed}.sqlite", link, snr_db, our_slots, seed))
            lost = sionna("block_errors", link._asdict(), snr_db, FLOODING_ITERATIONS, their_slots, 32, seed)[1]
            their_blers.append(lost.mean())
            print(f"{link}, {snr_db} dB: BLER {our_points[-1][0]:.4f}, and {lost.mean():.4f} in Sionna")
        our_blers, simulated_slots, _ = np.transpose(our_points)
        ours, our_error = required_snr(snrs_db, our_blers, simulated_slots)
        theirs, their_error = required_snr(snrs_db, np.array(their_blers), their_slots)
        print(
            f"{link}: BLER {TARGET_BLER} at {ours:.2f} ± {our_error:.2f} dB, and {theirs:.2f} ± {their_error:.2f} dB "
            f"in Sionna; difference {ours - theirs:+.2f} ± {np.hypot(our_error, their_error):.2f} dB, "
            f"within 0.2 dB {verdict(abs(ours - theirs) <= 0.2)}"
        )


def speed(sionna: Sionna, folder: Path) -> None:
    """Compare the slots per CPU second near the target BLER. Sionna's fastest batch size counts."""
    link = Pusch(layers=1, rx=2, mcs=20, prbs=24, profile="a30", doppler=10)
    snr_db = 15.0

    def their_speed(iterations: int, batch: int) -> float:
        seconds, lost = sionna("block_errors", link._asdict(), snr_db, iterations, max(batch, 8), batch, 1)
        return len(lost) / seconds

    their_speed(1, 1)  # The first call warms Sionna up.
    bler, slots, seconds = our_point(folder / "speed.sqlite", link, snr_db, 4096, 1)
    ours = slots / seconds
    by_batch = {batch: their_speed(FLOODING_ITERATIONS, batch) for batch in (1, 2, 4, 8, 16)}
    best_batch = max(by_batch, key=by_batch.__getitem__)
    print(f"{link}, {snr_db} dB, BLER {bler:.3f}: {ours:.0f} slots per CPU second")
    print("Sionna, by batch size:", ", ".join(f"{rate:.2f} at {batch}" for batch, rate in by_batch.items()))
    theirs = by_batch[best_batch]
    print(f"With {FLOODING_ITERATIONS} iterations: {ours / theirs:.0f} times, 40 {verdict(ours >= 40 * theirs)}")
    theirs = their_speed(20, best_batch)
    print(f"With Sionna's default of 20 iterations: {theirs:.2f} slots per CPU second, {ours / theirs:.0f} times")


def comparison_time(folder: Path) -> None:
    """Time a comparison of four receivers on a new database."""
    usage = measure(
        folder / "compare.sqlite",
        "compare --tx 2 --rx 4 --modulation 16qam --channel tdl:profile=c300,doppler=100 --dmrs 2 "
        "--estimator ls,lmmse --demod mmse,maxlog --rate 4 --workers 1",
    )
    print(
        f"compare: {usage.cpu_seconds:.1f} CPU seconds ({usage.seconds:.1f} s elapsed), "
        f"under 30 s {verdict(usage.cpu_seconds < 30)}"
    )


def memory(folder: Path) -> None:
    """Measure the peak memory for one block of work of each kind, on a wide band with interference.

    The coded block comes with the 20 blocks of the kind capacity that its LLR correction needs.
    """
    link = "--tx 4 --rx 8 --channel tdl:profile=c300,doppler=100 --prbs 273 --dmrs 4 --inr 10 --interferers 2"
    budgets = {
        "capacity": "--samples 1",
        "outage": "--samples 64 --blocks 100 --epsilon 0.1",
        "ber": "--mcs 20 --frames 1",
    }
    for kind, budget in budgets.items():
        target = folder / f"{kind}.sqlite"
        measure(target, f"enqueue --kind {kind} {link} --demod mmse --snr 20 {budget}")
        usage = measure(target, "run --workers 1")
        print(
            f"{kind} on 4x8 with 273 PRBs: {usage.megabytes:.0f} MB in {usage.cpu_seconds:.0f} CPU seconds, "
            f"under 1 GB {verdict(usage.megabytes < 1000)}"
        )


def main() -> None:
    parts = ["sizes", "bler", "speed", "compare", "memory"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sionna", metavar="PYTHON", help="the interpreter that has Sionna")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    needs_sionna = bool({"sizes", "bler", "speed"} & set(arguments.only))
    if needs_sionna and not arguments.sionna:
        parser.error("sizes, bler and speed need --sionna")
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if needs_sionna:
            sionna = Sionna(arguments.sionna, "peer_sionna_slot.py", folder)
            if "sizes" in arguments.only:
                sizes(sionna)
            if "bler" in arguments.only:
                error_rates(sionna, folder)
            if "speed" in arguments.only:
                speed(sionna, folder)
        if "compare" in arguments.only:
            comparison_time(folder)
        if "memory" in arguments.only:
            memory(folder)


if __name__ == "__main__":
    main()
