"""Semidefinite relaxation, for alphabets whose symbols are one or two signs.

With the signs s ∈ {±1}ⁿ and a last, homogenising sign t, the metric is [s; t]ᵀ C [s; t] plus a constant. The
relaxation minimises ⟨C, V Vᵀ⟩ over unit vectors vᵢ, the rows of V. It is solved by the mixing method (Wang,
Chang and Kolter, 2017) and rounded by random hyperplanes (Ma et al., 2002).
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from pydantic import Field

from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.chance import seed_of
from mimodb.demod.numerics.demap import store_llrs
from mimodb.demod.numerics.likelihood import Likelihood, load_channels, load_vector, new_likelihood
from mimodb.demod.registry import register
from mimodb.phy.constellation import Constellation
from mimodb.simd import (
    LANES,
    LaneArray,
    Lanes,
    allocating,
    cast,
    dot,
    full,
    gather,
    inline,
    kernel,
    lane_bits,
    maximum,
    minimum,
    scratch,
    sqrt,
    where,
)

_TOLERANCE = 1e-4  # a sweep that lowers the objective by less, in units of the largest entry of C, is the last
_MAX_SWEEPS = 200
_HYPERPLANE_SETS = 256


class Relaxation(NamedTuple):
    cost: LaneArray  # (n + 1, n + 1): C, scaled to entries of at most 1, with a zero diagonal
    vectors: LaneArray  # (n + 1, rank)
    pull: LaneArray  # (rank,), work space


@allocating
def new_relaxation(size: int, rank: int) -> Relaxation:
    return Relaxation(scratch((size, size), np.float32), scratch((size, rank), np.float32), scratch(rank, np.float32))


@inline
def mix(problem: Relaxation, start: np.ndarray) -> None:
    """Coordinate descent: each vᵢ in turn points against Σⱼ Cᵢⱼ vⱼ. A lane that has converged stays as it is."""
    cost, vectors, pull = problem
    size, rank = vectors.shape
    for i in range(size):
        for d in range(rank):
            vectors[i, d] = start[i, d]
    progress = full(1.0, np.float32)
    for _ in range(_MAX_SWEEPS):
        moving, progress = progress > _TOLERANCE, full(0.0, np.float32)
        if not lane_bits(moving):
            break
        for i in range(size):
            strength, alignment = full(0.0, np.float32), full(0.0, np.float32)
            for d in range(rank):
                total = full(0.0, np.float32)
                for j in range(size):
                    total += cost[i, j] * vectors[j, d]
                pull[d] = total
                strength += total * total
                alignment += total * vectors[i, d]
            strength = sqrt(strength)
            update, scale = moving & (strength > 1e-15), -1.0 / strength
            progress += where(update, strength + alignment, 0.0)
            for d in range(rank):
                vectors[i, d] = where(update, pull[d] * scale, vectors[i, d])


@inline
def _objective(cost: LaneArray, signs: LaneArray) -> Lanes:
    total = full(0.0, cost)
    for i in range(1, signs.shape[0]):
        row = full(0.0, cost)
        for j in range(i):
            row += cost[i, j] * cast(signs[j], cost)
        total += row * cast(signs[i], cost)
    return 2.0 * total


@inline
def _round(problem: Relaxation, hyperplanes: LaneArray, trial: LaneArray, winner: LaneArray) -> None:
    """Cut the vectors with each hyperplane, and keep the best signs."""
    (size, rank), least = problem.vectors.shape, full(np.inf, np.float32)
    for plane in range(hyperplanes.shape[0]):
        for i in range(size):
            side = full(0.0, np.float32)
            for d in range(rank):
                side += problem.vectors[i, d] * hyperplanes[plane, d]
            trial[i] = where(side < 0.0, full(-1.0, np.float32), 1.0)
        objective = _objective(problem.cost, trial)
        for i in range(size):
            winner[i] = where(objective < least, trial[i], winner[i])
        least = minimum(objective, least)


@inline
def _load_cost(model: Likelihood, axes: np.ndarray, cost: LaneArray) -> Lanes:
    """C for x = Σ s · axes in each layer. Returns the scale that brings its entries to at most 1."""
    last, count, largest = cost.shape[0] - 1, len(axes), full(1e-200, np.float64)
    for i in range(last):
        cost[i, last] = cost[last, i] = -dot(model.matched[i // count], axes[i % count])
        largest = maximum(largest, abs(cost[i, last]))
        for j in range(i):
            entry = dot(model.gram[i // count, j // count] * axes[j % count], axes[i % count])
            cost[i, j] = cost[j, i] = entry
            largest = maximum(largest, abs(entry))
    return 1.0 / largest


@inline
def _tie(cost: LaneArray, free: int, leader: int, sign: Lanes) -> None:
    """Substitute s[free] = sign · s[leader]."""
    for j in range(cost.shape[0]):
        cost[leader, j] = cost[j, leader] = cost[leader, j] + sign * cost[free, j]
    for j in range(cost.shape[0]):
        cost[free, j] = cost[j, free] = 0.0
    cost[leader, leader] = 0.0


@kernel
def _relax(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    axes: np.ndarray,
    factors: np.ndarray,
    start: np.ndarray,
    plane_sets: np.ndarray,
    soft: bool,
    out: np.ndarray,
) -> None:
    """Bit j is 1 where factors[j, 2] · s[factors[j, 0]] · s[factors[j, 1]] is positive."""
    (size, rank), width = start.shape, out.shape[2]
    model, problem, cost = new_likelihood(h), new_relaxation(size, rank), scratch((size, size), np.float64)
    trial, winner, llrs = scratch(size, np.float32), scratch(size, np.float32), scratch(width, np.float64)
    decisions, best = scratch(width, np.float32), scratch((width, 2), np.float64)
    drawn, hyperplanes = (
        np.empty((LANES, *plane_sets.shape[1:]), np.float32),
        scratch(plane_sets.shape[1:], np.float32),
    )
    for first in range(0, len(h), LANES):
        load_channels(model, h, noise_var, first)
        for vector in range(y.shape[1]):
            load_vector(model, y, first, vector)
            scale = _load_cost(model, axes, cost)
            _draw_hyperplanes(y, first, vector, plane_sets, drawn, hyperplanes)
            for j in range(width):
                best[j, 0] = best[j, 1] = np.inf
            for forced in range(-1, width if soft else 0):
                for i in range(size):
                    for j in range(size):
                        problem.cost[i, j] = cast(cost[i, j] * scale, np.float32)
                free, leader = factors[forced, 0], factors[forced, 1]
                if forced >= 0:
                    _tie(problem.cost, free, leader, -decisions[forced] * factors[forced, 2])
                mix(problem, start)
                _round(problem, hyperplanes, trial, winner)
                if forced >= 0:
                    winner[free] = -decisions[forced] * factors[forced, 2] * winner[leader]
                metric = _objective(cost, winner)
                for j in range(width):
                    bit = winner[factors[j, 0]] * winner[factors[j, 1]] * factors[j, 2]
                    if forced < 0:
                        decisions[j] = bit
                    best[j, 0] = where(bit < 0.0, minimum(best[j, 0], metric), best[j, 0])
                    best[j, 1] = where(bit > 0.0, minimum(best[j, 1], metric), best[j, 1])
            for j in range(width):
                llrs[j] = best[j, 0] - best[j, 1] if soft else cast(decisions[j], np.float64)
            store_llrs(llrs, out, first, vector)


@inline
def _draw_hyperplanes(
    y: np.ndarray, first: int, vector: int, plane_sets: np.ndarray, drawn: np.ndarray, hyperplanes: LaneArray
) -> None:
    """Give each sample the set of hyperplanes that its hash picks."""
    _, trials, rank = plane_sets.shape
    for lane in range(LANES):
        pick = seed_of(y[min(first + lane, len(y) - 1), vector]) % np.uint64(len(plane_sets))
        for plane in range(trials):
            for d in range(rank):
                drawn[lane, plane, d] = plane_sets[pick, plane, d]
    for plane in range(trials):
        for d in range(rank):
            hyperplanes[plane, d] = gather(drawn, (0, plane, d))


@cache
def random_directions(size: int, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """The solver's starting vectors and the sets of hyperplanes. Rank √(2 size) loses nothing (Pataki, 1998)."""
    rng, rank = np.random.default_rng([size, trials]), int(np.ceil(np.sqrt(2 * size)))
    start = rng.standard_normal((size, rank), np.float32)
    start /= np.linalg.norm(start, axis=1, keepdims=True)
    return start, rng.standard_normal((_HYPERPLANE_SETS, trials, rank), np.float32)


def _sign_factors(alphabet: Constellation, tx: int) -> np.ndarray:
    """Write each bit as ± the product of two signs. Any labeling of BPSK or 4-QAM allows that."""
    count = alphabet.bits_per_symbol
    coordinates = [alphabet.points.real, alphabet.points.imag][:count]
    signs = np.sign([*coordinates, np.ones(2**count)])
    factors = []
    for layer in range(tx):
        index = [*range(layer * count, (layer + 1) * count), tx * count]
        for bit in 2.0 * alphabet.bits.T - 1:
            for a, b in combinations(range(count + 1), 2):
                if agreement := round(np.mean(signs[a] * signs[b] * bit)):
                    factors.append((index[a], index[b], agreement))
    return np.array(factors)


@register
class Sdr(Demodulator):
    """Max-log over the solutions of R0 + 1 semidefinite relaxations.

    The first gives the hard decision; each of the others forces one bit to its opposite (Steingrimsson, Luo and
    Wong, 2003). Each is rounded `trials` times.
    """

    name = "sdr"
    family = "Lattice, relaxation"
    limits = "BPSK and 4-QAM"
    trials: int = Field(25, ge=1, le=1000)

    def check(self, setup: Setup) -> None:
        grid = setup.constellation.grid
        if grid is None or len(grid) != 2:
            raise self.refusal("is defined for BPSK and 4-QAM only; use maxlog, kbest or ep")

    def cost(self, setup: Setup) -> float:
        relaxations = setup.bits + 1 if self.output == "soft" else 1
        return 1e-10 * relaxations * (setup.bits + 1) ** 2 * (25 * setup.bits + self.trials)

    def llrs(self, seen: Observation) -> np.ndarray:
        setup, alphabet, out = seen.setup, seen.constellation, seen.empty_llrs()
        axes = alphabet.points.real.max() * np.array([1, 1j])[: alphabet.bits_per_symbol]
        factors, directions = (
            _sign_factors(alphabet, setup.tx),
            random_directions(setup.bits + 1, self.trials),
        )
        _relax(*seen.as_double().arrays[:3], axes, factors, *directions, self.output == "soft", out)
        return out


@register
class SdrHard(Sdr):
    """One semidefinite relaxation, rounded `trials` times."""

    name = "sdr-hard"
    output = "hard"
