"""What `compare` saves, and how well `enqueue` foresees the CPU time.

python benchmarks/planning.py [compare] [cost]
"""

import os
import sys
import tempfile
import warnings
from math import ceil
from typing import Any
from unittest.mock import patch

from common import command, verdict

import mimodb
from mimodb.demod.registry import REGISTRY
from mimodb.planning import stopwatch
from mimodb.simulation import trials
from mimodb.worker.trials import Runner

QUESTION = {"modulation": "16qam", "demod": "ep,kbest"}
RATE, PRECISION, COST_FACTOR = 12, 0.05, 3
CORRELATED = "kronecker:tx=0.9,rx=0.9"
CODE = "ldpc:rate=1/2,length=4000"

COSTS: list[dict[str, Any]] = [
    *({"demod": name, "snr": "-10:10:20", "samples": 50_000 if "sdr" in name else 400_000} for name in REGISTRY),
    *(
        {"demod": name, "modulation": "16qam", "snr": [0, 20], "samples": 20_000}
        for name in ("map", "linf", "lsd:size=64")
    ),
    *(
        {"demod": name, "tx": 16, "rx": 128, "modulation": "64qam", "snr": [0, 9], "samples": 5000}
        for name in ("mmse", "ep")
    ),
    {"demod": "maxlog", "modulation": "64qam", "snr": [0, 13], "samples": 5000},
    {"demod": "maxlog", "modulation": "64qam", "channel": CORRELATED, "snr": 25, "samples": 5000},
    {"demod": "ml", "tx": 8, "rx": 8, "modulation": "16qam", "snr": "0:5:20", "samples": 5000},
    {"demod": "ml", "tx": 6, "rx": 6, "modulation": "16qam", "channel": CORRELATED, "snr": [5, 20], "samples": 5000},
    {"demod": "lsd", "tx": 8, "rx": 8, "modulation": "16qam", "snr": [0, 6], "samples": 5000},
    {"demod": "mmse", "kind": "outage", "snr": "0:4:16", "epsilon": 0.01},
    {"demod": "map", "kind": "outage", "snr": "0:4:8", "rate": 4, "blocks": 4000},
    {"demod": "zf", "kind": "outage", "tx": 8, "rx": 32, "snr": 0, "epsilon": 0.1, "blocks": 1000},
    {"demod": "mmse", "kind": "ber", "code": CODE, "snr": "3:0.5:6", "frames": 1000},
]


def compare() -> None:
    flags = ["compare", *(f"--{key}={value}" for key, value in QUESTION.items()), "--rate", RATE]
    command("warm.sqlite", *flags)
    seconds, again = command("timed.sqlite", *flags), command("timed.sqlite", *flags)
    print(f"The first question: {seconds:.1f} s, below 30 {verdict(seconds < 30)}; asked again, {again:.1f} s")
    tried, run = [], Runner.__call__

    def counting(runner: Runner, trial: Any, *arguments: Any, **options: Any) -> Any:
        tried.append(arguments[3] if trial in (trials.ergodic_rate, trials.demodulation_seconds) else 0)
        return run(runner, trial, *arguments, **options)

    with mimodb.open("counted.sqlite") as db, patch.object(Runner, "__call__", counting):
        db.compare(RATE, precision=PRECISION, modulation="16qam", demod=QUESTION["demod"])
        spent = db.sql("SELECT sum(vectors) AS n FROM tallies").n[0] + sum(tried)
    with mimodb.open("grid.sqlite") as db:
        db.enqueue(modulation="16qam", demod=QUESTION["demod"], samples=1)
        low, high = db.sql("SELECT min(snr_db), max(snr_db) FROM points").iloc[0]
        db.enqueue(modulation="16qam", demod=QUESTION["demod"], samples=1, snr=f"{low}:1:{high}")
        db.run()
        blocks = ceil((1.96 * db.rank(RATE).stderr_db.max() / PRECISION) ** 2)
        grid = blocks * db.sql("SELECT sum(vectors) AS n FROM tallies").n[0]
    saving = grid / spent
    print(f"  {spent:,} vectors with its trials; a 1 dB grid takes {saving:.1f} times that, {verdict(saving > 10)}")


def cost() -> None:
    ratios = []
    for number, case in enumerate(COSTS):
        stopwatch._builtin_timings.clear()
        with mimodb.open(f"cost-{number}.sqlite") as db:
            foreseen = db.enqueue(**case).cpu_seconds
            db.run()
            taken = db.sql("SELECT sum(cpu_seconds) AS seconds FROM tallies").seconds[0]
        ratios.append(foreseen / taken)
        print(f"{ratios[-1]:6.2f}{foreseen:9.2f} s for{taken:7.2f} s  {case}", flush=True)
    is_met = all(1 / COST_FACTOR < ratio < COST_FACTOR for ratio in ratios)
    print(f"Foreseen over taken: {min(ratios):.2f} to {max(ratios):.2f}, within {COST_FACTOR} {verdict(is_met)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", mimodb.MimodbWarning)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in sys.argv[1:] or ["compare", "cost"]:
            {"compare": compare, "cost": cost}[part]()
