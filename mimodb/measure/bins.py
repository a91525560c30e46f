"""The two ways in which LLRs are binned: logarithmically, and as in the paper of Fertl, Jaldén and Matz.

The number of a logarithmic bin is the first 13 bits of a float32: the sign, the exponent and four bits of the mantissa.
That gives 16 bins per octave at every magnitude, so scaling the LLRs only shifts the histogram. LLRs with an offset
need finer bins, which use `depth` more bits of the mantissa. The paper's bins split 1 / (1 + e^−LLR) into 256 equal
parts.
"""

import numpy as np

SHIFT = 19  # the number of low bits of a float32 that a logarithmic bin ignores
BINS = 1 << (32 - SHIFT)
SIDE = BINS // 2  # Bins below this are positive and grow from zero. Bin SIDE + i is the negative of bin i.
PER_OCTAVE = 16
PAPER_BINS = 256


def _floats(patterns: np.ndarray) -> np.ndarray:
    """Return the values of float32 bit patterns as float64, with finite numbers in place of NaN and infinity."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(patterns.astype(np.uint32).view(np.float32)).astype(np.float64)


def edges(bins: np.ndarray, depth: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return the inner edges (nearer to zero) and the outer edges of the logarithmic bins with these numbers.

    >>> edges(np.array([2032, 6144]))
    (array([ 1., -2.]), array([ 1.0625, -2.125 ]))
    """
    inner = _floats(bins.astype(np.int64) << (SHIFT - depth))
    return inner, inner + np.ldexp(np.sign(inner) / PER_OCTAVE, np.frexp(inner)[1] - 1 - depth)


def centres(bins: np.ndarray, depth: int = 0) -> np.ndarray:
    """Return the LLR in the middle of each logarithmic bin."""
    return np.mean(edges(bins, depth), axis=0)


def finest_bins(llrs: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """Bin float32 LLRs at the greatest depth at which they occupy at most `BINS` bins.

    Return that depth, the numbers of the occupied bins, and each LLR's index into those numbers.
    """
    patterns, index = np.unique((llrs + np.float32(0)).view(np.uint32), return_inverse=True)  # −0 counts as +0.
    changes = patterns[1:] ^ patterns[:-1]
    depth = next((depth for depth in range(SHIFT, 1, -1) if np.count_nonzero(changes >> (SHIFT - depth)) < BINS), 1)
    bins, bin_of_pattern = np.unique(patterns >> (SHIFT - depth), return_inverse=True)
    return depth, bins.astype(np.int64), bin_of_pattern.astype(np.uint16)[index]


def is_lost_in_float32(llrs: np.ndarray, bits: np.ndarray) -> bool:
    """Return whether rounding to float32 merges many distinct LLRs whose sent bits differ."""
    exact, first = np.unique(llrs[np.abs(llrs) < 1e38], return_index=True)
    sent = bits[np.abs(llrs) < 1e38][first]
    rounded = exact.astype(np.float32)
    confused = (rounded[1:] == rounded[:-1]) & (sent[1:] != sent[:-1]) & (np.abs(rounded[1:]) > 1)
    return bool(np.count_nonzero(confused) > 4 + len(exact) // 100)


def _paper_tables() -> tuple[np.ndarray, np.ndarray]:
    """Return two lookup tables that give the paper's bin of a float32 LLR.

    The first 16 bits of an LLR leave at most two candidate bins. The first table maps those bits to the lower
    candidate. The second holds the upper edge of every bin, which decides between the two.
    """
    steps = np.arange(1, PAPER_BINS)
    ends = np.log(steps / (PAPER_BINS - steps))
    prefixes = np.arange(1 << 16) << 16
    lowest = np.minimum(_floats(prefixes), _floats(prefixes + 0xFFFF))
    # These prefixes, and those of the next line, belong to the infinities and to NaN.
    lowest[0xFF80:] = -np.inf
    lowest[0x7F80:0x8000] = np.inf
    return np.searchsorted(ends, lowest, side="right").astype(np.uint8), np.append(ends, np.nan)


PAPER_LOWER, PAPER_ENDS = _paper_tables()
