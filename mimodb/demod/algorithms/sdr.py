"""Semidefinite relaxation, for BPSK and 4-QAM, whose symbols consist of one or two signs.

With the signs s ∈ {±1}ⁿ and a last, homogenising sign t, the metric ‖y − Hx‖² / σ² is [s; t]ᵀ C [s; t] plus a
constant. The relaxation minimises ⟨C, V Vᵀ⟩ over unit vectors vᵢ, the rows of V. It is solved by the mixing method
(Wang, Chang and Kolter, 2017) and rounded by random hyperplanes (Ma et al., 2002).

R0 = n is the number of bits in a transmit vector, and LLRs are log P(1)/P(0).
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from pydantic import Field

from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.demap import store_llrs
from mimodb.demod.numerics.hashing import seed_of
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

# The solver stops after a sweep that lowers the objective by less than this, in units of the largest entry of C.
_TOLERANCE = 1e-4
_MAX_SWEEPS = 200
_HYPERPLANE_SETS = 256  # This many sets are drawn in advance, and each receive vector picks one of them.


class Relaxation(NamedTuple):
    """The cost matrix C and the unit vectors V of one semidefinite relaxation in each SIMD lane."""

    cost: LaneArray  # (n + 1, n + 1): C, scaled to entries of at most 1, with a zero diagonal
    vectors: LaneArray  # (n + 1, rank)
    gradient: LaneArray  # (rank,), work space


@allocating
def new_relaxation(size: int, rank: int) -> Relaxation:
    return Relaxation(scratch((size, size), np.float32), scratch((size, rank), np.float32), scratch(rank, np.float32))


@inline
def mix(problem: Relaxation, start: np.ndarray) -> None:
    """Solve the relaxation by the mixing method, from the unit vectors `start`.

    This is coordinate descent, in which each vᵢ in turn is set to point against Σⱼ Cᵢⱼ vⱼ. A lane that has converged
    stays as it is.
    """
    cost, vectors, gradient = problem
    size, rank = vectors.shape
    for i in range(size):
        for d in range(rank):
            vectors[i, d] = start[i, d]
    progress = full(1.0, np.float32)
    for _ in range(_MAX_SWEEPS):
        moving = progress > _TOLERANCE
        progress = full(0.0, np.float32)
        if not lane_bits(moving):
            break
        for i in range(size):
            length = full(0.0, np.float32)
            alignment = full(0.0, np.float32)
            for d in range(rank):
                total = full(0.0, np.float32)
                for j in range(size):
                    total += cost[i, j] * vectors[j, d]
                gradient[d] = total
                length += total * total
                alignment += total * vectors[i, d]
            length = sqrt(length)
            update = moving & (length > 1e-15)
            scale = -1.0 / length
            progress += where(update, length + alignment, 0.0)
            for d in range(rank):
                vectors[i, d] = where(update, gradient[d] * scale, vectors[i, d])


@inline
def _objective(cost: LaneArray, signs: LaneArray) -> Lanes:
    """Return sᵀ C s for the signs s, without the terms of the diagonal."""
    total = full(0.0, cost)
    for i in range(1, signs.shape[0]):
        row = full(0.0, cost)
        for j in range(i):
            row += cost[i, j] * cast(signs[j], cost)
        total += row * cast(signs[i], cost)
    return 2.0 * total


@inline
def _round(problem: Relaxation, hyperplanes: LaneArray, trial: LaneArray, best_signs: LaneArray) -> None:
    """Round the vectors to signs with each hyperplane, and keep the best in `best_signs`. `trial` is work space."""
    size, rank = problem.vectors.shape
    least = full(np.inf, np.float32)
    for plane in range(hyperplanes.shape[0]):
        for i in range(size):
            side = full(0.0, np.float32)
            for d in range(rank):
                side += problem.vectors[i, d] * hyperplanes[plane, d]
            trial[i] = where(side < 0.0, full(-1.0, np.float32), 1.0)
        objective = _objective(problem.cost, trial)
        for i in range(size):
            best_signs[i] = where(objective < least, trial[i], best_signs[i])
        least = minimum(objective, least)


@inline
def _load_cost(likelihood: Likelihood, axes: np.ndarray, cost: LaneArray) -> Lanes:
    """Set `cost` to C, where each layer's symbol is Σᵢ sᵢ · axes[i]. Return the scale that limits its entries to ±1."""
    last = cost.shape[0] - 1
    count = len(axes)
    largest = full(1e-200, np.float64)
    for i in range(last):
        cost[i, last] = cost[last, i] = -dot(likelihood.matched[i // count], axes[i % count])
        largest = maximum(largest, abs(cost[i, last]))
        for j in range(i):
            entry = dot(likelihood.gram[i // count, j // count] * axes[j % count], axes[i % count])
            cost[i, j] = cost[j, i] = entry
            largest = maximum(largest, abs(entry))
    return 1.0 / largest


@inline
def _substitute(cost: LaneArray, removed: int, kept: int, sign: Lanes) -> None:
    """Substitute s[removed] = sign · s[kept] in the cost matrix."""
    for j in range(cost.shape[0]):
        cost[kept, j] = cost[j, kept] = cost[kept, j] + sign * cost[removed, j]
    for j in range(cost.shape[0]):
        cost[removed, j] = cost[j, removed] = 0.0
    cost[kept, kept] = 0.0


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
    """Solve and round the relaxations, and write LLRs to `out` if `soft`, and hard decisions otherwise.

    Bit j is 1 where factors[j, 2] · s[factors[j, 0]] · s[factors[j, 1]] is positive.
    """
    size, rank = start.shape
    width = out.shape[2]
    likelihood = new_likelihood(h)
    problem = new_relaxation(size, rank)
    cost = scratch((size, size), np.float64)
    trial = scratch(size, np.float32)
    best_signs = scratch(size, np.float32)
    llrs = scratch(width, np.float64)
    decisions = scratch(width, np.float32)
    best = scratch((width, 2), np.float64)  # the least metric so far for each value of each bit
    drawn = np.empty((LANES, *plane_sets.shape[1:]), np.float32)
    hyperplanes = scratch(plane_sets.shape[1:], np.float32)
    for first in range(0, len(h), LANES):
        load_channels(likelihood, h, noise_var, first)
        for vector in range(y.shape[1]):
            load_vector(likelihood, y, first, vector)
            scale = _load_cost(likelihood, axes, cost)
            _draw_hyperplanes(y, first, vector, plane_sets, drawn, hyperplanes)
            for j in range(width):
                best[j, 0] = best[j, 1] = np.inf
            # The first relaxation, −1, forces nothing. Each other one forces that bit against its hard decision.
            for forced in range(-1, width if soft else 0):
                for i in range(size):
                    for j in range(size):
                        problem.cost[i, j] = cast(cost[i, j] * scale, np.float32)
                removed, kept = factors[forced, 0], factors[forced, 1]
                if forced >= 0:
                    _substitute(problem.cost, removed, kept, -decisions[forced] * factors[forced, 2])
                mix(problem, start)
                _round(problem, hyperplanes, trial, best_signs)
                if forced >= 0:
                    best_signs[removed] = -decisions[forced] * factors[forced, 2] * best_signs[kept]
                metric = _objective(cost, best_signs)
                for j in range(width):
                    bit = best_signs[factors[j, 0]] * best_signs[factors[j, 1]] * factors[j, 2]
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
    """Load into each lane the set of hyperplanes that the hash of its receive vector selects."""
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
    """Return the solver's starting vectors, shape (size, rank), and the hyperplanes, shape (sets, trials, rank).

    The rank is ⌈√(2 size)⌉, which is enough to reach the optimum (Pataki, 1998).
    """
    rng = np.random.default_rng([size, trials])
    rank = int(np.ceil(np.sqrt(2 * size)))
    start = rng.standard_normal((size, rank), np.float32)
    start /= np.linalg.norm(start, axis=1, keepdims=True)
    return start, rng.standard_normal((_HYPERPLANE_SETS, trials, rank), np.float32)


def _sign_factors(alphabet: Constellation, tx: int) -> np.ndarray:
    """Return a row (a, b, c) for each bit, such that the bit as ±1 equals c · s[a] · s[b].

    Every labeling of BPSK or 4-QAM can be written in this way.
    """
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

    def llrs(self, observation: Observation) -> np.ndarray:
        setup = observation.setup
        alphabet = observation.constellation
        out = observation.empty_llrs()
        axes = alphabet.points.real.max() * np.array([1, 1j])[: alphabet.bits_per_symbol]
        factors = _sign_factors(alphabet, setup.tx)
        directions = random_directions(setup.bits + 1, self.trials)
        _relax(*observation.as_double().arrays[:3], axes, factors, *directions, self.output == "soft", out)
        return out


@register
class SdrHard(Sdr):
    """One semidefinite relaxation, rounded `trials` times."""

    name = "sdr-hard"
    output = "hard"
