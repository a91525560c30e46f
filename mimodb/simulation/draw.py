"""A block's random numbers. They depend on the seed, the link and the block, never on the demodulator or SNR."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mimodb.demod.base import Observation
from mimodb.files.packing import npy_view
from mimodb.phy.channel import channel_model, complex_normal
from mimodb.phy.constellation import Constellation, constellation
from mimodb.phy.training import Training, train
from mimodb.simd import kernel
from mimodb.spec.curves import Link, digest_of

_KINDS = ("capacity", "outage", "ber")
_STREAMS = ("bits", "channel", "noise", "training", "windows")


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


def noise_variance(snr_db: float) -> float:
    return 10 ** (-snr_db / 10)


@dataclass(frozen=True)
class Fading:
    """Channels, and what the receiver believes about them."""

    h: np.ndarray
    training: Training | None

    def believed(self, snr_db: float, chosen: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """H and σ², or their estimates."""
        h, variance = self.h[chosen], noise_variance(snr_db)
        if self.training is None:
            return h, np.full(len(h), variance)
        error, ratio = self.training.channel_error[chosen], self.training.noise_ratio[chosen]
        return h + np.sqrt(variance) * error, variance * ratio


@dataclass(frozen=True)
class Source:
    """The generators of one block. Links with the same antennas share them, so CSI and labelings pair up too."""

    kind: str
    link: Link
    seed: int
    block: int
    assets: Mapping[str, bytes]

    @cached_property
    def alphabet(self) -> Constellation:
        return alphabet_of(self.link, self.assets)

    def rng(self, stream: str, part: int = 0) -> np.random.Generator:
        path = _KINDS.index(self.kind), self.link.tx, self.link.rx, self.block, _STREAMS.index(stream), part
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=path))

    def bits(self, count: int, part: int = 0) -> np.ndarray:
        return self.rng("bits", part).integers(0, 2, (count, self.link.bits_per_vector), np.uint8)

    def noise(self, count: int, part: int = 0) -> np.ndarray:
        return complex_normal(self.rng("noise", part), (count, self.link.rx))

    def fading(self, count: int, first: int, part: int = 0) -> Fading:
        """A file's channels are used in a shuffled cycle, in which these have the places from `first` on."""
        link = self.link
        if key := digest_of(link.channel):
            stored = npy_view(self.assets[key])
            order = _shuffled(len(stored), self.seed).take(np.arange(first, first + count) % len(stored))
            h = stored[order].astype(np.complex128)
        else:
            h = channel_model(link.channel).draw(self.rng("channel", part), count, link.rx, link.tx)
        if not link.pilots:
            return Fading(h, None)
        return Fading(h, train(self.rng("training", part), count, link.rx, link.tx, link.pilots, link.known_noise))


class FastFading:
    """Vectors that each meet a channel of their own."""

    def __init__(self, source: Source, bits: np.ndarray, first: int, part: int = 0) -> None:
        self.bits, self._alphabet = bits, source.alphabet
        self._fading, self._noise = source.fading(len(bits), first, part), source.noise(len(bits), part)
        self._signal = np.einsum("nrt,nt->nr", self._fading.h, self._alphabet.modulate(bits))

    def observe(self, snr_db: float) -> Observation:
        y = self._noise * np.sqrt(noise_variance(snr_db))
        y += self._signal
        return Observation(y[:, None], *self._fading.believed(snr_db), self._alphabet)


@kernel
def transmit_windows(
    h: np.ndarray, symbols: np.ndarray, noise: np.ndarray, sigma: float, starts: np.ndarray, y: np.ndarray
) -> None:
    """y[n, v] = h[n] · symbols[starts[n] + v] + sigma · noise[starts[n] + v]."""
    for n in range(len(h)):
        x, unit_noise = symbols[starts[n] :], noise[starts[n] :]
        for v in range(y.shape[1]):
            for r in range(h.shape[1]):
                total = complex(sigma * unit_noise[v, r].real, sigma * unit_noise[v, r].imag)
                for t in range(h.shape[2]):
                    total += h[n, r, t] * x[v, t]
                y[n, v, r] = total
