"""Coded error rates: encode, interleave, transmit, demodulate, correct and decode."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from mimodb.coding.code import Code
from mimodb.coding.passes import MultiPassDecoder
from mimodb.coding.rules import decoding_rule
from mimodb.demod.base import Demodulator
from mimodb.files.packing import pack
from mimodb.measure.correction import Correction
from mimodb.simulation import capacity
from mimodb.simulation.codes import code_of
from mimodb.simulation.demodulation import Demodulation, Feedback
from mimodb.simulation.reception import Reception
from mimodb.simulation.streams import FastFading, RandomStreams
from mimodb.spec.curves import BLOCK, Curve
from mimodb.spec.records import Block, Task


@dataclass(frozen=True)
class FrameErrors:
    """The tally of a BER experiment."""

    bit_errors: np.ndarray  # among the message bits of each frame


def block_frames(length: int) -> int:
    return 16 * min(max((1 << 14) // length, 1), 8)


def interleaver(seed: int, length: int, padded_length: int) -> np.ndarray:
    """Return the order in which a codeword's bits are sent. All frames of one seed share it."""
    return np.random.default_rng([seed, length]).permutation(padded_length)


@lru_cache(8)
def _correction(tallies: tuple[bytes, ...]) -> Correction:
    return Correction(capacity.total_histogram(tallies))


class CodedSimulation:
    """One block of frames. Its generators are not those of the histogram that corrects its LLRs."""

    def __init__(self, streams: RandomStreams) -> None:
        self._streams, self._draws = streams, dict[int, FastFading]()
        self._frames: _Frames | None = None  # of the last code

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        streams, curve = self._streams, task.point.curve
        frames = self._frames_of(code_of(curve.code, streams.assets))
        correction = _correction(task.correction_source) if curve.correction else None
        demodulation = Demodulation(demodulator, correction, curve.outer_iterations)
        reception = Reception(streams, task.point.snr_db, demodulation, self._draws)
        receive = reception.under_block_fading if curve.fading == BLOCK else reception.under_fast_fading
        errors = np.count_nonzero(
            _decoded(curve, frames.code, partial(frames.llrs, receive)) != frames.messages, axis=1
        )
        return Block(pack(FrameErrors(errors)), frames.vectors, frame_errors=int(np.count_nonzero(errors)))

    def _frames_of(self, code: Code) -> "_Frames":
        if not self._frames or self._frames.code.name != code.name:
            if self._frames and self._frames.code.n != code.n:
                self._draws.clear()
            self._frames = _Frames(self._streams, code)
        return self._frames


class _Frames:
    """A block's messages, and their codewords: padded to whole vectors, and interleaved."""

    def __init__(self, streams: RandomStreams, code: Code) -> None:
        count, width, rng = block_frames(code.n), streams.link.bits_per_vector, streams.rng("bits")
        self.code, self.messages = code, rng.integers(0, 2, (count, code.k), np.uint8)
        sent = np.hstack([code.codewords(self.messages), rng.integers(0, 2, (count, -code.n % width), np.uint8)])
        self.vectors, self._shape = sent.size // width, (count, -1, width)
        self._order = None if code.is_interleaved else interleaver(streams.seed, code.n, sent.shape[1])
        self._places = None if self._order is None else np.argsort(self._order)[: code.n]
        self._bits = self._in_vectors(sent)

    def _in_vectors(self, values: np.ndarray) -> np.ndarray:
        return (values if self._order is None else values.take(self._order, axis=1)).reshape(self._shape)

    def llrs(
        self, receive: Callable[[np.ndarray, Feedback | None], np.ndarray], decoder: MultiPassDecoder | None
    ) -> np.ndarray:
        """Of the codewords' bits; given what the `decoder` has found, of those of its unsolved frames."""
        feedback = None
        if decoder:
            padding = self._bits[0].size - self.code.n
            feedback = Feedback(self._in_vectors(np.pad(decoder.extrinsic, [(0, 0), (0, padding)])), ~decoder.is_solved)
        llrs = receive(self._bits, feedback).reshape(len(self._bits), -1)
        return llrs[:, : self.code.n] if self._places is None else llrs.take(self._places, axis=1)


def _decoded(curve: Curve, code: Code, receive: Callable[[MultiPassDecoder | None], np.ndarray]) -> np.ndarray:
    llrs, scale = receive(None), decoding_rule(curve.decoder).scale
    if curve.outer_iterations == 1:
        return code.messages(llrs, curve.iterations, scale)
    decoder = code.passes(len(llrs), curve.iterations, scale)
    decoder.decode(llrs)
    for _ in range(curve.outer_iterations - 1):
        if not decoder.is_solved.all():
            decoder.decode(receive(decoder))
    return decoder.messages
