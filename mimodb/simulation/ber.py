"""Simulation of coded error rates. Frames are encoded, interleaved, sent, demodulated, corrected and decoded.

A block is one reproducible batch of frames, and its tally is its stored raw result. LLRs are corrected to true log-odds
with the histogram that the capacity experiment gave for the same demodulator and SNR. R0 is the number of code bits in
a vector.
"""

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

    bit_errors: np.ndarray  # (frames,): the number of wrong message bits in each frame


def block_frames(length: int) -> int:
    """Return the number of frames in one block, for a code of `length` bits: 16, and up to 128 for short codes."""
    return 16 * min(max((1 << 14) // length, 1), 8)


def interleaver(seed: int, length: int, padded_length: int) -> np.ndarray:
    """Return the order in which a codeword's bits are sent. All frames of one seed share it."""
    return np.random.default_rng([seed, length]).permutation(padded_length)


@lru_cache(8)
def _correction(tallies: tuple[bytes, ...]) -> Correction:
    """Return the LLR correction that follows from the packed histograms of the capacity experiment at one SNR."""
    return Correction(capacity.total_histogram(tallies))


class CodedSimulation:
    """One block of frames, which serves any number of demodulators, codes and SNRs.

    Its random numbers are independent of those of the histogram that corrects its LLRs.
    """

    def __init__(self, streams: RandomStreams) -> None:
        self._streams = streams
        self._fading_cache = dict[int, FastFading]()
        self._frames: _Frames | None = None  # the frames of the code that was used last

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        streams = self._streams
        curve = task.point.curve
        frames = self._frames_of(code_of(curve.code, streams.assets))
        correction = _correction(task.correction_source) if curve.correction else None
        demodulation = Demodulation(demodulator, correction, curve.outer_iterations)
        reception = Reception(streams, task.point.snr_db, demodulation, self._fading_cache)
        receive = reception.under_block_fading if curve.fading == BLOCK else reception.under_fast_fading
        errors = np.count_nonzero(
            _decoded(curve, frames.code, partial(frames.llrs, receive)) != frames.messages, axis=1
        )
        return Block(pack(FrameErrors(errors)), frames.vectors, frame_errors=int(np.count_nonzero(errors)))

    def _frames_of(self, code: Code) -> "_Frames":
        """Return the block's frames for a code. Cached channels and noise are dropped if the code length changes."""
        if not self._frames or self._frames.code.name != code.name:
            if self._frames and self._frames.code.n != code.n:
                self._fading_cache.clear()
            self._frames = _Frames(self._streams, code)
        return self._frames


class _Frames:
    """A block's random messages and their codewords, which are padded to whole vectors and interleaved."""

    def __init__(self, streams: RandomStreams, code: Code) -> None:
        count = block_frames(code.n)
        width = streams.link.bits_per_vector
        rng = streams.rng("bits")
        self.code = code
        self.messages = rng.integers(0, 2, (count, code.k), np.uint8)
        sent = np.hstack([code.codewords(self.messages), rng.integers(0, 2, (count, -code.n % width), np.uint8)])
        self.vectors = sent.size // width
        self._shape = (count, -1, width)
        self._order = None if code.is_interleaved else interleaver(streams.seed, code.n, sent.shape[1])
        self._inverse_order = None if self._order is None else np.argsort(self._order)[: code.n]
        self._bits = self._in_vectors(sent)

    def _in_vectors(self, values: np.ndarray) -> np.ndarray:
        """Interleave values of shape (frames, padded length), and return them as (frames, vectors, R0)."""
        return (values if self._order is None else values.take(self._order, axis=1)).reshape(self._shape)

    def llrs(
        self, receive: Callable[[np.ndarray, Feedback | None], np.ndarray], decoder: MultiPassDecoder | None
    ) -> np.ndarray:
        """Send the frames through `receive`, and return the deinterleaved LLRs of the codewords, shape (frames, n).

        If a `decoder` is given, its extrinsic LLRs are the priors, and only the frames that it has not solved get valid
        LLRs.
        """
        feedback = None
        if decoder:
            padding = self._bits[0].size - self.code.n
            feedback = Feedback(self._in_vectors(np.pad(decoder.extrinsic, [(0, 0), (0, padding)])), ~decoder.is_solved)
        llrs = receive(self._bits, feedback).reshape(len(self._bits), -1)
        return llrs[:, : self.code.n] if self._inverse_order is None else llrs.take(self._inverse_order, axis=1)


def _decoded(curve: Curve, code: Code, receive: Callable[[MultiPassDecoder | None], np.ndarray]) -> np.ndarray:
    """Return the decoded messages, shape (frames, k), after at most `curve.outer_iterations` passes.

    `receive` returns the LLRs of the codewords, given the decoder of the previous pass, or None in the first pass.
    """
    llrs = receive(None)
    scale = decoding_rule(curve.decoder).scale
    if curve.outer_iterations == 1:
        return code.messages(llrs, curve.iterations, scale)
    decoder = code.passes(len(llrs), curve.iterations, scale)
    decoder.decode(llrs)
    for _ in range(curve.outer_iterations - 1):
        if not decoder.is_solved.all():
            decoder.decode(receive(decoder))
    return decoder.messages
