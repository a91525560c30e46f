"""Hashes for random choices that depend on the receive vector alone, and so are the same in any batch or process."""

import numpy as np

from mimodb.simd import inline


@inline
def mix_hash(state: np.uint64, value: int) -> np.uint64:
    """Return the hash `state` with an integer mixed into it by the SplitMix64 finaliser."""
    state = state + np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inline
def seed_of(y: np.ndarray) -> np.uint64:
    """Return a 64-bit hash of one receive vector, shape (rx,)."""
    state = np.uint64(0)
    for value in y:
        state = mix_hash(state, np.float32(value.real).view(np.uint32))
        state = mix_hash(state, np.float32(value.imag).view(np.uint32))
    return state
