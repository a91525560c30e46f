"""Transmissions that many channels share, since drawing noise costs more than a linear demodulator does."""

from functools import cached_property

import numpy as np

from mimodb.demod.static_channels import filtered
from mimodb.simd import LANES, compose, kernel, load, prefetch, store
from mimodb.simulation.streams import RandomStreams

_AHEAD = 4 * LANES


class SharedSamples:
    """Each channel reads a window of it."""

    def __init__(self, streams: RandomStreams, subcarriers: int, count: int, part: int) -> None:
        bits = streams.bits(count, part)
        # At random, so that the vectors' scatter is the error of their mean.
        self.subcarriers = streams.rng("subcarriers", part).integers(subcarriers, size=count)
        self._symbols, self._noise = streams.alphabet.modulate(bits), streams.noise(count, part)
        self._bits = np.ascontiguousarray(bits.T)

    def bits(self, starts: np.ndarray, vectors: int) -> np.ndarray:
        """Shape (channels, R0, vectors)."""
        return np.lib.stride_tricks.sliding_window_view(self._bits, vectors, axis=1).swapaxes(0, 1)[starts]

    def received(self, h: np.ndarray, sigma: float, starts: np.ndarray, run: int) -> np.ndarray:
        """y[n, v] = h[n] · symbols[starts[n] + v] + sigma · noise[starts[n] + v]."""
        y = np.empty((len(h), run, h.shape[1]), np.complex128)
        _transmit(h, self._symbols, self._noise, sigma, starts, y)
        return y

    def received_in_rows(self, h: np.ndarray, sigma: float, starts: np.ndarray, vectors: int) -> np.ndarray:
        """The same as a `StaticChannelBatch` has it."""
        y = np.empty((len(h), 2 * h.shape[1], vectors), np.float32)
        _transmit_rows(h.astype(np.complex64), *self._rows, np.float32(sigma), starts, y)
        return y

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        return _in_rows(self._symbols), _in_rows(self._noise)


def _in_rows(values: np.ndarray) -> np.ndarray:
    """Padded, lest the rows compete for the cache."""
    rows = np.empty((2 * values.shape[1], len(values) + _AHEAD + LANES), np.float32)
    rows[:, : len(values)] = values.view(float).astype(np.float32).T
    return rows


@kernel
def _transmit(
    h: np.ndarray, symbols: np.ndarray, noise: np.ndarray, sigma: float, starts: np.ndarray, y: np.ndarray
) -> None:
    for n, start in enumerate(starts):
        for v in range(y.shape[1]):
            place = np.uint64(start + v)
            for r in range(h.shape[1]):
                total = complex(sigma * noise[place, r].real, sigma * noise[place, r].imag)
                for t in range(h.shape[2]):
                    total += h[n, r, t] * symbols[place, t]
                y[n, v, r] = total


@kernel
def _transmit_rows(
    h: np.ndarray, symbols: np.ndarray, noise: np.ndarray, sigma: float, starts: np.ndarray, y: np.ndarray
) -> None:
    _, rows, vectors = y.shape
    for n, start in enumerate(starts):
        for v in range(0, vectors, LANES):
            ahead = (
                start + v + _AHEAD if v + _AHEAD < vectors else starts[min(n + 1, len(h) - 1)] + v + _AHEAD - vectors
            )
            for pool in (symbols, noise):
                for row in range(len(pool)):
                    prefetch(pool, row * pool.shape[1] + ahead)
            for r in range(h.shape[1]):
                place = 2 * r * noise.shape[1] + start + v
                own = compose(load(noise, place), load(noise, place + noise.shape[1])) * sigma
                total = filtered(h[n, r], symbols, start + v, own)
                store(y, (n * rows + 2 * r) * vectors + v, total.real)
                store(y, (n * rows + 2 * r + 1) * vectors + v, total.imag)
