"""A block's random numbers. They depend on the seed, the link and the block, never on the demodulator or SNR.

A block is one reproducible batch of samples, and a link is everything between the code bits and the demodulator.
`assets` holds the link's stored channel and constellation files by their hashes, which `digest_of` reads from their
names. R0 is the number of code bits in a vector.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from math import ceil

import numpy as np

from mimodb.chain.identity import digest_of
from mimodb.chain.link import Link
from mimodb.demod.base import Observation
from mimodb.files.packing import npy_view
from mimodb.phy.channel import channel_model, complex_normal
from mimodb.phy.constellation import Constellation, constellation
from mimodb.phy.precoding import overlaps_of, precoded
from mimodb.phy.slot import wideband_model
from mimodb.simulation.front_end import ActiveStage, Fading, FadingBlocks, as_interferers
from mimodb.simulation.slots import Slots
from mimodb.simulation.transmit import Transmission

# A name's index here enters the seed, so stored results depend on this order. Any other name is numbered by its CRC.
_KINDS = ("capacity", "outage", "ber")
_STREAMS = ("bits", "channel", "noise", "training", "windows", "subcarriers", "priors", "groups")
_FRONT_END_ENTRIES = 1 << 19  # Wideband fading blocks share front-end draws for about this many matrix entries.
_PRECODED_ENTRIES = 1 << 19  # A channel file is precoded in parts of about this many matrix entries.


def _number_of(name: str, numbered: tuple[str, ...]) -> int:
    return numbered.index(name) if name in numbered else zlib.crc32(name.encode())


def alphabet_of(link: Link, assets: Mapping[str, bytes]) -> Constellation:
    """Return the link's constellation, scaled as one layer sends it."""
    key = digest_of(link.modulation)
    return (_custom_constellation(assets[key]) if key else constellation(link.modulation, link.labeling)).per_layer(
        link.layers
    )


@lru_cache(16)
def _custom_constellation(data: bytes) -> Constellation:
    return Constellation(npy_view(data).copy())


@lru_cache(1)
def _shuffled(count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(count)


def subcarriers_of(link: Link, assets: Mapping[str, bytes]) -> int:
    """Return the number of subcarriers of the link's channel, which is 1 for flat fading."""
    if key := digest_of(link.channel):
        return _stored_fading_blocks(assets[key]).shape[1]
    return channel_model(link.channel).subcarriers


def cycle_length(link: Link, assets: Mapping[str, bytes]) -> int:
    """Return the number of vectors after which fast fading repeats a file's matrices, or 0 for a channel model."""
    key = digest_of(link.channel)
    return npy_view(assets[key]).size // (link.rx * link.tx) if key else 0


def _stored_fading_blocks(data: bytes) -> np.ndarray:
    """Return the matrices of a channel file, shape (fading blocks, subcarriers, rx, tx)."""
    stored = npy_view(data)
    return stored.reshape(len(stored), -1, *stored.shape[-2:])


@lru_cache(2)
def _precoded_fading_blocks(data: bytes, layers: int) -> np.ndarray:
    stored = _stored_fading_blocks(data)
    parts = np.array_split(stored, min(ceil(stored.size / _PRECODED_ENTRIES), len(stored)))
    return np.concatenate([precoded(part.astype(np.complex128), layers).astype(stored.dtype) for part in parts])


@dataclass(frozen=True)
class RandomStreams:
    """The random number generators of one block.

    Links with the same numbers of antennas share them, so kinds of CSI or labelings are compared on equal samples. Each
    HARQ `transmission` after the first has new random numbers, but stays in the fading blocks of the first.
    """

    kind: str
    link: Link
    seed: int
    block: int
    assets: Mapping[str, bytes] = field(compare=False)
    transmission: int = 0

    @cached_property
    def alphabet(self) -> Constellation:
        return alphabet_of(self.link, self.assets)

    def rng(self, stream: str, part: int = 0) -> np.random.Generator:
        """Return a new generator at the start of a named stream. Different parts of a stream are independent."""
        path = _number_of(self.kind, _KINDS), self.link.tx, self.link.rx, self.block, _number_of(stream, _STREAMS), part
        later = (self.transmission,) if self.transmission else ()
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=path + later))

    def bits(self, count: int, part: int = 0) -> np.ndarray:
        """Return uniformly random bits, shape (count, R0)."""
        return self.rng("bits", part).integers(0, 2, (count, self.link.bits_per_vector), np.uint8)

    def noise(self, count: int, part: int = 0) -> np.ndarray:
        """Return circular Gaussian numbers of unit variance, shape (count, rx + interfering streams).

        They are the noise at each antenna, followed by the symbol of each interferer.
        """
        noise = complex_normal(self.rng("noise", part), (count, self.link.rx))
        if streams := self.link.interfering_streams:
            return np.hstack([noise, complex_normal(self.rng("interference", part), (count, streams))])
        return noise

    def fading(self, count: int, first: int, part: int = 0) -> Fading:
        """Return a channel for each of `count` vectors.

        For capacity, a file's channels are used in a shuffled cycle, starting at position `first`. Where errors are
        counted, channels are picked at random instead, since the counts' intervals assume independence. If the
        link needs whole slots, each run of `link.slot_vectors` vectors takes random resource elements of one slot.
        """
        link = self.link
        if link.needs_whole_slots:
            slots = self._slots(part)
            shape = ceil(count / link.slot_vectors), link.slot_vectors
            return slots.at(np.arange(shape[0]), self.rng("subcarriers", part).integers(slots.size, size=shape), count)
        if key := digest_of(link.channel):
            stored = self._file_channels(key).reshape(-1, link.rx, link.layers)
            if self.kind in ("ber", "uncoded"):
                picks = self.rng("channel", part).integers(len(stored), size=count)
            else:
                picks = self._cycle_indices(len(stored), count, first)
            h = stored[picks].astype(np.complex128)
        else:
            h = channel_model(link.channel).draw(self.rng("channel", part), count, link.rx, link.tx)
            h = precoded(h, link.layers) if link.is_precoded else h
        interferers = None
        if streams := link.interfering_streams:
            rng = self.rng("interferers", part)
            interferers = as_interferers(channel_model(link.channel).draw(rng, count * streams, link.rx, 1), link)
        return Fading(h, self._front_end(count, part), interferers)

    def fading_blocks(self, count: int, first: int) -> FadingBlocks | Slots:
        """Return `count` fading blocks. Those of a file are used in a shuffled cycle, starting at position `first`.

        Wideband fading blocks share the front end's random numbers, such as the pilot noise. Drawing them anew for
        every subcarrier would cost far more than the simulation, which uses only a few subcarriers.
        """
        link = self.link
        if link.dmrs or link.varies_in_time:
            return self._slots(0)
        phases = None
        order = None
        interferers = None
        if key := digest_of(link.channel):
            taps = self._file_channels(key)
            order = self._cycle_indices(len(taps), count, first)
        else:
            model = channel_model(link.channel)
            taps = model.draw_taps(self._first_transmission.rng("channel"), count, link.rx, link.tx)
            phases = model.phases
            if link.is_precoded:
                taps = precoded(taps, link.layers, None if phases is None else overlaps_of(phases))
            if streams := link.interfering_streams:
                interferers = as_interferers(
                    model.draw_taps(self._first_transmission.rng("interferers"), count * streams, link.rx, 1), link
                )
        if (subcarriers := subcarriers_of(link, self.assets)) == 1:
            return FadingBlocks(taps, phases, self._front_end(count), np.arange(count), order, interferers)
        shared_draws = min(count * subcarriers, max(_FRONT_END_ENTRIES // (link.rx * link.layers), 2 * subcarriers))
        starts = self.rng("training", 1).integers(shared_draws - subcarriers + 1, size=count)
        return FadingBlocks(taps, phases, self._front_end(shared_draws), starts, order, interferers)

    @property
    def _first_transmission(self) -> "RandomStreams":
        return replace(self, transmission=0)

    def _file_channels(self, digest: str) -> np.ndarray:
        """Return a file's channels behind the link's precoder, shape (fading blocks, subcarriers, rx, layers)."""
        data = self.assets[digest]
        return _precoded_fading_blocks(data, self.link.layers) if self.link.is_precoded else _stored_fading_blocks(data)

    def _slots(self, part: int) -> Slots:
        def rng(streams: RandomStreams, name: str, group: int) -> np.random.Generator:
            return streams.rng(f"{name} {part}", group)

        model = wideband_model(self.link.channel)
        return Slots(self.link, model, partial(rng, self), partial(rng, self._first_transmission), self.transmission)

    def _cycle_indices(self, stored: int, count: int, first: int) -> np.ndarray:
        """Return `count` indices from position `first` of an endlessly repeated permutation of `stored` items."""
        return _shuffled(stored, self.seed).take(np.arange(first, first + count) % stored)

    def _front_end(self, count: int, part: int = 0) -> list[ActiveStage]:
        """Draw the random numbers of every front-end stage for `count` channel matrices."""
        return [
            ActiveStage(stage, self.link, stage.draw(self.link, self.rng(stage.stream, part), count))
            for stage in self.link.front_end
        ]


class FastFading:
    """The transmission of bits (vectors, R0), in which every vector has a separate channel."""

    def __init__(self, streams: RandomStreams, bits: np.ndarray, first: int, part: int = 0) -> None:
        self._alphabet = streams.alphabet
        self._fading = streams.fading(len(bits), first, part)
        self._noise = streams.noise(len(bits), part)
        self.send(bits)

    def send(self, bits: np.ndarray) -> None:
        """Transmit these bits through the same channels and noise. Their shape must stay the same."""
        self.bits = bits
        symbols = self._alphabet.modulate(bits)
        self._transmission = Transmission(self._fading, symbols[:, None], self._noise[:, None], self._alphabet)

    def observe(self, snr_db: float) -> Observation:
        return self._transmission.observe(snr_db)
