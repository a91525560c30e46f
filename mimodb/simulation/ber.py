"""Coded error rates: encode, interleave, transmit, demodulate, correct and decode."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from mimodb.coding.decoder import decode
from mimodb.coding.encoder import Encoder
from mimodb.coding.matrix import ParityCheck
from mimodb.demod.base import Demodulator
from mimodb.files.packing import pack, unpack
from mimodb.measure.correction import Correction
from mimodb.measure.intervals import error_rates
from mimodb.simulation import capacity
from mimodb.simulation.draw import FastFading, Source
from mimodb.spec.curves import digest_of
from mimodb.spec.records import Block, Estimates, StalePoint, Task


@dataclass(frozen=True)
class FrameErrors:
    """The tally of a BER experiment."""

    bit_errors: np.ndarray  # among the message bits of each frame


def block_frames(length: int) -> int:
    return 16 * min(max((1 << 14) // length, 1), 8)


@lru_cache(4)
def _encoder(data: bytes) -> Encoder:
    return Encoder.of(unpack(ParityCheck, data))


@lru_cache(8)
def _correction(tallies: tuple[bytes, ...]) -> Correction:
    return Correction(capacity.total_histogram(tallies))


class Simulation:
    """One block of frames. Its generators are not those of the histogram that corrects its LLRs."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        source, curve = self._source, task.point.curve
        encoder = _encoder(source.assets[digest_of(curve.code) or ""])
        length, width = encoder.matrix.length, curve.link.bits_per_vector
        frames, rng = block_frames(length), source.rng("bits")
        messages = rng.integers(0, 2, (frames, encoder.dimension), np.uint8)
        padding = rng.integers(0, 2, (frames, -length % width), np.uint8)
        interleaver = np.random.default_rng([curve.seed, length]).permutation(length + padding.shape[1])
        sent = np.hstack([encoder.encode(messages), padding]).take(interleaver, axis=1)
        llrs = self._receive(sent.reshape(-1, width), task, demodulator).reshape(sent.shape)
        decoded = decode(encoder.matrix, llrs.take(np.argsort(interleaver)[:length], axis=1), curve.iterations)
        errors = ((decoded.take(encoder.information, axis=1) > 0) != messages).sum(axis=1)
        return Block(pack(FrameErrors(errors)), sent.size // width, frame_errors=int(np.count_nonzero(errors)))

    def _receive(self, bits: np.ndarray, task: Task, demodulator: Demodulator) -> np.ndarray:
        llrs, size = np.empty(bits.shape, np.float32), self._source.link.block_vectors
        for part, start in enumerate(range(0, len(bits), size)):
            draw = FastFading(self._source, bits[start : start + size], task.block * len(bits) + start, part)
            llrs[start : start + size] = draw.observe(task.point.snr_db).llrs(demodulator)[:, 0]
        return _correction(task.calibration)(llrs) if task.point.curve.correction else llrs


def summarise(stale: StalePoint, tallies: Iterable[bytes]) -> Estimates:
    errors = np.concatenate([unpack(FrameErrors, tally).bit_errors for tally in tallies])
    code = stale.assets[digest_of(stale.point.curve.code) or ""]
    counts: dict[str, Any] = {
        "frames": len(errors),
        "frame_errors": int(np.count_nonzero(errors)),
        "bit_errors": int(errors.sum()),
        "squared_errors": float(np.square(errors, dtype=float).sum()),
        "worst_frame": int(errors.max()),
    }
    row = {"code_length": code.length, "code_rate": code.dimension / code.length}
    return {"ber_estimates": [row | counts | error_rates(code.dimension, **counts)]}
