"""The iterative receiver beside Sionna's, on one core in one run: 4x4 16-QAM, an NR code of rate 1/2, and `mmse-pic`.

python benchmarks/iterative_peer.py --sionna /path/to/sionna-environment/bin/python
"""

import argparse
import os
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from common import Sionna, command, verdict

import mimodb

K, N, SNR_DB, PASSES, ITERATIONS = 2048, 4096, 10.5, 4, 10
OUR_FRAMES, THEIR_FRAMES = 16384, 256


def ours(target: Path, own_iterations: int) -> tuple[float, float]:
    """The BLER, and the frames a second from `enqueue` to the stored result."""
    flags = {"modulation": "16qam", "code": f"nr:k={K},n={N}", "demod": f"mmse-pic:iterations={own_iterations}"}
    counts = {"outer-iterations": PASSES, "iterations": ITERATIONS, "frames": OUR_FRAMES, "frame-errors": OUR_FRAMES}
    words = [f"--{key}={value}" for key, value in (flags | counts | {"snr": SNR_DB}).items()]
    seconds = command(target, "enqueue", "--kind=ber", *words) + command(target, "run", "--workers=1")
    with mimodb.open(target) as db:
        return db.sql("SELECT fer FROM ber_results").fer[0], OUR_FRAMES / seconds


def theirs(sionna: Sionna, own_iterations: int) -> tuple[float, float]:
    """The better of feeding back extrinsic and a-posteriori LLRs, and of two batch sizes."""
    link = K, N, SNR_DB, own_iterations, PASSES, ITERATIONS, THEIR_FRAMES
    runs = [sionna("iterative", *link, *variant) for variant in [(False, 16), (True, 64)]]
    return min(lost.mean() for _, lost in runs), THEIR_FRAMES / min(seconds for seconds, _ in runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sionna", metavar="PYTHON", required=True, help="the interpreter that has Sionna")
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        sionna = Sionna(arguments.sionna, "peer_sionna_nr.py", Path(folder))
        for count in (1, 3):
            (bler, speed), (their_bler, their_speed) = (
                ours(Path(folder) / f"{count}.sqlite", count),
                theirs(sionna, count),
            )
            doubt = 2 * np.sqrt(their_bler * (1 - their_bler) / THEIR_FRAMES)
            print(f"mmse-pic:iterations={count}: BLER {bler:.3f}, and {their_bler:.3f} in Sionna,", end=" ")
            print(
                f"{verdict(bler <= their_bler + doubt)}; {speed:.0f} frames a second, and {their_speed:.1f};", end=" "
            )
            print(f"{speed / their_speed:.0f} times, 20 {verdict(speed >= 20 * their_speed)}", flush=True)


if __name__ == "__main__":
    main()
