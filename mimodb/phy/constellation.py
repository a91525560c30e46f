"""Symbol alphabets and their bit labels. A label is the integer that a symbol's bits spell, most significant first."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from mimodb.errors import MimodbError, unknown
from mimodb.options import arguments
from mimodb.options.notation import tidy

BITS_PER_SYMBOL = {"bpsk": 1, "4qam": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10}
MAX_POINTS = 1024
_MODULATION_ALIASES = {"qpsk": "4qam", "2psk": "bpsk", "psk8": "8psk"} | {
    f"qam{size}": f"{size}qam" for size in (4, 16, 64, 256, 1024)
}
_LABELINGS = {"gray": "gray", "grey": "gray"} | dict.fromkeys(
    ["sp", "setpartitioning", "setpartition"], "set-partitioning"
)


@dataclass(frozen=True, eq=False)
class Constellation:
    """A symbol alphabet with its bit labels. `mimodb.constellation` returns the built-in ones.

    Args:
        points: The complex symbols in label order, shape (2^m,) for m bits per symbol. `points[i]` carries the bits of
            the integer i, most significant first. They are used as given, without scaling.

    Example:
        >>> constellation("4qam").points * 2**0.5
        array([ 1.+1.j,  1.-1.j, -1.+1.j, -1.-1.j])
    """

    points: np.ndarray

    @property
    def bits_per_symbol(self) -> int:
        """The number of bits that a symbol carries, which is log₂ of the number of points."""
        return len(self.points).bit_length() - 1

    @cached_property
    def bits(self) -> np.ndarray:
        """The bits of each point's label, as uint8 zeros and ones of shape (points, bits per symbol)."""
        return _all_labels(self.bits_per_symbol).astype(np.uint8)

    @cached_property
    def energy(self) -> float:
        """The mean symbol energy E|x|², with all points equally likely."""
        return float(np.mean(np.abs(self.points) ** 2))

    @cached_property
    def grid(self) -> np.ndarray | None:
        """The label at each (I level, Q level) if the points fill a square grid or are BPSK, and otherwise None."""
        spacing = np.abs(np.diff(np.sort_complex(self.points.round(12)))).min()
        corner = self.points.real.min() + 1j * self.points.imag.min()
        steps = (self.points - corner) / spacing
        i, q = steps.real.round().astype(int), steps.imag.round().astype(int)
        shape = (i.max() + 1, q.max() + 1)
        is_grid = np.allclose(steps, i + 1j * q) and np.isclose(self.points.mean(), 0)
        if not is_grid or shape[0] * shape[1] != len(steps) or shape[1] not in (1, shape[0]):
            return None
        labels = np.empty(shape, np.int64)
        labels[i, q] = np.arange(len(steps))
        return labels

    @cached_property
    def spacing(self) -> float | None:
        """The distance between neighbours if the points are a square QAM with any labels, and otherwise None.

        The points must lie on the grid to within rounding error.
        """
        if self.grid is None or self.grid.shape[1] == 1:
            return None
        steps = np.arange(len(self.grid)) - (len(self.grid) - 1) / 2
        spacing = np.ptp(self.points.real) / (len(self.grid) - 1)
        is_exact = np.allclose(self.points[self.grid] / spacing, steps[:, None] + 1j * steps, rtol=0, atol=1e-12)
        return float(spacing) if is_exact else None

    @cached_property
    def parts(self) -> np.ndarray:
        """The component alphabets whose sum is the symbol, shape (components, points per component).

        3GPP's Gray QAM has two: a real PAM that takes the even bits, and an imaginary PAM that takes the odd bits. Any
        other constellation is its own single component.

        Example:
            >>> (constellation("16qam").parts[0].real * 10**0.5).round().tolist()
            [1.0, 3.0, -1.0, -3.0]
        """
        if self.spacing and np.allclose(
            self.points * 2 / self.spacing, _gray_points(_all_labels(self.bits_per_symbol))
        ):
            levels = _gray_levels(_all_labels(self.bits_per_symbol // 2))
            return np.outer([1, 1j], levels * self.spacing / 2)
        return self.points[None]

    def per_layer(self, tx: int) -> "Constellation":
        """Return the constellation as each of `tx` antennas sends it.

        Args:
            tx: The number of transmit antennas, each of which sends one layer.

        Returns:
            The constellation with its points divided by √tx. If it had unit energy, a vector then has E‖x‖² = 1.

        Example:
            >>> round(constellation("16qam").per_layer(4).energy, 6)
            0.25
        """
        return _scaled(self, arguments.integer("tx", tx))

    def labels(self, bits: np.ndarray) -> np.ndarray:
        """Group bits into labels, which are indices into `points`.

        Args:
            bits: An integer array of zeros and ones, shape (..., tx · bits per symbol). The bits of a symbol are
                adjacent, most significant first.

        Returns:
            The integer labels, shape (..., tx).

        Example:
            >>> constellation("4qam").labels(np.array([0, 1, 1, 1])).tolist()
            [1, 3]
        """
        grouped = bits.reshape(*bits.shape[:-1], bits.shape[-1] // self.bits_per_symbol, self.bits_per_symbol)
        return grouped @ (1 << np.arange(self.bits_per_symbol - 1, -1, -1))

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """Map bits to symbols.

        Args:
            bits: An integer array of zeros and ones, shape (..., tx · bits per symbol). The bits of a symbol are
                adjacent, most significant first.

        Returns:
            The complex symbols, shape (..., tx).

        Example:
            >>> constellation("4qam").modulate(np.array([0, 1, 1, 1])) * 2**0.5
            array([ 1.-1.j, -1.-1.j])
        """
        return self.points[self.labels(bits)]

    def hard_llrs(self, labels: np.ndarray) -> np.ndarray:
        """Return the bits of hard symbol decisions as LLRs log P(1)/P(0) of magnitude 1.

        Args:
            labels: An integer array of indices into `points`, shape (..., tx).

        Returns:
            +1 for each bit that is 1 and −1 for each bit that is 0, as float32 of shape (..., tx · bits per symbol).

        Example:
            >>> constellation("4qam").hard_llrs(np.array([1, 3])).tolist()
            [-1.0, 1.0, 1.0, 1.0]
        """
        signs = 2 * self.bits.astype(np.float32) - 1
        return signs.take(labels, axis=0).reshape(*labels.shape[:-1], labels.shape[-1] * self.bits_per_symbol)


@cache
def _scaled(alphabet: Constellation, tx: int) -> Constellation:
    """Return the constellation divided by √tx. Equal arguments give the same object, with its cached properties."""
    return Constellation(alphabet.points / np.sqrt(tx))


def modulation_name(text: str) -> str:
    """Return the canonical spelling of a modulation, such as `16qam` for `16-QAM` and `4qam` for `QPSK`."""
    name = tidy(text).replace("-", "").replace("_", "")
    name = _MODULATION_ALIASES.get(name, name)
    if name not in BITS_PER_SYMBOL:
        raise unknown("modulation", str(text), [*BITS_PER_SYMBOL, "table:FILE"])
    return name


def labeling_name(text: str) -> str:
    """Return the canonical spelling of a labeling, which is `gray` or `set-partitioning`."""
    name = tidy(text).replace("-", "").replace("_", "")
    if name not in _LABELINGS:
        raise unknown("labeling", str(text), ["gray", "set-partitioning"])
    return _LABELINGS[name]


def constellation(modulation: str, labeling: str = "gray") -> Constellation:
    """Return a built-in constellation.

    Args:
        modulation: "bpsk", "4qam", "8psk", "16qam", "64qam", "256qam" or "1024qam". Spellings such as "QPSK" and
            "16-QAM" are accepted too.
        labeling: "gray", which for QAM is the mapping of 3GPP TS 38.211, or "set-partitioning" (also "sp").

    Returns:
        The constellation, scaled to a mean symbol energy of 1.

    Example:
        >>> qam = constellation("16-QAM")
        >>> qam.bits_per_symbol, qam.points.shape
        (4, (16,))
    """
    return _built_in(
        modulation_name(arguments.text("modulation", modulation)),
        labeling_name(arguments.text("labeling", labeling)) == "gray",
    )


@cache
def _built_in(name: str, is_gray: bool) -> Constellation:
    """Return the constellation with this canonical name, with Gray or else set-partitioning labels."""
    bits = _all_labels(BITS_PER_SYMBOL[name])
    points: np.ndarray
    if name == "bpsk":
        points = 1.0 - 2 * bits[:, 0]
    elif name == "8psk":
        steps = np.bitwise_xor.accumulate(bits, axis=1) @ [4, 2, 1] if is_gray else bits @ [4, 2, 1]
        points = np.exp(2j * np.pi * steps / 8)
    elif is_gray:
        points = _gray_points(bits)
    else:
        points = _set_partitioned(bits)
    return from_points(points)


def from_points(points: np.ndarray) -> Constellation:
    """Return the constellation with these points in label order, scaled to unit energy."""
    points = np.asarray(points, np.complex128)
    if points.ndim != 1 or not 2 <= len(points) <= MAX_POINTS or len(points).bit_count() != 1:
        raise MimodbError(f"a constellation has 2, 4, 8, … or {MAX_POINTS} points, got {points.size}")
    if not np.isfinite(points).all() or len(np.unique(points)) < len(points):
        raise MimodbError("a constellation's points must be finite and differ from each other")
    return Constellation(points / np.sqrt(np.mean(np.abs(points) ** 2)))


def _all_labels(width: int) -> np.ndarray:
    """Return the bits of 0 to 2^width − 1, most significant first, shape (2^width, width)."""
    return np.arange(2**width)[:, None] >> np.arange(width - 1, -1, -1) & 1


def _gray_points(bits: np.ndarray) -> np.ndarray:
    """Return the unscaled Gray QAM point for each row of bits. The even bits set I, and the odd bits set Q."""
    return _gray_levels(bits[:, 0::2]) + 1j * _gray_levels(bits[:, 1::2])


def _gray_levels(bits: np.ndarray) -> np.ndarray:
    """Return the odd PAM amplitude for each row of bits: (1 − 2b₀)(2ⁿ⁻¹ − (1 − 2b₁)(2ⁿ⁻² − …)) (TS 38.211 §5.1)."""
    level = np.zeros(len(bits))
    for depth, column in enumerate(bits.T[::-1]):
        level = (1 - 2 * column) * (2**depth - level)
    return level


def _set_partitioned(bits: np.ndarray) -> np.ndarray:
    """Return the unscaled QAM point for each row of bits, by Ungerboeck's set partitioning.

    Fixing one more bit, starting from the last, doubles the minimum squared distance.
    """
    checkerboard_bits, column_bits = bits[:, ::-2], bits[:, -2::-2]
    weights = 1 << np.arange(column_bits.shape[1])
    top = weights.sum()
    return (top - 2 * (column_bits @ weights)) + 1j * (top - 2 * ((column_bits ^ checkerboard_bits) @ weights))
