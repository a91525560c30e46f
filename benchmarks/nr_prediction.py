"""Predicted against simulated SNRs for BLER 0.1, on links and demodulators that the prediction was not fitted to.

    python benchmarks/nr_prediction.py prediction.sqlite [--gaps]

It prints a table of the SNRs, and one of the gaps between demodulators. It goes on from what the database holds.
With `--gaps` it uses smaller links with more demodulators, which the error of a gap was not fitted to.
"""

import sys
import warnings
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from common import verdict

import mimodb
from mimodb.analysis.nr.case import Target
from mimodb.analysis.nr.gaps import ReceiverSnr, predicted_gap
from mimodb.analysis.nr.mcs_table import McsTable, bler_curves
from mimodb.analysis.results.dataset import Dataset
from mimodb.analysis.results.inversion import Z
from mimodb.demod.registry import parse
from mimodb.store.connection import Store
from mimodb.store.location import Location

BLER = 0.1
ALLOWED = {"soft": 0.25, "hard": 0.5}
FAST, BLOCK = {"fading": "fast"}, {"fading": "block"}
CASES = {
    "2x4 Rayleigh, 24 PRBs": FAST | {"tx": 2, "demod": "maxlog,sic", "mcs": [3, 14, 26]},
    "2x2 Kronecker (0.5, 0.7), 8 PRBs": FAST
    | {"tx": 2, "rx": 2, "channel": "kronecker:tx=0.5,rx=0.7", "prbs": 8}
    | {"demod": "lsd:size=8,lr-mmse-hard", "mcs": [6, 18, 28]},
    "3x4 Rice (k = 2), 6 pilots, 12 PRBs": FAST
    | {"tx": 3, "channel": "rice:k=2", "pilots": 6, "prbs": 12, "demod": "softic,zf-hard", "mcs": [1, 11, 24]},
    "4x8 Rayleigh, table 2, 4 PRBs": FAST
    | {"rx": 8, "mcs_table": 2, "prbs": 4, "demod": "mmse-pic,ml", "mcs": [8, 21, 27]},
    "1x2 Rayleigh, table 3, 50 PRBs, min-sum": FAST
    | {"tx": 1, "rx": 2, "mcs_table": 3, "prbs": 50, "decoder": "min-sum", "demod": "maxlog,ml", "mcs": [0, 10, 20]},
    "2x4 TDL-A30, medium correlation, 12 PRBs": BLOCK
    | {"tx": 2, "channel": "tdl:profile=a30,correlation=medium", "prbs": 12, "demod": "maxlog,sic", "mcs": [5, 15]},
    "2x2 TDL-B100, 106 PRBs": BLOCK
    | {"tx": 2, "rx": 2, "channel": "tdl:profile=b100", "prbs": 106, "demod": "softic,ml", "mcs": [8, 20]},
    "1x2 TDL-D 300 ns, 4 pilots, 24 PRBs": BLOCK
    | {"tx": 1, "rx": 2, "channel": "tdl:profile=d,spread=300", "pilots": 4, "demod": "maxlog,ml", "mcs": [3, 26]},
    "3x4 Rayleigh, 4 PRBs": BLOCK | {"tx": 3, "prbs": 4, "demod": "lsd:size=8,zf-hard", "mcs": [6, 11, 24]},
}
PRECISE = FAST | {"precision": 0.05}
GAP_CASES = {
    "2x4 Kronecker (0.5, 0.7), 2 PRBs": PRECISE
    | {"tx": 2, "channel": "kronecker:tx=0.5,rx=0.7", "prbs": 2}
    | {"demod": "maxlog,mmse,softic,lsd:size=8,ml,lr-mmse-hard", "mcs": [4, 14, 22]},
    "3x4 Rice (k = 2), 6 pilots, 4 PRBs": PRECISE
    | {"tx": 3, "channel": "rice:k=2", "pilots": 6, "prbs": 4}
    | {"demod": "maxlog,mmse,zf,softic,zf-hard", "mcs": [1, 11]},
    "2x4 Rayleigh, table 2, 8 PRBs, min-sum": PRECISE
    | {"tx": 2, "mcs_table": 2, "prbs": 8, "decoder": "min-sum", "demod": "maxlog,mmse,zf,ml", "mcs": [3, 12, 24]},
    "2x2 TDL-C 1000 ns, 2 PRBs": BLOCK
    | {"tx": 2, "rx": 2, "channel": "tdl:profile=c,spread=1000", "prbs": 2}
    | {"demod": "maxlog,mmse,softic,ml", "mcs": [4, 14]},
    "4x4 Rayleigh, 1 PRB": BLOCK | {"prbs": 1, "demod": "maxlog,mmse,ep,sic", "mcs": [2, 8]},
}


def gap_errors(path: str) -> Iterator[dict[str, Any]]:
    """Yield the predicted less the simulated gap, for every pair of demodulators that a database has both gaps for.

    Predictions that are too uncertain to be used are left out. Those that a check by decoding would refute are not.
    """
    store = Store(Location.of(path))
    dataset = Dataset(store)
    curves = bler_curves(dataset)
    table = McsTable(dataset, Target(BLER), curves)
    usable = [
        (case, prediction, crossing, prediction.required_snr.series.spec.output)
        for case, curve in curves.items()
        if case != case.reference and (crossing := curve.crossing(BLER)) and (prediction := table.prediction(case))
        if prediction.required_snr and prediction.snr.is_known and not prediction.is_too_uncertain
    ]
    for cases, predictions, crossings, outputs in (zip(*pair, strict=True) for pair in combinations(usable, 2)):
        if cases[0].without_receiver == cases[1].without_receiver:
            predicted = predicted_gap(*predictions)
            simulated = crossings[0].snr.minus(crossings[1].snr)
            # If only one SNR of a gap is predicted, the gap differs from the simulated one by that prediction's error.
            # The same demodulator's simulated SNR stands in for the other SNR, whose error is about as large.
            mixed_covered = [
                abs(prediction.snr.value - crossing.snr_db)
                <= Z * ReceiverSnr(prediction.snr, prediction).minus(ReceiverSnr(crossing.snr)).stderr
                for prediction, crossing in zip(predictions, crossings, strict=True)
            ]
            yield {
                "mixed_coverage": np.mean(mixed_covered),
                "fading": cases[0].fading,
                "outputs": " and ".join(sorted(set(outputs))),
                "error": predicted.value - simulated.value,
                "predicted_stderr": predicted.stderr,
                "simulated_stderr": simulated.stderr,
            }
    store.close()


def print_gap_errors(pairs: pd.DataFrame) -> None:
    """Print the size of the `gap_errors`, and how often the 95% intervals cover them.

    The first coverage allows for the simulation's error. The second takes the simulated gap as exact.
    """
    print(
        "| Fading | Outputs | Pairs | Median stderr, dB | RMS error | Largest | Covered | By the prediction's alone |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for (fading, outputs), rows in pairs.groupby(["fading", "outputs"]):
        errors = rows.error.abs()
        sizes = rows.predicted_stderr.median(), np.sqrt((errors**2).mean()), errors.max()
        stderrs = np.hypot(rows.predicted_stderr, rows.simulated_stderr), rows.predicted_stderr
        cells = [f"{size:.2f}" for size in sizes] + [f"{(errors <= Z * stderr).mean():.0%}" for stderr in stderrs]
        print(f"| {fading} | {outputs} | {len(rows)} | {' | '.join(cells)} |")
    for fading, coverage in pairs.groupby("fading").mixed_coverage.mean().items():
        print(f"{fading} fading: {coverage:.0%} of the gaps between a predicted and a simulated SNR are covered")


def main() -> None:
    warnings.simplefilter("ignore", mimodb.MimodbWarning)
    print("| Link | Fading | Demodulator | MCS | Simulated, dB | Predicted less simulated |\n|---|---|---|---|---|---|")
    worst = dict.fromkeys(ALLOWED, 0.0)
    with mimodb.open(sys.argv[1]) as db:
        for title, settings in (GAP_CASES if "--gaps" in sys.argv[2:] else CASES).items():
            for name, rows in db.mcs(bler=BLER, verify=True, **settings).groupby("demodulator", sort=False):
                errors, output = rows.predicted_db - rows.snr_db, parse(str(name)).output
                worst[output] = max(errors.abs().max(skipna=False), worst[output])
                cells = [rows.mcs.map(str), rows.snr_db.map("{:.1f}".format), errors.map("{:+z.2f}".format)]
                numbers = " | ".join(", ".join(column) for column in cells).replace("-", "−")
                print(f"| {title} | {settings['fading']} | `{name}` | {numbers} |", flush=True)
    for output, error in worst.items():
        print(f"{output} outputs: at most {error:.2f} dB; {ALLOWED[output]} {verdict(error <= ALLOWED[output])}")
    print()
    print_gap_errors(pd.DataFrame(gap_errors(sys.argv[1])))


if __name__ == "__main__":
    main()
