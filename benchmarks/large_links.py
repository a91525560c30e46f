"""Measure the peak memory of a worker on the largest link, for one block of work of each kind of experiment.

python benchmarks/large_links.py
"""

import tempfile
from pathlib import Path

from common import measure, verdict

LINK = "--tx 64 --rx 256 --modulation 256qam --snr 20"
REQUESTS = [
    "--samples 1 --demod mmse,mmse-cg,amp,oamp,ep,kbest,gaussian-bound",
    "--samples 1 --demod mmse --pilots 128",
    "--samples 1 --demod mmse --inr 10 --interferers 2",
    "--kind uncoded --samples 1 --demod mmse --channel kronecker:tx=0.5,rx=0.5",
    "--kind outage --blocks 100 --epsilon 0.1 --demod mmse",
    "--kind ber --code nr:k=4224,n=8448 --frames 1 --no-correction --demod mmse",
    "--kind exit --samples 1 --prior gaussian --demod mmse-pic:iterations=1",
]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for number, request in enumerate(REQUESTS):
            target = Path(folder, f"{number}.sqlite")
            planning, run = measure(target, f"enqueue {LINK} {request}"), measure(target, "run --workers 1")
            megabytes = max(planning.megabytes, run.megabytes)
            print(f"{request}: {megabytes:.0f} MB, under 1 GB {verdict(megabytes < 1000)}", flush=True)


if __name__ == "__main__":
    main()
