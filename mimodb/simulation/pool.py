"""Transmissions that many channels share, since drawing noise costs more than a linear demodulator does."""

import numpy as np

from mimodb.simd import LANES, compose, kernel, load, scatter
from mimodb.simulation.draw import Source


class Pool:
    """Each channel reads a window of it."""

    def __init__(self, source: Source, subcarriers: int, count: int, part: int) -> None:
        self._bits = source.bits(count, part)
        # At random, so that the vectors' scatter is the error of their mean.
        self.subcarriers = source.rng("subcarriers", part).integers(subcarriers, size=count)
        self._symbols, self._noise = source.alphabet.modulate(self._bits), source.noise(count, part)
        if subcarriers == 1:
            self._symbols, self._noise = _in_rows(self._symbols), _in_rows(self._noise)

    def bits(self, starts: np.ndarray, vectors: int) -> np.ndarray:
        width = self._bits.shape[1]
        windows = np.lib.stride_tricks.sliding_window_view(self._bits.reshape(-1), vectors * width)
        return windows[starts * width].reshape(len(starts), vectors, width)

    def received(self, h: np.ndarray, sigma: float, starts: np.ndarray, run: int) -> np.ndarray:
        """y[n, v] = h[n] · symbols[starts[n] + v] + sigma · noise[starts[n] + v], for a `run` of 1 or whole lanes."""
        y = np.empty((len(h), run, h.shape[1]), np.complex128)
        (_transmit_runs if run > 1 else _transmit)(h, self._symbols, self._noise, sigma, starts, y)
        return y


def _in_rows(values: np.ndarray) -> np.ndarray:
    """A row for each antenna's real part and one for its imaginary part, padded lest they compete for the cache."""
    rows = np.empty((2 * values.shape[1], len(values) + 5 * LANES))
    rows[:, : len(values)] = values.view(float).T
    return rows


@kernel
def _transmit(
    h: np.ndarray, symbols: np.ndarray, noise: np.ndarray, sigma: float, starts: np.ndarray, y: np.ndarray
) -> None:
    for n, start in enumerate(starts):
        for r in range(h.shape[1]):
            total = complex(sigma * noise[start, r].real, sigma * noise[start, r].imag)
            for t in range(h.shape[2]):
                total += h[n, r, t] * symbols[start, t]
            y[n, 0, r] = total


@kernel
def _transmit_runs(
    h: np.ndarray, symbols: np.ndarray, noise: np.ndarray, sigma: float, starts: np.ndarray, y: np.ndarray
) -> None:
    size = symbols.shape[1]
    for n, start in enumerate(starts):
        run = y[n]
        for v in range(0, len(run), LANES):
            place, rows = start + v, run[v : v + LANES]
            for r in range(h.shape[1]):
                total = compose(load(noise, 2 * r * size + place), load(noise, (2 * r + 1) * size + place)) * sigma
                for t in range(h.shape[2]):
                    x = compose(load(symbols, 2 * t * size + place), load(symbols, (2 * t + 1) * size + place))
                    total += x * h[n, r, t]
                scatter(rows, (0, r), total)
