"""Coded error rates: encode, interleave, transmit, demodulate, correct and decode."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from math import log10
from typing import Any

import numpy as np

from mimodb.coding.code import Code
from mimodb.coding.nr.names import standard_code
from mimodb.coding.nr.transport import TransportBlock
from mimodb.coding.passes import Passes
from mimodb.coding.rules import decoding_rule
from mimodb.demod.base import Demodulator
from mimodb.files.packing import pack, unpack
from mimodb.measure.correction import Correction
from mimodb.measure.intervals import error_rates
from mimodb.simulation import capacity
from mimodb.simulation.codes import code_of
from mimodb.simulation.demodulation import Demodulation, Feedback
from mimodb.simulation.draw import FastFading, Source
from mimodb.simulation.reception import Reception
from mimodb.spec.curves import BLOCK, Curve, digest_of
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
        self._source, self._draws = source, dict[int, FastFading]()

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        source, curve = self._source, task.point.curve
        code, width = code_of(curve.code, source.assets), curve.link.bits_per_vector
        frames, rng = block_frames(code.n), source.rng("bits")
        messages = rng.integers(0, 2, (frames, code.k), np.uint8)
        sent = np.hstack([code.codewords(messages), rng.integers(0, 2, (frames, -code.n % width), np.uint8)])
        correction = _correction(task.calibration) if curve.correction else None
        demodulation = Demodulation(demodulator, correction, curve.outer_iterations)
        reception = Reception(source, task.point.snr_db, demodulation, self._draws)
        transmission = _Transmission(curve, code, sent, reception)
        errors = np.count_nonzero(_decoded(curve, code, transmission) != messages, axis=1)
        return Block(pack(FrameErrors(errors)), sent.size // width, frame_errors=int(np.count_nonzero(errors)))


class _Transmission:
    """Some codewords, padded to whole vectors, on their way through the interleaver and the channel."""

    def __init__(self, curve: Curve, code: Code, sent: np.ndarray, reception: Reception) -> None:
        self._length, self._shape = code.n, (len(sent), -1, curve.link.bits_per_vector)
        self._receive = reception.under_block_fading if curve.fading == BLOCK else reception.under_fast_fading
        self._order = (
            None if code.is_interleaved else np.random.default_rng([curve.seed, code.n]).permutation(sent.shape[1])
        )
        self._bits = self._in_vectors(sent)

    def _in_vectors(self, values: np.ndarray) -> np.ndarray:
        return (values if self._order is None else values.take(self._order, axis=1)).reshape(self._shape)

    def llrs(self, decoder: Passes | None = None) -> np.ndarray:
        """Of the codewords' bits; given what the `decoder` has found, of those of its unsolved frames."""
        feedback = None
        if decoder:
            padding = self._bits[0].size - self._length
            feedback = Feedback(self._in_vectors(np.pad(decoder.extrinsic, [(0, 0), (0, padding)])), ~decoder.is_solved)
        llrs = self._receive(self._bits, feedback).reshape(len(self._bits), -1)
        return (
            llrs[:, : self._length]
            if self._order is None
            else llrs.take(np.argsort(self._order)[: self._length], axis=1)
        )


def _decoded(curve: Curve, code: Code, transmission: _Transmission) -> np.ndarray:
    llrs, scale = transmission.llrs(), decoding_rule(curve.decoder).scale
    if curve.outer_iterations == 1:
        return code.messages(llrs, curve.iterations, scale)
    decoder = code.passes(len(llrs), curve.iterations, scale)
    decoder.decode(llrs)
    for _ in range(curve.outer_iterations - 1):
        if not decoder.is_solved.all():
            decoder.decode(transmission.llrs(decoder))
    return decoder.messages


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
