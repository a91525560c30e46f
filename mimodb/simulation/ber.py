"""Coded error rates: encode, interleave, transmit, demodulate, correct and decode."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from math import log10
from typing import Any

import numpy as np

from mimodb.coding.nr.names import standard_code
from mimodb.coding.nr.transport import TransportBlock
from mimodb.coding.rules import decoding_rule
from mimodb.demod.base import Demodulator
from mimodb.files.packing import pack, unpack
from mimodb.measure.correction import Correction
from mimodb.measure.intervals import error_rates
from mimodb.simulation import capacity
from mimodb.simulation.codes import code_of
from mimodb.simulation.draw import Source
from mimodb.simulation.reception import Reception
from mimodb.spec.curves import BLOCK, digest_of
from mimodb.spec.records import Block, Estimates, StalePoint, Task


@dataclass(frozen=True)
class FrameErrors:
    """The tally of a BER experiment."""

    bit_errors: np.ndarray  # among the message bits of each frame


def block_frames(length: int) -> int:
    return 16 * min(max((1 << 14) // length, 1), 8)


@lru_cache(8)
def _correction(tallies: tuple[bytes, ...]) -> Correction:
    return Correction(capacity.total_histogram(tallies))


class Simulation:
    """One block of frames. Its generators are not those of the histogram that corrects its LLRs."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        source, curve = self._source, task.point.curve
        code, width = code_of(curve.code, source.assets), curve.link.bits_per_vector
        frames, rng = block_frames(code.n), source.rng("bits")
        messages = rng.integers(0, 2, (frames, code.k), np.uint8)
        sent = np.hstack([code.codewords(messages), rng.integers(0, 2, (frames, -code.n % width), np.uint8)])
        if code.is_interleaved:
            llrs = self._receive(sent, task, demodulator)
        else:
            interleaver = np.random.default_rng([curve.seed, code.n]).permutation(sent.shape[1])
            llrs = self._receive(sent.take(interleaver, axis=1), task, demodulator).take(
                np.argsort(interleaver), axis=1
            )
        decoded = code.messages(llrs[:, : code.n], curve.iterations, decoding_rule(curve.decoder).scale)
        errors = np.count_nonzero(decoded != messages, axis=1)
        return Block(pack(FrameErrors(errors)), sent.size // width, frame_errors=int(np.count_nonzero(errors)))

    def _receive(self, bits: np.ndarray, task: Task, demodulator: Demodulator) -> np.ndarray:
        curve = task.point.curve
        correction = _correction(task.calibration) if curve.correction else None
        reception = Reception(self._source, task.point.snr_db, demodulator, correction)
        receive = reception.under_block_fading if curve.fading == BLOCK else reception.under_fast_fading
        return receive(bits.reshape(len(bits), -1, curve.link.bits_per_vector)).reshape(bits.shape)


def summarise(stale: StalePoint, tallies: Iterable[bytes]) -> Estimates:
    errors = np.concatenate([unpack(FrameErrors, tally).bit_errors for tally in tallies])
    curve = stale.point.curve
    if code := standard_code(curve.code):
        k, n = code.k, code.n
    else:
        stored = stale.assets[digest_of(curve.code) or ""]
        k, n = stored.dimension, stored.length
    counts: dict[str, Any] = {
        "frames": len(errors),
        "frame_errors": int(np.count_nonzero(errors)),
        "bit_errors": int(errors.sum()),
        "squared_errors": float(np.square(errors, dtype=float).sum()),
        "worst_frame": int(errors.max()),
    }
    row = {
        "code_length": n,
        "code_rate": k / n,
        "ebn0_db": stale.point.snr_db - 10 * log10(k / n * curve.link.bits_per_vector),
        "mcs": code.mcs.index if isinstance(code, TransportBlock) else None,
    }
    return {"ber_estimates": [row | counts | error_rates(k, **counts)]}
