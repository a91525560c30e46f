"""The queue, the commands and the workers' memory, each against its target.

    python benchmarks/service.py

It needs the `test` extra, from which it starts its own PostgreSQL, and an otherwise idle machine.
"""

import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil
from common import BASELINES, SWEEP, best_time, command, command_line, verdict

import mimodb
from mimodb.measure.paired_errors import ERGODIC, GROUPS, PairedErrors
from mimodb.spec.records import Block
from mimodb.store import estimates
from mimodb.store.connection import Store
from mimodb.store.queue import Queue, WorkerInfo
from mimodb.store.statements import chunks
from mimodb.worker.machine import origin

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from postgres_server import PostgresServer

DETECTORS = ["lsd", "kbest", "flip", "linf", "sdr", "ep"]  # about twenty times the baselines' work a block


def show(what: str, value: float, unit: str, below: float | None = None, above: float | None = None) -> None:
    target = (
        f"< {below:g} {verdict(value < below)}" if below else f"> {above:g} {verdict(value > above)}" if above else ""
    )
    print(f"{what:62}{value:10,.2f} {unit:9}{target}", flush=True)


def watched(target: str, *words: Any) -> tuple[float, float]:
    """A command's seconds, and the most megabytes that any one of its processes held."""
    start, most = time.perf_counter(), 0
    process = psutil.Popen(command_line(target, *words), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            most = max(most, *(each.memory_info().rss for each in (process, *process.children())))
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{words} failed")
    return time.perf_counter() - start, most / 2**20


def commands() -> None:
    with patch.dict(os.environ, NUMBA_CACHE_DIR="kernels"):
        show("study quick, with compilation", command("cold.sqlite", "study", "quick"), "s", 90)
    command("warm.sqlite", "study", "quick")
    show("study quick, on a new database", command("quick.sqlite", "study", "quick"), "s", 20)
    for word, limit in [("--help", 0.5), ("status", 1)]:
        show(word, min(command("quick.sqlite", word) for _ in range(3)), "s", limit)


def scaling() -> None:
    runs = {}
    for samples, workers in [(200_000, 1), (2_000_000, 1), (2_000_000, 2)]:
        command(target := f"scaling-{samples}-{workers}.sqlite", "enqueue", *SWEEP, "--samples", samples)
        runs[samples, workers] = watched(target, "run", "--workers", workers)
    small, large, parallel = runs.values()
    show("two workers against one, baselines", large[0] / parallel[0], "x", above=1.8)
    show("ten times the samples: time", large[0] / small[0], "x", 10.5)
    show("ten times the samples: memory", large[1] / small[1], "x")
    show("a worker's memory", large[1], "MB", 500)


def scaling_with_detectors() -> None:
    seconds = []
    for workers in (1, 2):
        with mimodb.open(target := f"detectors-{workers}.sqlite") as db:
            db.enqueue(demod=DETECTORS, snr="-10:1:20")
        seconds.append(command(target, "run", "--workers", workers))
    show("two workers against one, detectors", seconds[0] / seconds[1], "x", above=1.8)


def queue_share(target: str, name: str, demod: list[str] = BASELINES, samples: int = 1_000_000) -> None:
    """Counts all the time inside the queue's methods, although most of it overlaps with computing."""
    spent = []

    def timed(method: Any) -> Any:
        def run(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = method(*arguments)
            spent.append(time.perf_counter() - start)
            return result

        return run

    methods = {key: timed(getattr(Queue, key)) for key in ("claim", "commit", "heartbeat", "is_drained")}
    with mimodb.open(target) as db, patch.multiple(Queue, **methods):
        db.enqueue(demod=demod, snr="-10:1:20", samples=samples)
        seconds = db.run(1).seconds
    show(f"{name}: the queue's share of a worker's time", 100 * sum(spent) / seconds, "%", 5)


def queue_of(store: Store) -> Queue:
    return Queue(store, WorkerInfo(str(os.getpid()), "benchmark", "", 0), 600)


def claim_times(target: str, name: str) -> None:
    with mimodb.open(target) as db:
        queue, medians = queue_of(db._store), []
        for samples in (100, 1000):  # blocks a point
            db.enqueue(demod="map", snr="0:0.1:9.9", samples=samples * 25_000)
            medians.append(statistics.median(best_time(partial(queue.claim, lambda _: True), 1) for _ in range(100)))
            queue.hand_back()
    show(f"{name}: a claim among 10^4 tasks", 1e3 * medians[0], "ms")
    show(f"{name}: the same among 10^5", medians[1] / medians[0], "x", 1.5)


def _commit_for(target: str, seconds: float) -> int:
    with mimodb.open(target) as db:
        queue, block, batches = queue_of(db._store), Block(os.urandom(6000), 25_000), 0
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and (tasks := queue.claim(lambda _: True)):
            queue.commit([(task, block) for task in tasks], origin())
            batches += 1
    return batches


def commit_rate(server: PostgresServer, seconds: float = 5, clients: int = 2) -> None:
    """Workers that compute nothing claim and commit batches as fast as the database takes them."""
    for what, link in [("cheap", {"demod": BASELINES}), ("costly", {"demod": "map", "modulation": "16qam"})]:
        with mimodb.open(target := server.create(what)) as db:
            db.enqueue(snr="-10:1:20", samples=10**7, **link)
            with multiprocessing.get_context("spawn").Pool(clients) as pool:
                batches = sum(pool.starmap(_commit_for, [(target, seconds)] * clients))
            show(f"PostgreSQL: batches of {what} blocks", batches / seconds, "a second")
            show("  which hold", db.status().done[0] / seconds, "blocks/s")


def large_rank() -> None:
    """The estimates are made up; only their number matters."""
    with mimodb.open("large.sqlite") as db:
        db.enqueue(demod=BASELINES, rx=range(4, 129), pilots=[0, 5, 6, 7], snr="-10:1:18", samples=1)
        with db._store.writing() as connection:
            connection.exec_driver_sql("UPDATE points SET revision = 1")
        for ids in chunks(estimates.stale_points(db._store, ["capacity"])):
            points = estimates.stale_details(db._store, ids)
            rates = [8 / (1 + 10 ** (0.3 - each.point.snr_db / 10)) for each in points]
            sketches = {"sketches": [{"epsilon": ERGODIC, "data": PairedErrors(np.full(GROUPS, 6e-4), 0.0).to_bytes()}]}
            rows = [
                sketches | {"capacity_estimates": [{"samples": 1, "capacity": rate, "stderr": 0.01}]} for rate in rates
            ]
            estimates.save(db._store, list(zip(points, rows, strict=True)))
    show("rank, all of 101,500 points", min(command("large.sqlite", "rank", "--rate", 4) for _ in range(3)), "s", 2)


def outage_point() -> None:
    flags = ["--kind", "outage", "--blocks", "100000", "--rate", "2", "--rate", "6", "--epsilon", "0.01", "--snr", "8"]
    command("outage.sqlite", "enqueue", *SWEEP[:-1], *flags)
    show(
        "outage: seven demodulators, 10^5 blocks, two workers", command("outage.sqlite", "run", "--workers", 2), "s", 60
    )
    with mimodb.open("outage.sqlite") as db:
        show(
            "  10^10 over the vectors of a point",
            1e10 / db.sql("SELECT * FROM outage_results").vectors.max(),
            "x",
            above=100,
        )


def large_import(rows: int = 10**7) -> None:
    rng = np.random.default_rng(0)
    with Path("llrs.csv").open("w") as file:
        file.write("bit,llr\n")
        for bits in rng.integers(0, 2, (100, rows // 100)):
            file.writelines(map("{},{:.4f}\n".format, bits.tolist(), rng.normal(4 * bits - 2, 2).tolist()))
    seconds, megabytes = watched("import.sqlite", "import-llrs", "llrs.csv", "--name", "dump", "--snr", 0)
    show(f"importing 10^7 rows ({seconds:.0f} s)", megabytes, "MB", 500)


def main() -> None:
    warnings.simplefilter("ignore", mimodb.MimodbWarning)
    print(f"{os.cpu_count()} cores of {origin().cpu}")
    with tempfile.TemporaryDirectory() as folder, PostgresServer() as server:
        os.chdir(folder)
        commands()
        scaling()
        scaling_with_detectors()
        queue_share(server.create("detectors"), "PostgreSQL, detectors", DETECTORS, 25_000)
        for measure in (queue_share, claim_times):
            measure(f"{measure.__name__}.sqlite", "SQLite")
            measure(server.create(measure.__name__), "PostgreSQL")
        commit_rate(server)
        large_rank()
        outage_point()
        large_import()


if __name__ == "__main__":
    main()
