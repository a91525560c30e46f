"""What min-sum gains in speed and loses in dB beside sum-product: rate 1/2, BPSK on AWGN, one core."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import best_time, regular_code

import mimodb
from mimodb.coding.alist import format_alist

DECODERS = ["sum-product", "min-sum", "min-sum:scale=0.85", "offset-min-sum"]
BITS, FRAME_ERROR_RATE, EASY_DB = 2_048_000, 0.1, 4.0


def compare(name: str, code: mimodb.Code, iterations: int) -> None:
    rng = np.random.default_rng(0)
    messages = rng.integers(0, 2, (BITS // code.k, code.k), np.uint8)
    signs = 2 * code.encode(messages).astype(np.float32) - 1
    noise = rng.standard_normal(signs.shape, np.float32)

    def llrs(ebn0_db: float) -> np.ndarray:
        mean = 4 * code.rate * 10 ** (ebn0_db / 10)
        return mean * signs + (2 * mean) ** 0.5 * noise

    print(f"{name}, {len(messages)} frames, up to {iterations} iterations")
    needs = []
    for decoder in DECODERS:
        decode, low, high = partial(code.decode, iterations=iterations, decoder=decoder), 0.0, EASY_DB
        while high - low > 0.02:
            middle = (low + high) / 2
            lost = (decode(llrs(middle)) != messages).any(axis=1).mean()
            low, high = (middle, high) if lost > FRAME_ERROR_RATE else (low, middle)
        needs.append(high)
        there, easy = (messages.size / best_time(partial(decode, llrs(db)), 2) / 1e6 for db in (high, EASY_DB))
        print(f"  {decoder:20}{high:5.2f} dB ({high - needs[0]:+.2f}){there:7.1f} Mb/s;{easy:6.1f} at {EASY_DB} dB")


def main() -> None:
    warnings.simplefilter("ignore", mimodb.MimodbWarning)
    print(f"Eb/N0 at which {FRAME_ERROR_RATE:.0%} of the frames are lost, and message bits a second")
    with tempfile.TemporaryDirectory() as folder:
        (alist := Path(folder, "code.alist")).write_text(format_alist(regular_code(8000, np.random.default_rng(0))))
        compare("(3,6), length 8000", mimodb.code(f"file:{alist}"), 20)
    for name, iterations in [("nr:k=4224,n=8448", 20), ("ldpc:rate=1/2,length=64000", 100)]:
        compare(name, mimodb.code(name), iterations)


if __name__ == "__main__":
    main()
