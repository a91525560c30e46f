"""A block's random numbers. They depend on the seed, the link and the block, never on the demodulator or SNR."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from mimodb.chain.identity import digest_of
from mimodb.chain.link import Link
from mimodb.demod.base import Observation
from mimodb.files.packing import npy_view
from mimodb.phy.channel import channel_model, complex_normal
from mimodb.phy.constellation import Constellation, constellation
from mimodb.simulation.front_end import Fading, FadingBlocks, StageDraws
from mimodb.simulation.transmit import Transmission

# Stored results rest on the numbers of these names. Any other name is numbered by its CRC.
_KINDS = ("capacity", "outage", "ber")
_STREAMS = ("bits", "channel", "noise", "training", "windows", "subcarriers", "priors", "groups")
_FRONT_END_ENTRIES = 1 << 19


def _number_of(name: str, numbered: tuple[str, ...]) -> int:
    return numbered.index(name) if name in numbered else zlib.crc32(name.encode())


def alphabet_of(link: Link, assets: Mapping[str, bytes]) -> Constellation:
    """The constellation as each antenna sends it."""
    key = digest_of(link.modulation)
    return (_custom(assets[key]) if key else constellation(link.modulation, link.labeling)).per_layer(link.tx)


@lru_cache(16)
def _custom(data: bytes) -> Constellation:
    return Constellation(npy_view(data).copy())


@lru_cache(1)
def _shuffled(count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(count)


def subcarriers_of(link: Link, assets: Mapping[str, bytes]) -> int:
    """The matrices in one of its fading blocks."""
    if key := digest_of(link.channel):
        return _stored_blocks(assets[key]).shape[1]
    return channel_model(link.channel).subcarriers


def cycle_length(link: Link, assets: Mapping[str, bytes]) -> int:
    """Return the number of vectors after which fast fading repeats a file's matrices, or 0 for a channel model."""
    key = digest_of(link.channel)
    return npy_view(assets[key]).size // (link.rx * link.tx) if key else 0


def _stored_blocks(data: bytes) -> np.ndarray:
    stored = npy_view(data)
    return stored.reshape(len(stored), -1, *stored.shape[-2:])


@dataclass(frozen=True)
class RandomStreams:
    """The generators of one block. Links with the same antennas share them, so CSI and labelings pair up too."""

    kind: str
    link: Link
    seed: int
    block: int
    assets: Mapping[str, bytes] = field(compare=False)

    @cached_property
    def alphabet(self) -> Constellation:
        return alphabet_of(self.link, self.assets)

    def rng(self, stream: str, part: int = 0) -> np.random.Generator:
        path = _number_of(self.kind, _KINDS), self.link.tx, self.link.rx, self.block, _number_of(stream, _STREAMS), part
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=path))

    def bits(self, count: int, part: int = 0) -> np.ndarray:
        return self.rng("bits", part).integers(0, 2, (count, self.link.bits_per_vector), np.uint8)

    def noise(self, count: int, part: int = 0) -> np.ndarray:
        return complex_normal(self.rng("noise", part), (count, self.link.rx))

    def fading(self, count: int, first: int, part: int = 0) -> Fading:
        """Return a channel for each of `count` vectors.

        For capacity, a file's channels are used in a shuffled cycle, in which these have the places from `first` on.
        Coded frames pick theirs at random instead, since frames that share a stretch of a cycle are not independent.
        """
        link = self.link
        if key := digest_of(link.channel):
            stored = npy_view(self.assets[key]).reshape(-1, link.rx, link.tx)
            if self.kind == "ber":
                picks = self.rng("channel", part).integers(len(stored), size=count)
            else:
                picks = self._turns(len(stored), count, first)
            h = stored[picks].astype(np.complex128)
        else:
            h = channel_model(link.channel).draw(self.rng("channel", part), count, link.rx, link.tx)
        return Fading(h, self._stage_draws(count, part))

    def fading_blocks(self, count: int, first: int) -> FadingBlocks:
        """The same for whole blocks. To train every subcarrier afresh would cost far more than to use a few of them."""
        link, phases, order = self.link, None, None
        if key := digest_of(link.channel):
            taps = _stored_blocks(self.assets[key])
            order = self._turns(len(taps), count, first)
        else:
            model = channel_model(link.channel)
            taps, phases = model.draw_taps(self.rng("channel"), count, link.rx, link.tx), model.phases
        if (subcarriers := subcarriers_of(link, self.assets)) == 1:
            return FadingBlocks(taps, phases, self._stage_draws(count), np.arange(count), order)
        pool = min(count * subcarriers, max(_FRONT_END_ENTRIES // (link.rx * link.tx), 2 * subcarriers))
        starts = self.rng("training", 1).integers(pool - subcarriers + 1, size=count)
        return FadingBlocks(taps, phases, self._stage_draws(pool), starts, order)

    def _turns(self, stored: int, count: int, first: int) -> np.ndarray:
        return _shuffled(stored, self.seed).take(np.arange(first, first + count) % stored)

    def _stage_draws(self, count: int, part: int = 0) -> StageDraws:
        return {stage: stage.draw(self.link, self.rng(stage.stream, part), count) for stage in self.link.front_end}


class FastFading:
    """Vectors that each meet a channel of their own."""

    def __init__(self, streams: RandomStreams, bits: np.ndarray, first: int, part: int = 0) -> None:
        self._alphabet = streams.alphabet
        self._fading, self._noise = streams.fading(len(bits), first, part), streams.noise(len(bits), part)
        self.send(bits)

    def send(self, bits: np.ndarray) -> None:
        """As many other bits, through the same channels and noise."""
        self.bits = bits
        symbols = self._alphabet.modulate(bits)
        self._transmission = Transmission(self._fading, symbols[:, None], self._noise[:, None], self._alphabet)

    def observe(self, snr_db: float) -> Observation:
        return self._transmission.observe(snr_db)
