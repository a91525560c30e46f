"""Predicted against simulated SNRs for BLER 0.1, on links and demodulators that the prediction was not fitted to.

    python benchmarks/nr_prediction.py prediction.sqlite

It prints a table, and goes on from what the database holds.
"""

import sys
import warnings

from common import verdict

import mimodb
from mimodb.demod.registry import parse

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


def main() -> None:
    warnings.simplefilter("ignore", mimodb.MimodbWarning)
    print("| Link | Fading | Demodulator | MCS | Simulated, dB | Predicted less simulated |\n|---|---|---|---|---|---|")
    worst = dict.fromkeys(ALLOWED, 0.0)
    with mimodb.open(sys.argv[1]) as db:
        for title, settings in CASES.items():
            for name, rows in db.mcs(verify=True, **settings).groupby("demodulator", sort=False):
                errors, output = rows.predicted_db - rows.snr_db, parse(str(name)).output
                worst[output] = max(errors.abs().max(skipna=False), worst[output])
                cells = [rows.mcs.map(str), rows.snr_db.map("{:.1f}".format), errors.map("{:+z.2f}".format)]
                numbers = " | ".join(", ".join(column) for column in cells).replace("-", "−")
                print(f"| {title} | {settings['fading']} | `{name}` | {numbers} |", flush=True)
    for output, error in worst.items():
        print(f"{output} outputs: at most {error:.2f} dB; {ALLOWED[output]} {verdict(error <= ALLOWED[output])}")


if __name__ == "__main__":
    main()
