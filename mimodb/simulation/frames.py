"""The random messages of one block of coded frames, and the bits that are sent for them.

R0 is the number of code bits in a vector.
"""

from functools import cache

import numpy as np

from mimodb.coding.code import Code
from mimodb.simulation.streams import RandomStreams


def block_frames(length: int) -> int:
    """Return the number of frames in one block, for a code of `length` bits: 16, and up to 128 for short codes."""
    return 16 * min(max((1 << 14) // length, 1), 8)


def interleaver(seed: int, length: int, padded_length: int) -> np.ndarray:
    """Return the order in which a codeword's bits are sent. All frames of one seed share it."""
    return np.random.default_rng([seed, length]).permutation(padded_length)


class Frames:
    """A block's random messages and their codewords, which are padded to whole vectors and interleaved."""

    def __init__(self, streams: RandomStreams, code: Code) -> None:
        count = block_frames(code.n)
        width = streams.link.bits_per_vector
        rng = streams.rng("bits")
        self.code = code
        self.with_versions = cache(code.with_versions)
        self.messages = rng.integers(0, 2, (count, code.k), np.uint8)
        self._padding = rng.integers(0, 2, (count, -code.n % width), np.uint8)
        padded_length = code.n + self._padding.shape[1]
        self.frame_vectors = padded_length // width
        self._order = None if code.is_interleaved else interleaver(streams.seed, code.n, padded_length)
        self._inverse_order = None if self._order is None else np.argsort(self._order)[: code.n]
        self._bits = dict[int, np.ndarray]()

    def bits(self, version: int = 0) -> np.ndarray:
        """Return the bits that are sent for a redundancy version, shape (frames, vectors, R0)."""
        if version not in self._bits:
            codewords = self.with_versions((version,)).codewords(self.messages)
            self._bits[version] = self._in_vectors(np.hstack([codewords, self._padding]))
        return self._bits[version]

    def priors(self, llrs: np.ndarray) -> np.ndarray:
        """Arrange LLRs of the codewords, shape (frames, n), as `bits` arranges their bits. Padding gets the LLR 0."""
        return self._in_vectors(np.pad(llrs, [(0, 0), (0, self._padding.shape[1])]))

    def deinterleaved(self, llrs: np.ndarray) -> np.ndarray:
        """Return the LLRs of the codewords, shape (frames, n), from those of `bits`."""
        llrs = llrs.reshape(len(llrs), -1)
        return llrs[:, : self.code.n] if self._inverse_order is None else llrs.take(self._inverse_order, axis=1)

    def _in_vectors(self, values: np.ndarray) -> np.ndarray:
        """Interleave values of shape (frames, padded length), and return them as (frames, vectors, R0)."""
        interleaved = values if self._order is None else values.take(self._order, axis=1)
        return interleaved.reshape(len(values), self.frame_vectors, -1)
