"""Simulation of coded error rates. Frames are encoded, interleaved, sent, demodulated, corrected and decoded.

A block is one reproducible batch of frames, and its tally is its stored raw result. LLRs are corrected to true log-odds
with the histogram that the capacity experiment gave for the same demodulator and SNR. R0 is the number of code bits in
a vector.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil

import numpy as np

from mimodb.coding.code import REDUNDANCY_VERSIONS, Code
from mimodb.coding.rules import Decoding, decoding_rule
from mimodb.demod.base import Demodulator
from mimodb.files.packing import pack
from mimodb.measure.correction import Correction
from mimodb.simulation import capacity
from mimodb.simulation.codes import code_of
from mimodb.simulation.demodulation import Demodulation, Feedback
from mimodb.simulation.frames import Frames
from mimodb.simulation.reception import Reception
from mimodb.simulation.streams import FastFading, RandomStreams
from mimodb.spec.curves import BLOCK
from mimodb.spec.records import Block, Task

_DECODED_BITS = 1 << 22  # With HARQ, frames are decoded in groups of about this many sent bits, to bound the memory.

# It takes the bits (frames, vectors, R0), the decoder's feedback and which frames are wanted, and returns their LLRs.
Receive = Callable[[np.ndarray, Feedback | None, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class FrameErrors:
    """The tally of a BER experiment."""

    bit_errors: np.ndarray  # (frames,): the number of wrong message bits in each frame, after its last transmission
    transmissions: np.ndarray | int = 1  # (frames,): how often each frame was sent, or 1 without HARQ


def joined(blocks: Iterable[FrameErrors]) -> tuple[np.ndarray, np.ndarray]:
    """Return the bit errors and the transmissions of all frames of some blocks."""
    errors, transmissions = np.hstack([np.broadcast_arrays(block.bit_errors, block.transmissions) for block in blocks])
    return errors, transmissions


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
        self._fading_caches = defaultdict[int, dict[int, FastFading]](dict)  # one for each transmission
        self._frames: Frames | None = None  # the frames of the code that was used last

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        curve = task.point.curve
        frames = self._frames_of(code_of(curve.code, self._streams.assets))
        correction = _correction(task.correction_source) if curve.correction else None
        rule = decoding_rule(curve.decoder)
        decoding = Decoding(curve.iterations, rule.scale, rule.offset)

        def receiver(transmission: int) -> Receive:
            streams = replace(self._streams, transmission=transmission)
            demodulation = Demodulation(demodulator, correction, curve.outer_iterations)
            reception = Reception(streams, task.point.snr_db, demodulation, self._fading_caches[transmission])
            return reception.under_block_fading if curve.fading == BLOCK else reception.under_fast_fading

        if curve.harq > 1:
            tally = _with_harq(frames, receiver, decoding, curve.harq)
        else:
            decoded = _decoded(frames, receiver(0), decoding, curve.outer_iterations)
            tally = FrameErrors(np.count_nonzero(decoded != frames.messages, axis=1))
        sent_frames = int(joined([tally])[1].sum())
        return Block(
            pack(tally), sent_frames * frames.frame_vectors, frame_errors=int(np.count_nonzero(tally.bit_errors))
        )

    def _frames_of(self, code: Code) -> Frames:
        """Return the block's frames for a code. Cached channels and noise are dropped if the code length changes."""
        if not self._frames or self._frames.code.name != code.name:
            if self._frames and self._frames.code.n != code.n:
                self._fading_caches.clear()
            self._frames = Frames(self._streams, code)
        return self._frames


def _decoded(frames: Frames, receive: Receive, decoding: Decoding, passes: int) -> np.ndarray:
    """Return the decoded messages, shape (frames, k), after at most so many passes through demodulator and decoder."""
    llrs = frames.deinterleaved(receive(frames.bits(), None, np.ones(len(frames.messages), bool)))
    if passes == 1:
        return frames.code.messages(llrs, *decoding)
    decoder = frames.code.passes(len(llrs), *decoding)
    decoder.decode(llrs)
    for _ in range(passes - 1):
        if (unsolved := ~decoder.is_solved).any():
            feedback = Feedback(frames.priors(decoder.extrinsic), unsolved)
            decoder.decode(frames.deinterleaved(receive(frames.bits(), feedback, unsolved)))
    return decoder.messages


def _with_harq(frames: Frames, receiver: Callable[[int], Receive], decoding: Decoding, limit: int) -> FrameErrors:
    """Send each frame until it is decoded, but at most `limit` times, and combine the LLRs of its transmissions.

    `receiver` returns the reception of a transmission, counted from 0. The acknowledgements are never wrong.
    """
    errors, transmissions = np.zeros((2, len(frames.messages)), int)
    is_pending = np.ones(len(errors), bool)
    received = []
    for number, version in enumerate(REDUNDANCY_VERSIONS[:limit]):
        received.append(frames.deinterleaved(receiver(number)(frames.bits(version), None, is_pending)))
        code = frames.with_versions(REDUNDANCY_VERSIONS[: number + 1])
        pending = np.flatnonzero(is_pending)
        for group in np.array_split(pending, min(ceil(len(pending) * code.n / _DECODED_BITS), len(pending))):
            decoded = code.messages(np.hstack([llrs[group] for llrs in received]), *decoding)
            errors[group] = np.count_nonzero(decoded != frames.messages[group], axis=1)
        transmissions[pending] += 1
        if not (is_pending := errors > 0).any():
            break
    return FrameErrors(errors, transmissions)
