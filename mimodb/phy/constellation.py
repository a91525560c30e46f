"""Symbol alphabets and their bit labels."""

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
    """An alphabet in label order: `points[i]` carries the bits of i, most significant first.

    >>> constellation("4qam").points * 2**0.5
    array([ 1.+1.j,  1.-1.j, -1.+1.j, -1.-1.j])
    """

    points: np.ndarray

    @property
    def bits_per_symbol(self) -> int:
        return len(self.points).bit_length() - 1

    @cached_property
    def bits(self) -> np.ndarray:
        """The labels as zeros and ones, shape (points, bits per symbol)."""
        return _all_labels(self.bits_per_symbol).astype(np.uint8)

    @cached_property
    def energy(self) -> float:
        return float(np.mean(np.abs(self.points) ** 2))

    @cached_property
    def grid(self) -> np.ndarray | None:
        """The label at each (I level, Q level) if the points fill a square grid or are BPSK, else None."""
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
        """The distance between neighbours, if the points are a square QAM to within rounding, whatever its labels."""
        if self.grid is None or self.grid.shape[1] == 1:
            return None
        steps, spacing = (
            np.arange(len(self.grid)) - (len(self.grid) - 1) / 2,
            np.ptp(self.points.real) / (len(self.grid) - 1),
        )
        is_exact = np.allclose(self.points[self.grid] / spacing, steps[:, None] + 1j * steps, rtol=0, atol=1e-12)
        return float(spacing) if is_exact else None

    @cached_property
    def parts(self) -> np.ndarray:
        """Alphabets that sum to the symbol and take its bits in turns: two PAMs for 3GPP's Gray QAM, or else itself.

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
        """The alphabet as each of `tx` antennas sends it, so that E‖x‖² = 1."""
        return _scaled(self, arguments.integer("tx", tx))

    def labels(self, bits: np.ndarray) -> np.ndarray:
        """Bits (..., tx · bits per symbol) → labels (..., tx)."""
        grouped = bits.reshape(*bits.shape[:-1], bits.shape[-1] // self.bits_per_symbol, self.bits_per_symbol)
        return grouped @ (1 << np.arange(self.bits_per_symbol - 1, -1, -1))

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """Bits (..., tx · bits per symbol) → symbols (..., tx)."""
        return self.points[self.labels(bits)]

    def hard_llrs(self, labels: np.ndarray) -> np.ndarray:
        """Labels (..., tx) → ±1 (..., tx · bits per symbol)."""
        signs = 2 * self.bits.astype(np.float32) - 1
        return signs.take(labels, axis=0).reshape(*labels.shape[:-1], labels.shape[-1] * self.bits_per_symbol)


@cache
def _scaled(alphabet: Constellation, tx: int) -> Constellation:
    return Constellation(alphabet.points / np.sqrt(tx))


def modulation_name(text: str) -> str:
    """The canonical spelling: `16-QAM` is `16qam` and `QPSK` is `4qam`."""
    name = tidy(text).replace("-", "").replace("_", "")
    name = _MODULATION_ALIASES.get(name, name)
    if name not in BITS_PER_SYMBOL:
        raise unknown("modulation", str(text), [*BITS_PER_SYMBOL, "table:FILE"])
    return name


def labeling_name(text: str) -> str:
    name = tidy(text).replace("-", "").replace("_", "")
    if name not in _LABELINGS:
        raise unknown("labeling", str(text), ["gray", "set-partitioning"])
    return _LABELINGS[name]


def constellation(modulation: str, labeling: str = "gray") -> Constellation:
    """A built-in alphabet of unit energy."""
    return _built_in(
        modulation_name(arguments.text("modulation", modulation)),
        labeling_name(arguments.text("labeling", labeling)) == "gray",
    )


@cache
def _built_in(name: str, is_gray: bool) -> Constellation:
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
    """An alphabet from its points in label order, scaled to unit energy."""
    points = np.asarray(points, np.complex128)
    if points.ndim != 1 or not 2 <= len(points) <= MAX_POINTS or len(points).bit_count() != 1:
        raise MimodbError(f"a constellation has 2, 4, 8, … or {MAX_POINTS} points, got {points.size}")
    if not np.isfinite(points).all() or len(np.unique(points)) < len(points):
        raise MimodbError("a constellation's points must be finite and differ from each other")
    return Constellation(points / np.sqrt(np.mean(np.abs(points) ** 2)))


def _all_labels(width: int) -> np.ndarray:
    return np.arange(2**width)[:, None] >> np.arange(width - 1, -1, -1) & 1


def _gray_points(bits: np.ndarray) -> np.ndarray:
    return _gray_levels(bits[:, 0::2]) + 1j * _gray_levels(bits[:, 1::2])


def _gray_levels(bits: np.ndarray) -> np.ndarray:
    """The odd amplitudes of 3GPP TS 38.211 §5.1: (1 − 2b₀)(2ⁿ⁻¹ − (1 − 2b₁)(2ⁿ⁻² − …))."""
    level = np.zeros(len(bits))
    for depth, column in enumerate(bits.T[::-1]):
        level = (1 - 2 * column) * (2**depth - level)
    return level


def _set_partitioned(bits: np.ndarray) -> np.ndarray:
    """Ungerboeck's partition: fixing one more bit, from the last, doubles the least squared distance."""
    checker, column = bits[:, ::-2], bits[:, -2::-2]
    weights = 1 << np.arange(column.shape[1])
    top = weights.sum()
    return (top - 2 * (column @ weights)) + 1j * (top - 2 * ((column ^ checker) @ weights))
