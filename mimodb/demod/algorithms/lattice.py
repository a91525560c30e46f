"""MMSE detection in an LLL-reduced basis of the real-valued model (Wübben et al., 2004)."""

import numpy as np

from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.registry import register
from mimodb.simd import inline, kernel

_DELTA = 0.75  # the δ of the Lovász condition
_MAX_SWAPS = 100_000  # Only rounding errors could make LLL come near this many swaps.
_RIDGE = 1e-13  # The regularisation is at least this times a column's energy, so that R stays invertible.


@inline
def _extended_factor(columns: np.ndarray, regulariser: float, r: np.ndarray) -> None:
    """Set `r` to the R factor of the MMSE-extended channel [H; √regulariser · I], by Cholesky factorisation."""
    for j in range(len(r)):
        for i in range(len(r)):
            r[i, j] = 0.0
        for i in range(j + 1):
            entry = 0.0
            for row in range(columns.shape[1]):
                entry += columns[i, row] * columns[j, row]
            ridge = max(regulariser, _RIDGE * entry)
            for k in range(i):
                entry -= r[k, i] * r[k, j]
            r[i, j] = entry / r[i, i] if i < j else np.sqrt(max(entry, 0.0) + ridge)


@inline
def _swap(r: np.ndarray, t: np.ndarray, k: int) -> None:
    """Exchange the basis vectors k − 1 and k, and make R triangular again with a Givens rotation."""
    for i in range(len(r)):
        r[i, k - 1], r[i, k] = r[i, k], r[i, k - 1]
        t[i, k - 1], t[i, k] = t[i, k], t[i, k - 1]
    length = np.sqrt(r[k - 1, k - 1] ** 2 + r[k, k - 1] ** 2)
    cosine, sine = r[k - 1, k - 1] / length, r[k, k - 1] / length
    for j in range(k - 1, len(r)):
        r[k - 1, j], r[k, j] = cosine * r[k - 1, j] + sine * r[k, j], cosine * r[k, j] - sine * r[k - 1, j]
    r[k, k - 1] = 0.0


@kernel
def reduce_basis(r: np.ndarray, t: np.ndarray) -> None:
    """Run LLL reduction: replace the triangular R with that of the reduced basis R T, and fill in the unimodular T."""
    for i in range(len(t)):
        for j in range(len(t)):
            t[i, j] = i == j
    k = 1
    swaps = 0
    while k < len(r) and swaps < _MAX_SWAPS:
        for j in range(k - 1, -1, -1):
            if 2 * abs(r[j, k]) > abs(r[j, j]):
                multiple = np.rint(r[j, k] / r[j, j])
                for i in range(len(r)):
                    r[i, k] -= multiple * r[i, j]
                    t[i, k] -= multiple * t[i, j]
        if _DELTA * r[k - 1, k - 1] ** 2 > r[k, k] ** 2 + r[k - 1, k] ** 2:
            _swap(r, t, k)
            k = max(k - 1, 1)
            swaps = swaps + 1
        else:
            k += 1


@inline
def _solve_normal_equations(r: np.ndarray, z: np.ndarray) -> None:
    """Replace z with (RᵀR)⁻¹ z."""
    for i in range(len(z)):
        for k in range(i):
            z[i] -= r[k, i] * z[k]
        z[i] /= r[i, i]
    for i in range(len(z) - 1, -1, -1):
        for k in range(i + 1, len(z)):
            z[i] -= r[i, k] * z[k]
        z[i] /= r[i, i]


@inline
def _multiply(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to matrix @ vector."""
    for i in range(len(out)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        out[i] = total


@kernel
def _detect(y: np.ndarray, h: np.ndarray, regularisers: np.ndarray, grid: np.ndarray, labels: np.ndarray) -> None:
    """Write the labels of the detected symbols to `labels`, shape (n, vectors, tx).

    y is scaled so that neighbouring points are 1 apart. A symbol's coordinates are then u − centre, for integers u from
    0 to levels − 1, and `grid` gives the label for each pair of these integers. `regularisers` holds each channel's
    ratio of noise variance to symbol variance, per real coordinate.
    """
    _, rx, tx = h.shape
    levels = len(grid)
    axes = 1 + (grid.shape[1] > 1)
    size = axes * tx
    centre = (levels - 1) / 2
    columns = np.zeros((size, 2 * rx))  # the columns of the real-valued channel
    r = np.zeros((size, size))
    t = np.zeros((size, size))
    offset = np.zeros(size)  # RᵀR · centre, which turns an estimate of the symbols into one of u
    matched = np.zeros(size)  # work space for vectors in the original basis
    reduced = np.zeros(size)  # work space for vectors in the reduced basis
    for n in range(len(h)):
        for j in range(size):
            for i in range(rx):
                entry = h[n, i, j] if j < tx else 1j * h[n, i, j - tx]
                columns[j, 2 * i], columns[j, 2 * i + 1] = entry.real, entry.imag
        _extended_factor(columns, regularisers[n], r)
        matched.fill(centre)
        _multiply(r, matched, reduced)
        _multiply(r.T, reduced, offset)
        reduce_basis(r, t)
        for vector in range(y.shape[1]):
            _multiply(columns, y[n, vector].view(np.float64), matched)
            for j in range(size):
                matched[j] += offset[j]
            _multiply(t.T, matched, reduced)
            _solve_normal_equations(r, reduced)
            for j in range(size):
                reduced[j] = np.rint(reduced[j])
            _multiply(t, reduced, matched)
            for k in range(tx):
                in_phase = min(max(matched[k], 0), levels - 1)
                quadrature = min(max(matched[tx + k], 0), levels - 1) if axes == 2 else 0
                labels[n, vector, k] = grid[int(in_phase), int(quadrature)]


@register
class LrMmseHard(Demodulator):
    """MMSE in an LLL-reduced basis (δ = 3/4), rounded and clipped to the alphabet."""

    name = "lr-mmse-hard"
    family = "Lattice, relaxation"
    output = "hard"
    limits = "BPSK and square QAM"

    def check(self, setup: Setup) -> None:
        if setup.constellation.grid is None:
            raise self.refusal("needs points on a square lattice; use BPSK or QAM")

    def cost(self, setup: Setup) -> float:
        return 4e-8 * setup.tx**3 + 5 * super().cost(setup)

    def llrs(self, observation: Observation) -> np.ndarray:
        alphabet = observation.constellation
        labels = observation.empty_labels()
        grid = observation.constellation.grid
        assert grid is not None
        spacing = np.ptp(alphabet.points.real) / (len(grid) - 1)
        regularisers = observation.noise_var / (2 * np.mean(alphabet.points.real**2))
        double = observation.as_double()
        _detect(double.y / spacing, double.h, regularisers, grid, labels)
        return alphabet.hard_llrs(labels)
