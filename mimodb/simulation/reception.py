"""Transmission and demodulation of coded frames, from their bits to their LLRs, under fast or block fading.

A block is one reproducible batch of frames, which is processed in parts that each have their own random numbers. R0 is
the number of code bits in a vector. The correction maps a demodulator's LLRs to true log-odds.
"""

from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from math import ceil

import numpy as np

from mimodb.demod.base import Observation
from mimodb.measure.rescaling import rescaled
from mimodb.options.limits import MAX_TRANSMISSIONS
from mimodb.simulation.channel_rates import block_channels
from mimodb.simulation.demodulation import Demodulation, Feedback
from mimodb.simulation.front_end import Fading, FadingBlocks
from mimodb.simulation.priors import priors_like
from mimodb.simulation.rate_estimator import RUN
from mimodb.simulation.slots import Slots
from mimodb.simulation.streams import FastFading, RandomStreams
from mimodb.simulation.transmit import Transmission

_MIN_REFERENCE_VECTORS, _MAX_REFERENCE_VECTORS = 512, 4096  # for one frame, under block fading
_FAST_REFERENCE_VECTORS = 2048  # for all frames together, under fast fading
_CACHED_PARTS = 6
_REFERENCE_PART = 1 << 20  # the part of the random streams for the reference vectors, which no frame uses


class Reception:
    """The channel and the demodulator for one block of frames at one SNR.

    Both public methods take bits and return LLRs of the shape (frames, vectors, R0). Only the frames that `is_wanted`
    marks get valid LLRs. Every pass sees the same channels and noise.

    In a pass with feedback, LLRs are corrected only by rescaling. The factors are fitted on reference vectors, whose
    bits are known and whose priors imitate the decoder's.
    """

    def __init__(
        self, streams: RandomStreams, snr_db: float, demodulation: Demodulation, fading_cache: dict[int, FastFading]
    ) -> None:
        """Set up the reception. `fading_cache` keeps the channels and noise of fast fading, by part of the block.

        The cache can be shared with other SNRs, demodulators and codes of the same length.
        """
        self._streams = streams
        self._snr_db = snr_db
        self._demodulation = demodulation
        self._fading_cache = fading_cache
        # Hard decisions have one magnitude at every bit position, so each position needs a separate scale factor.
        self._group_size = 1 if demodulation.demodulator.output == "hard" else streams.alphabet.bits_per_symbol

    def under_fast_fading(self, bits: np.ndarray, feedback: Feedback | None, is_wanted: np.ndarray) -> np.ndarray:
        """Return the LLRs of frames in which every vector has an independent channel."""
        vectors = bits.reshape(-1, bits.shape[2])
        size = self._streams.link.block_vectors
        llrs = np.zeros(vectors.shape, np.float32)
        is_wanted = is_wanted.repeat(bits.shape[1])
        if feedback:
            feedback = Feedback(feedback.prior.reshape(len(llrs), 1, -1), is_wanted)
        for part, start in enumerate(range(0, len(vectors), size)):
            rows = slice(start, start + size)
            if is_wanted[rows].any():
                llrs[rows] = self._receive_fast(vectors[rows], part, feedback and feedback.subset(rows))
        if feedback and self._demodulation.correction:
            llrs[feedback.selected] = self._rescale_fast(llrs[feedback.selected], feedback.prior[feedback.selected, 0])
        return llrs.reshape(bits.shape)

    def _receive_fast(self, bits: np.ndarray, part: int, feedback: Feedback | None) -> np.ndarray:
        """Return the LLRs for the bits (vectors, R0) of one part of the block, under fast fading."""

        def observe() -> Observation:
            draw = self._fading_cache.get(part) or FastFading(self._streams, bits, 0, part)
            if not np.array_equal(draw.bits, bits):
                draw.send(bits)
            if len(self._fading_cache) < _CACHED_PARTS:
                self._fading_cache[part] = draw
            return draw.observe(self._snr_db)

        return self._demodulation.llrs(part, observe, feedback)[:, 0]

    def _rescale_fast(self, llrs: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """Rescale LLRs (vectors, R0) of a pass with feedback. One set of reference vectors serves all frames."""
        streams = self._streams
        count = min(_FAST_REFERENCE_VECTORS, self._streams.link.block_vectors)
        bits = streams.bits(count, _REFERENCE_PART)
        reference_priors = priors_like(prior[None], bits[None], streams.rng("priors", _REFERENCE_PART))
        reference_llrs = self._receive_fast(
            bits, _REFERENCE_PART, Feedback(reference_priors[0, :, None], np.ones(count, bool))
        )
        return rescaled(llrs[None], reference_llrs[None], bits[None], self._group_size)[0]

    def under_block_fading(self, bits: np.ndarray, feedback: Feedback | None, is_wanted: np.ndarray) -> np.ndarray:
        """Return the LLRs of frames that lie in one fading block each.

        Frame i has channel i of the outage experiment with the same seed, so that the two can be compared closely.
        """
        streams = self._streams
        (frames, vectors, _) = bits.shape
        size = block_channels(streams.link)
        frames_per_part = max(streams.link.block_vectors // vectors, 1)
        first = streams.block * frames
        llrs = np.zeros(bits.shape, np.float32)
        # Frames are sent together if they are in one part, and their channels in one block of the outage experiment.
        for (block, _), members in groupby(range(frames), lambda i: ((first + i) // size, i // frames_per_part)):
            indices = np.array(list(members))
            if is_wanted[indices].any():
                draw = _later_channels if streams.transmission else _first_channels
                channels = draw(replace(streams, kind="outage", block=block))
                fading = channels.at((first + indices) % size, subcarrier_cycle(channels.size, vectors))
                llrs[indices] = self._receive_frames(
                    fading, bits[indices], int(indices[0]) + 1, feedback and feedback.subset(indices)
                )
        return llrs

    def _receive_frames(self, fading: Fading, bits: np.ndarray, part: int, feedback: Feedback | None) -> np.ndarray:
        """Send frames through their fading blocks, and return their LLRs.

        `fading` holds one cycle of matrices for each frame, which the frame's vectors use in turn. If LLRs are
        corrected, reference vectors follow every frame. The rescaling is fitted on those, and never sees the frame's
        bits.
        """
        streams = self._streams
        (frames, vectors, width) = bits.shape
        cycle = len(fading.h) // frames
        is_corrected = self._demodulation.correction is not None
        frame_cycles = ceil(vectors / cycle)
        all_cycles = frame_cycles + (ceil(reference_vectors(vectors) / cycle) if is_corrected else 0)
        extra_bits = (
            streams.bits((all_cycles * cycle - vectors) * frames, part).reshape(-1, frames, width).transpose(1, 0, 2)
        )
        sent = np.concatenate([bits, extra_bits], axis=1)

        def by_channel(values: np.ndarray) -> np.ndarray:
            """Regroup values (frames, vectors, width) by the matrix that they pass: (matrices, cycles, width)."""
            in_cycles = values.reshape(frames, all_cycles, cycle, -1)
            return in_cycles.transpose(0, 2, 1, 3).reshape(len(fading.h), all_cycles, -1)

        def observe() -> Observation:
            noise = streams.noise(all_cycles * len(fading.h), part).reshape(all_cycles, len(fading.h), -1)
            symbols = by_channel(streams.alphabet.modulate(sent))
            return Transmission(fading, symbols, noise.transpose(1, 0, 2), streams.alphabet).observe(self._snr_db)

        if feedback:
            reference_priors = priors_like(feedback.prior, extra_bits, streams.rng("priors", part))
            feedback = Feedback(
                by_channel(np.hstack([feedback.prior, reference_priors])), feedback.selected.repeat(cycle)
            )
        llrs = self._demodulation.llrs(part, observe, feedback)
        llrs = llrs.reshape(frames, cycle, all_cycles, width).transpose(0, 2, 1, 3).reshape(sent.shape)
        if not is_corrected:
            return llrs[:, :vectors]
        return rescaled(
            llrs[:, :vectors], llrs[:, frame_cycles * cycle :], sent[:, frame_cycles * cycle :], self._group_size
        )


def reference_vectors(vectors: int) -> int:
    """Return the number of reference vectors for a frame of `vectors` vectors under block fading.

    It grows with the frame, since a long code gains the most from exact LLRs.
    """
    return min(max(vectors // 2, _MIN_REFERENCE_VECTORS), _MAX_REFERENCE_VECTORS)


def subcarrier_cycle(subcarriers: int, vectors: int) -> np.ndarray:
    """Return the indices of the subcarriers that a frame's vectors use in turn.

    A frame fills the whole band, frequency first, or uses evenly spaced subcarriers if it is too short for that. In
    flat fading, the only subcarrier is listed once for every `RUN` vectors. For a whole slot, read "resource
    elements with data" for subcarriers.
    """
    count = ceil(vectors / RUN) if subcarriers == 1 else min(subcarriers, vectors)
    return np.arange(count) * subcarriers // count


def _outage_channels(streams: RandomStreams) -> FadingBlocks | Slots:
    """Return the fading blocks of one block of the outage experiment."""
    size = block_channels(streams.link)
    return streams.fading_blocks(size, streams.block * size)


# Retransmissions have a cache of their own, so that they do not displace the larger slots of first transmissions.
_first_channels = lru_cache(2)(_outage_channels)
_later_channels = lru_cache(MAX_TRANSMISSIONS - 1)(_outage_channels)
