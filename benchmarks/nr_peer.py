"""5G NR beside Sionna: codewords, transport block sizes, block error rates, and speed on one core in one run.

python benchmarks/nr_peer.py --sionna /path/to/sionna-environment/bin/python
"""

import argparse
import os
import tempfile
from collections import Counter
from itertools import product
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from common import Sionna, command, require, verdict

import mimodb
from mimodb.coding.nr.crc import CRC16, CRC24A
from mimodb.coding.nr.graphs import graph_for
from mimodb.coding.nr.mcs import Mcs, schemes
from mimodb.coding.nr.names import transport_block

RNG = np.random.default_rng(0)
LINKS = {  # the MCS as table, index, PRBs and layers; the channel; the SNR; and the frames
    "awgn": ([1, 14, 6, 1], "awgn", 7.0, 1024),
    "tdl": ([1, 14, 6, 4], "tdl:profile=c,spread=300", 14.0, 1024),
}


def code_blocks(sionna: Sionna) -> None:
    """The largest and the smallest message of every lifting size, at a low and a high rate."""
    by_size: dict[tuple[int, int, float], list[int]] = {}
    for k, rate in product(range(12, 8449), (0.21, 0.34, 0.7, 0.92)):
        if k <= (graph := graph_for(k, k / int(k / rate))).most_bits:
            by_size.setdefault((graph.number, graph.lifting_size(k), rate), []).append(k)
    codes = {(k, int(k / rate)) for (*_, rate), own in by_size.items() for k in (own[0], own[-1])}
    for k, n in sorted(code for code in codes if code[0] <= 0.95 * code[1]):
        messages = RNG.integers(0, 2, (2, k))
        theirs = sionna("code_block", k, n, 0, messages=messages)[1]
        require(np.array_equal(mimodb.code(f"nr:k={k},n={n}").encode(messages, rv=range(4)), theirs), f"k={k}, n={n}")
    sizes = Counter(number for number, _ in {key[:2] for key in by_size})
    print(f"{len(codes)} code blocks are equal in all versions,", end=" ")
    print(f"with {sizes[1]} lifting sizes of graph 1 and {sizes[2]} of graph 2")


def interleaved_versions(sionna: Sionna) -> None:
    """Sionna's transport blocks have only version 0. So those of one code block are compared with its code block."""
    count = 0
    for index, prbs in product(range(2, 29), (1, 3, 8)):
        code = transport_block(f"mcs:index={index},prbs={prbs}")
        (_, block), *_ = code.groups
        if code.count == 1 and block.graph == graph_for(block.k, block.k / block.n) and 0.2 < block.rate < 0.94:
            messages = RNG.integers(0, 2, (2, code.k), np.uint8)
            with_crc = (CRC24A if code.k > 3824 else CRC16).attached(messages)
            theirs = sionna("code_block", block.k, block.n, code.mcs.bits_per_symbol, messages=with_crc)[1]
            require(np.array_equal(code.encode(messages, rv=range(4)), theirs), code.name)
            count += 1
    print(f"{count} transport blocks of one code block are equal in all versions")


def transport_blocks(sionna: Sionna) -> None:
    tables = [(table, index) for table in (1, 2, 3) for index in range(len(schemes(table)))]
    rows = [(*each, *rest) for each in tables for rest in product([*range(1, 26), 51, 106, 273, 275], (1, 2, 3, 4))]
    ours = [Mcs(table=table, index=index, prbs=prbs, layers=layers) for table, index, prbs, layers in rows]
    values = [(mcs.bits_per_symbol, float(mcs.target_rate), mcs.code_bits, mcs.transport_block_size) for mcs in ours]
    require(np.array_equal(values, sionna("sizes", schemes=rows)[1]), "transport block sizes")
    counts = Counter[str]()
    for i in RNG.choice(len(rows), 200, replace=False):
        code = mimodb.code(str(ours[i]))
        messages = RNG.integers(0, 2, (1, code.k))
        graph, theirs = sionna("transport_block", rows[i], messages=messages)
        if graph == graph_for(code.k, float(ours[i].target_rate)).number:
            require(np.array_equal(code.encode(messages), theirs), str(ours[i]))
            counts["are equal"] += 1
        else:  # the standard chooses the graph by the size and the target rate, Sionna by the code block
            counts["take another graph in Sionna" if graph else "are beyond Sionna"] += 1
    print(f"{len(rows)} sizes are equal; of the transport blocks, {', '.join(f'{n} {k}' for k, n in counts.items())}")


def our_point(target: Path, mcs: list[int], channel: str, snr_db: float, iterations: int, frames: int) -> float:
    """Returns the seconds from `enqueue` to the stored result."""
    table, index, prbs, layers = mcs
    flags = {"mcs-table": table, "mcs": index, "prbs": prbs, "tx": layers, "rx": layers, "channel": channel}
    flags |= {"demod": "mmse", "snr": snr_db, "iterations": iterations, "frames": frames, "frame-errors": frames}
    words = [f"--{key}={value}" for key, value in flags.items()]
    return command(target, "enqueue", "--kind=ber", *words) + command(target, "run", "--workers=1")


def error_rates(sionna: Sionna, folder: Path) -> None:
    """A layered iteration does about as much as two flooding ones."""
    for name, (mcs, channel, snr_db, frames) in LINKS.items():
        for iterations in (10, 20):
            our_point(folder / f"{name}.sqlite", mcs, channel, snr_db, iterations, frames)
        with mimodb.open(folder / f"{name}.sqlite") as db:
            ours = db.sql("SELECT iterations, fer FROM ber_results").set_index("iterations").fer
        theirs = {count: sionna("bler", mcs, name, snr_db, count, frames, 16)[1].mean() for count in (20, 40)}
        print(f"BLER on {name}: layered {ours[10]:.3f} after 10 and {ours[20]:.3f} after 20 iterations;", end=" ")
        print(f"Sionna {theirs[20]:.3f} after 20 and {theirs[40]:.3f} after 40", flush=True)
        doubt = 3 * np.sqrt(2 * theirs[40] * (1 - theirs[40]) / frames)
        require(ours[20] <= theirs[20] + doubt and abs(ours[20] - theirs[40]) <= doubt, f"the BLER on {name}")


def speed(sionna: Sionna, folder: Path, frames: int = 4096) -> None:
    mcs, snr_db = [1, 14, 24, 4], 13.5
    ours = frames / our_point(folder / "speed.sqlite", mcs, LINKS["tdl"][1], snr_db, 20, frames)
    theirs = max(32 / sionna("bler", mcs, "tdl", snr_db, 20, 32, batch)[0] for batch in (1, 4, 16))
    print(f"MCS 14 on 4x4 TDL-C, 24 PRBs: {ours:.0f} blocks a second, and {theirs:.2f} in Sionna;", end=" ")
    print(f"{ours / theirs:.0f} times, 25 {verdict(ours >= 25 * theirs)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sionna", metavar="PYTHON", required=True, help="the interpreter that has Sionna")
    parser.add_argument("--only", choices=["codes", "links"])
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        sionna = Sionna(arguments.sionna, "peer_sionna_nr.py", Path(folder))
        if arguments.only != "links":
            code_blocks(sionna)
            interleaved_versions(sionna)
            transport_blocks(sionna)
        if arguments.only != "codes":
            error_rates(sionna, Path(folder))
            speed(sionna, Path(folder))


if __name__ == "__main__":
    main()
