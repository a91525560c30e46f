"""How the file readers scale: a file ten times the size should take no more than ten times as long.

python benchmarks/readers.py
"""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
from common import best_time, command_line, verdict
from scipy.io import savemat
from scipy.sparse import csr_array, save_npz

import mimodb
from mimodb.coding.alist import format_alist
from mimodb.coding.matrix import ParityCheck

RNG = np.random.default_rng(0)
LINK = {"demod": "mmse", "snr": 0, "samples": 1}


def channels(count: int) -> np.ndarray:
    return RNG.standard_normal((count, 4, 8), np.float32).view(np.complex64)


def save_hdf5(path: Path, h: np.ndarray) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("run/H", data=h, chunks=True)


def save_octave(path: Path, h: np.ndarray) -> None:
    with path.open("w") as file:
        file.write(f"# name: H\n# type: complex matrix\n# ndims: 3\n 4 4 {len(h)}\n")
        np.savetxt(file, h.reshape(-1, 1).view(np.float32), " (%.8g,%.8g)")


def dump(count: int) -> np.ndarray:
    bits = RNG.integers(0, 2, count)
    return np.c_[bits, np.round(20 * RNG.normal(2.0 * bits - 1))]


def staircase(length: int) -> ParityCheck:
    checks = np.arange(length // 2)
    rows = np.concatenate([(checks * step + step) % len(checks) for step in (1, 7, 13)] + [checks, checks[1:]])
    columns = np.concatenate([checks] * 3 + [len(checks) + checks, len(checks) + checks[:-1]])
    rows, columns = np.unique([rows, columns], axis=1)
    return ParityCheck.from_edges(rows, columns, len(checks), length)


def save_sparse(path: Path, matrix: ParityCheck) -> None:
    save_npz(path, csr_array((np.ones(len(matrix.columns)), matrix.columns, matrix.starts)))


def read_channels(db: mimodb.Database, path: Path) -> None:
    db.enqueue(channel=f"file:{path}", **LINK)


def read_dump(db: mimodb.Database, path: Path) -> None:
    db.import_llrs(path, "x", snr=0)


def read_code(db: mimodb.Database, path: Path) -> None:
    db.enqueue(kind="ber", code=f"file:{path}", demod="mmse", snr=0, frames=1)


Reader = Callable[[mimodb.Database, Path], None]
CASES: dict[str, tuple[Callable[[Path, int], object], Reader, int]] = {
    "channels.npy": (lambda path, n: np.save(path, channels(n)), read_channels, 100_000),
    "channels.h5": (lambda path, n: save_hdf5(path, channels(n)), read_channels, 100_000),
    "cells.mat": (lambda path, n: savemat(path, {"u": np.array([{"H": h} for h in channels(n)])}), read_channels, 2000),
    "octave.mat": (lambda path, n: save_octave(path, channels(n)), read_channels, 10_000),
    "dump.csv.gz": (lambda path, n: np.savetxt(path, dump(n), "%d", ","), read_dump, 400_000),
    "dump.npz": (lambda path, n: np.savez(path, *dump(n).T), read_dump, 1_000_000),
    "code.alist": (lambda path, n: path.write_text(format_alist(staircase(n))), read_code, 16_000),
    "code.npz": (lambda path, n: save_sparse(path, staircase(n)), read_code, 16_000),
}


def seconds(read: Reader, path: Path) -> float:
    def once() -> None:
        with tempfile.TemporaryDirectory() as folder, mimodb.open(Path(folder, "db.sqlite")) as db:
            read(db, path)

    return best_time(once)


def peak_megabytes(folder: Path, gigabytes: int) -> float:
    """Of `enqueue` with a file of this size."""
    part, path = channels(1 << 19), folder / "large.npy"
    with path.open("wb") as file:
        header = {"descr": part.dtype.str, "fortran_order": False, "shape": (gigabytes << 23, 4, 4)}
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(16 * gigabytes):
            part.tofile(file)
    line = command_line(folder / f"{gigabytes}.sqlite", "enqueue", f"--channel=file:{path}", "--demod=mmse", "--snr=0")
    measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, capture_output=True); "
    measure += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    return int(subprocess.check_output([sys.executable, "-c", measure, *line])) / 1024


def main() -> None:
    warnings.simplefilter("ignore", mimodb.MimodbWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name, (write, read, count) in CASES.items():
            times = []
            for size in (count, 10 * count):
                write(path := Path(folder, name), size)
                times.append(seconds(read, path))
            ratio = times[1] / times[0]
            print(
                f"{name:14}{count:>10,} {times[0]:6.2f} s, and {ratio:.1f} times that; 10 {verdict(ratio <= 10)}",
                flush=True,
            )
        for gigabytes in (1, 4):
            print(f"{gigabytes} GB of channels: {peak_megabytes(Path(folder), gigabytes):.0f} MB of memory")


if __name__ == "__main__":
    main()
