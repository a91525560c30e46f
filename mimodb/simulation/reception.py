"""From the bits of some frames to their LLRs, under fast and under block fading."""

from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from math import ceil

import numpy as np

from mimodb.demod.base import Demodulator, Observation
from mimodb.measure.correction import Correction
from mimodb.measure.rescaling import rescaled
from mimodb.phy.fading import Fading, FadingBlocks, noise_variance
from mimodb.simulation.channel_rates import RUN, block_channels
from mimodb.simulation.draw import FastFading, Source, subcarriers_of

_LEAST_REHEARSED, _MOST_REHEARSED = 512, 4096  # vectors


class Reception:
    """Both ways take bits, and give LLRs, of the shape (frames, vectors, R0)."""

    def __init__(self, source: Source, snr_db: float, demodulator: Demodulator, correction: Correction | None) -> None:
        self._source, self._snr_db, self._demodulator, self._correction = source, snr_db, demodulator, correction

    def under_fast_fading(self, bits: np.ndarray) -> np.ndarray:
        vectors, size = bits.reshape(-1, bits.shape[2]), self._source.link.block_vectors
        llrs = np.empty(vectors.shape, np.float32)
        for part, start in enumerate(range(0, len(vectors), size)):
            first = self._source.block * len(vectors) + start
            draw = FastFading(self._source, vectors[start : start + size], first, part)
            llrs[start : start + size] = self._llrs(draw.observe(self._snr_db))[:, 0]
        return llrs.reshape(bits.shape)

    def under_block_fading(self, bits: np.ndarray) -> np.ndarray:
        """Frame i meets the channel i of the outage experiment with this seed, so that the two pair up."""
        source, (frames, vectors, _) = self._source, bits.shape
        subcarriers = subcarrier_cycle(subcarriers_of(source.link, source.assets), vectors)
        size, together = block_channels(source.link), max(source.link.block_vectors // vectors, 1)
        first, llrs = source.block * frames, np.empty(bits.shape, np.float32)
        for (block, _), members in groupby(range(frames), lambda i: ((first + i) // size, i // together)):
            own = np.array(list(members))
            fading = _channels(replace(source, kind="outage", block=block)).at((first + own) % size, subcarriers)
            llrs[own] = self._through(fading, bits[own], int(own[0]) + 1)
        return llrs

    def _through(self, fading: Fading, bits: np.ndarray, part: int) -> np.ndarray:
        """After the frames' vectors come others, on which the correction is rehearsed. It never sees a frame's bits."""
        source, (frames, vectors, width) = self._source, bits.shape
        cycle = len(fading.h) // frames
        laps = ceil(vectors / cycle)
        all_laps = laps + (ceil(rehearsed_vectors(vectors) / cycle) if self._correction else 0)
        fillers = source.bits((all_laps * cycle - vectors) * frames, part).reshape(-1, frames, width)
        sent = np.concatenate([bits, fillers.transpose(1, 0, 2)], axis=1)
        x = source.alphabet.modulate(sent).reshape(frames, all_laps, cycle, -1).transpose(0, 2, 1, 3)
        noise = source.noise(all_laps * len(fading.h), part).reshape(all_laps, len(fading.h), -1)
        y = x.reshape(len(fading.h), all_laps, -1) @ fading.h.mT
        y += np.sqrt(noise_variance(self._snr_db)) * noise.transpose(1, 0, 2)
        by_channel = self._llrs(Observation(y, *fading.believed(self._snr_db), source.alphabet))
        llrs = by_channel.reshape(frames, cycle, all_laps, width).transpose(0, 2, 1, 3).reshape(sent.shape)
        if not self._correction:
            return llrs[:, :vectors]
        # A hard decision's one magnitude says nothing of its position, so each position is fitted by itself.
        together = 1 if self._demodulator.output == "hard" else source.alphabet.bits_per_symbol
        return rescaled(llrs[:, :vectors], llrs[:, laps * cycle :], sent[:, laps * cycle :], together)

    def _llrs(self, seen: Observation) -> np.ndarray:
        llrs = seen.llrs(self._demodulator)
        return self._correction(llrs.reshape(-1, llrs.shape[2])).reshape(llrs.shape) if self._correction else llrs


def rehearsed_vectors(vectors: int) -> int:
    """For a frame of this many. A long code gains the most from exact LLRs."""
    return min(max(vectors // 2, _LEAST_REHEARSED), _MOST_REHEARSED)


def subcarrier_cycle(subcarriers: int, vectors: int) -> np.ndarray:
    """A frame's vectors take these in turn: the whole band, frequency first, or evenly spaced ones if it is short."""
    count = ceil(vectors / RUN) if subcarriers == 1 else min(subcarriers, vectors)
    return np.arange(count) * subcarriers // count


@lru_cache(2)
def _channels(source: Source) -> FadingBlocks:
    size = block_channels(source.link)
    return source.fading_blocks(size, source.block * size)
