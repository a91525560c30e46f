"""From the bits of some frames to their LLRs, under fast and under block fading."""

from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from math import ceil

import numpy as np

from mimodb.demod.base import Observation
from mimodb.measure.rescaling import rescaled
from mimodb.simulation.channel_rates import block_channels
from mimodb.simulation.demodulation import Demodulation, Feedback
from mimodb.simulation.front_end import Fading, FadingBlocks
from mimodb.simulation.priors import priors_like
from mimodb.simulation.rate_estimator import RUN
from mimodb.simulation.streams import FastFading, RandomStreams, subcarriers_of
from mimodb.simulation.transmit import Transmission

_LEAST_REHEARSED, _MOST_REHEARSED, _REHEARSED_FOR_ALL = 512, 4096, 2048  # vectors
_KEPT_DRAWS = 6
_REHEARSAL = 1 << 20  # a part of the draw that no frame has


class Reception:
    """Both ways take bits, and give LLRs, of the shape (frames, vectors, R0). The same bits meet the same noise.

    With feedback, LLRs are fitted on a rehearsal alone: vectors of known bits, whose priors are like the decoder's.
    """

    def __init__(
        self, streams: RandomStreams, snr_db: float, demodulation: Demodulation, draws: dict[int, FastFading]
    ) -> None:
        """The `draws`, by part, are kept for other SNRs, demodulators and codes of the same length."""
        self._streams, self._snr_db, self._demodulation, self._draws = streams, snr_db, demodulation, draws
        # A hard decision's one magnitude says nothing of its position, so each position is fitted by itself.
        self._together = 1 if demodulation.demodulator.output == "hard" else streams.alphabet.bits_per_symbol

    def under_fast_fading(self, bits: np.ndarray, feedback: Feedback | None) -> np.ndarray:
        vectors, size = bits.reshape(-1, bits.shape[2]), self._streams.link.block_vectors
        llrs = np.zeros(vectors.shape, np.float32)
        if feedback:
            feedback = Feedback(feedback.prior.reshape(len(llrs), 1, -1), feedback.wanted.repeat(bits.shape[1]))
        for part, start in enumerate(range(0, len(vectors), size)):
            own = slice(start, start + size)
            if feedback is None or feedback.wanted[own].any():
                llrs[own] = self._fast(vectors[own], part, feedback and feedback.of(own))
        if feedback and self._demodulation.correction:
            llrs[feedback.wanted] = self._rehearsed(llrs[feedback.wanted], feedback.prior[feedback.wanted, 0])
        return llrs.reshape(bits.shape)

    def _fast(self, bits: np.ndarray, part: int, feedback: Feedback | None) -> np.ndarray:
        def observe() -> Observation:
            draw = self._draws.get(part) or FastFading(self._streams, bits, 0, part)
            if not np.array_equal(draw.bits, bits):
                draw.send(bits)
            if len(self._draws) < _KEPT_DRAWS:
                self._draws[part] = draw
            return draw.observe(self._snr_db)

        return self._demodulation.llrs(part, observe, feedback)[:, 0]

    def _rehearsed(self, llrs: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """Under fast fading, one rehearsal serves the vectors of all frames."""
        streams, count = self._streams, min(_REHEARSED_FOR_ALL, self._streams.link.block_vectors)
        bits = streams.bits(count, _REHEARSAL)
        alike = priors_like(prior[None], bits[None], streams.rng("priors", _REHEARSAL))
        known = self._fast(bits, _REHEARSAL, Feedback(alike[0, :, None], np.ones(count, bool)))
        return rescaled(llrs[None], known[None], bits[None], self._together)[0]

    def under_block_fading(self, bits: np.ndarray, feedback: Feedback | None) -> np.ndarray:
        """Frame i meets the channel i of the outage experiment with this seed, so that the two pair up."""
        streams, (frames, vectors, _) = self._streams, bits.shape
        subcarriers = subcarrier_cycle(subcarriers_of(streams.link, streams.assets), vectors)
        size, together = block_channels(streams.link), max(streams.link.block_vectors // vectors, 1)
        first, llrs = streams.block * frames, np.zeros(bits.shape, np.float32)
        for (block, _), members in groupby(range(frames), lambda i: ((first + i) // size, i // together)):
            own = np.array(list(members))
            if feedback is None or feedback.wanted[own].any():
                fading = _channels(replace(streams, kind="outage", block=block)).at((first + own) % size, subcarriers)
                llrs[own] = self._through(fading, bits[own], int(own[0]) + 1, feedback and feedback.of(own))
        return llrs

    def _through(self, fading: Fading, bits: np.ndarray, part: int, feedback: Feedback | None) -> np.ndarray:
        """After the frames' vectors come others, on which the correction is rehearsed. It never sees a frame's bits."""
        streams, (frames, vectors, width) = self._streams, bits.shape
        cycle, is_corrected = len(fading.h) // frames, self._demodulation.correction is not None
        laps = ceil(vectors / cycle)
        all_laps = laps + (ceil(reference_vectors(vectors) / cycle) if is_corrected else 0)
        fillers = (
            streams.bits((all_laps * cycle - vectors) * frames, part).reshape(-1, frames, width).transpose(1, 0, 2)
        )
        sent = np.concatenate([bits, fillers], axis=1)

        def by_channel(values: np.ndarray) -> np.ndarray:
            in_laps = values.reshape(frames, all_laps, cycle, -1)
            return in_laps.transpose(0, 2, 1, 3).reshape(len(fading.h), all_laps, -1)

        def observe() -> Observation:
            noise = streams.noise(all_laps * len(fading.h), part).reshape(all_laps, len(fading.h), -1)
            symbols = by_channel(streams.alphabet.modulate(sent))
            return Transmission(fading, symbols, noise.transpose(1, 0, 2), streams.alphabet).observe(self._snr_db)

        if feedback:
            alike = priors_like(feedback.prior, fillers, streams.rng("priors", part))
            feedback = Feedback(by_channel(np.hstack([feedback.prior, alike])), feedback.wanted.repeat(cycle))
        llrs = self._demodulation.llrs(part, observe, feedback)
        llrs = llrs.reshape(frames, cycle, all_laps, width).transpose(0, 2, 1, 3).reshape(sent.shape)
        if not is_corrected:
            return llrs[:, :vectors]
        return rescaled(llrs[:, :vectors], llrs[:, laps * cycle :], sent[:, laps * cycle :], self._together)


def reference_vectors(vectors: int) -> int:
    """For a frame of this many. A long code gains the most from exact LLRs."""
    return min(max(vectors // 2, _LEAST_REHEARSED), _MOST_REHEARSED)


def subcarrier_cycle(subcarriers: int, vectors: int) -> np.ndarray:
    """A frame's vectors take these in turn: the whole band, frequency first, or evenly spaced ones if it is short."""
    count = ceil(vectors / RUN) if subcarriers == 1 else min(subcarriers, vectors)
    return np.arange(count) * subcarriers // count


@lru_cache(2)
def _channels(streams: RandomStreams) -> FadingBlocks:
    size = block_channels(streams.link)
    return streams.fading_blocks(size, streams.block * size)
