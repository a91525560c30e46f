"""The two ways in which LLRs are binned.

Logarithmic bins are the first 13 bits of a float32: sign, exponent and four of the mantissa. That gives 16 bins
an octave over every magnitude, so scaling the LLRs only slides the histogram along. LLRs with an offset need finer
ones, which take `depth` more bits. The paper's bins split 1 / (1 + e^−LLR) into 256 equal parts.
"""

import numpy as np

SHIFT = 19
BINS = 1 << (32 - SHIFT)
SIDE = BINS // 2  # bins below this are positive and grow from zero; bin SIDE + i is the negative of bin i
PER_OCTAVE = 16
PAPER_BINS = 256


def _floats(patterns: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(patterns.astype(np.uint32).view(np.float32)).astype(np.float64)


def edges(bins: np.ndarray, depth: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The LLRs at which logarithmic bins begin and end, counted away from zero.

    >>> edges(np.array([2032, 6144]))
    (array([ 1., -2.]), array([ 1.0625, -2.125 ]))
    """
    inner = _floats(bins.astype(np.int64) << (SHIFT - depth))
    return inner, inner + np.ldexp(np.sign(inner) / PER_OCTAVE, np.frexp(inner)[1] - 1 - depth)


def centres(bins: np.ndarray, depth: int = 0) -> np.ndarray:
    return np.mean(edges(bins, depth), axis=0)


def finest_bins(llrs: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """The greatest depth at which float32 LLRs fill at most `BINS` bins, those bins, and each LLR's index in them."""
    patterns, index = np.unique((llrs + np.float32(0)).view(np.uint32), return_inverse=True)  # −0 counts as +0
    steps = patterns[1:] ^ patterns[:-1]
    depth = next((depth for depth in range(SHIFT, 1, -1) if np.count_nonzero(steps >> (SHIFT - depth)) < BINS), 1)
    bins, coarser = np.unique(patterns >> (SHIFT - depth), return_inverse=True)
    return depth, bins.astype(np.int64), coarser.astype(np.uint16)[index]


def is_lost_in_float32(llrs: np.ndarray, bits: np.ndarray) -> bool:
    """Whether rounding makes one value of many different LLRs, among them those of both zeros and ones."""
    exact, first = np.unique(llrs[np.abs(llrs) < 1e38], return_index=True)
    sent, rounded = bits[np.abs(llrs) < 1e38][first], exact.astype(np.float32)
    confused = (rounded[1:] == rounded[:-1]) & (sent[1:] != sent[:-1]) & (np.abs(rounded[1:]) > 1)
    return bool(np.count_nonzero(confused) > 4 + len(exact) // 100)


def _paper_tables() -> tuple[np.ndarray, np.ndarray]:
    """A float32's first 16 bits leave two paper bins to choose from: the lower one, and where each ends."""
    steps = np.arange(1, PAPER_BINS)
    ends = np.log(steps / (PAPER_BINS - steps))
    prefixes = np.arange(1 << 16) << 16
    lowest = np.minimum(_floats(prefixes), _floats(prefixes + 0xFFFF))
    lowest[0xFF80:] = -np.inf
    lowest[0x7F80:0x8000] = np.inf
    return np.searchsorted(ends, lowest, side="right").astype(np.uint8), np.append(ends, np.nan)


PAPER_LOWER, PAPER_ENDS = _paper_tables()
