"""The metrics of all candidate vectors, arranged as a table.

A candidate x has the metric d = xᴴ G x − 2 Re(xᴴ z), with G = HᴴH / σ² and z = Hᴴy / σ². It is split into two halves:
the head a holds the symbols of the first ⌈tx / 2⌉ layers, and the tail b the rest. With a row for each a and a column
for each b,

    d[a, b] = d_head[a] + d_tail[b] + 2 Re(aᴴ G_ab b),

where d_head and d_tail are the metrics of each half alone, and G_ab is the part of G that couples them. The LLRs of the
head's bits need only the marginal of each row, which is its least metric or, for MAP, −log Σ e^−d. Those of the tail's
bits need only the marginals of the columns.
"""

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mimodb.demod.numerics.likelihood import Likelihood
from mimodb.demod.numerics.priors import add_costs
from mimodb.phy.constellation import Constellation
from mimodb.simd import LaneArray, allocating, cast, dot, inline, scratch


@cache
def candidates(alphabet: Constellation, tx: int, dtype: type) -> tuple[np.ndarray, ...]:
    """Return all symbol vectors of the head and of the tail, each in label order and of shape (candidates, layers)."""
    return tuple(np.array(list(product(alphabet.points, repeat=layers)), dtype) for layers in ((tx + 1) // 2, tx // 2))


class Half(NamedTuple):
    """The candidate symbol vectors of the head or of the tail, with work arrays that have an entry for each."""

    symbols: np.ndarray  # (candidates, layers)
    start: int  # the index of the half's first layer
    energy: LaneArray  # xᴴ G x, per channel
    metric: LaneArray  # xᴴ G x − 2 Re(xᴴ z), per vector
    marginal: LaneArray  # d, combined over the other half
    mass: LaneArray  # Σ e^(marginal − d), for MAP


@allocating
def new_half(symbols: np.ndarray, start: int, real: Any) -> Half:
    size = len(symbols)
    energy = scratch(size, real)
    metric = scratch(size, real)
    marginal = scratch(size, real)
    return Half(symbols, start, energy, metric, marginal, scratch(size, np.float32))


@inline
def load_energies(half: Half, likelihood: Likelihood) -> None:
    """Set `half.energy` to xᴴ G x for each candidate x of the half."""
    count, layers = half.symbols.shape
    for i in range(count):
        half.energy[i] = 0.0
    for k in range(layers):
        for j in range(k + 1):
            entry = cast(likelihood.gram[half.start + k, half.start + j], half.energy) * (1 if j == k else 2)
            for i in range(count):
                half.energy[i] += dot(entry * half.symbols[i, j], half.symbols[i, k])


@inline
def load_coupling(tail: Half, likelihood: Likelihood, coupling: LaneArray) -> None:
    """Set coupling[b, k] to 2 [G_ab b]ₖ for each tail candidate b and head layer k."""
    count, layers = tail.symbols.shape
    for k in range(tail.start):
        for b in range(count):
            coupling[b, k] = 0.0
        for j in range(layers):
            entry = cast(likelihood.gram[k, tail.start + j], coupling) * 2
            for b in range(count):
                coupling[b, k] += entry * tail.symbols[b, j]


@inline
def load_metrics(half: Half, likelihood: Likelihood, bits: int, prior: LaneArray | None) -> None:
    """Set `half.metric` for the loaded receive vector, including any prior, and reset the marginals and masses."""
    count, layers = half.symbols.shape
    for i in range(count):
        half.metric[i] = half.energy[i]
        half.marginal[i] = np.inf
        half.mass[i] = 0.0
    for k in range(layers):
        matched = cast(likelihood.matched[half.start + k], half.metric) * 2
        for i in range(count):
            half.metric[i] -= dot(matched, half.symbols[i, k])
    add_costs(half.metric, layers * bits, prior, half.start * bits, 1)
