"""The metrics of all 2^R0 candidates as a table. The layers are split into a head a and a tail b, so that

d[a, b] = d_head[a] + d_tail[b] + 2 Re(aᴴ G_ab b).

The head's bits need only the table's row margins, and the tail's bits only its column margins.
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
    """The head's and the tail's, each of the shape (candidates, layers)."""
    return tuple(np.array(list(product(alphabet.points, repeat=layers)), dtype) for layers in ((tx + 1) // 2, tx // 2))


class Half(NamedTuple):
    """The candidates of the head or of the tail."""

    symbols: np.ndarray  # (candidates, layers)
    start: int  # the first layer
    energy: LaneArray  # xᴴ G x, per channel
    metric: LaneArray  # xᴴ G x − 2 Re(xᴴ z), per vector
    margin: LaneArray  # d, combined over the other half
    mass: LaneArray  # Σ e^(margin − d), for MAP


@allocating
def new_half(symbols: np.ndarray, start: int, real: Any) -> Half:
    size = len(symbols)
    energy, metric, margin = scratch(size, real), scratch(size, real), scratch(size, real)
    return Half(symbols, start, energy, metric, margin, scratch(size, np.float32))


@inline
def load_energies(half: Half, model: Likelihood) -> None:
    count, layers = half.symbols.shape
    for i in range(count):
        half.energy[i] = 0.0
    for k in range(layers):
        for j in range(k + 1):
            entry = cast(model.gram[half.start + k, half.start + j], half.energy) * (1 if j == k else 2)
            for i in range(count):
                half.energy[i] += dot(entry * half.symbols[i, j], half.symbols[i, k])


@inline
def load_coupling(tail: Half, model: Likelihood, coupling: LaneArray) -> None:
    """coupling[b, k] = 2 [G_ab b]ₖ."""
    count, layers = tail.symbols.shape
    for k in range(tail.start):
        for b in range(count):
            coupling[b, k] = 0.0
        for j in range(layers):
            entry = cast(model.gram[k, tail.start + j], coupling) * 2
            for b in range(count):
                coupling[b, k] += entry * tail.symbols[b, j]


@inline
def load_metrics(half: Half, model: Likelihood, bits: int, prior: LaneArray | None) -> None:
    count, layers = half.symbols.shape
    for i in range(count):
        half.metric[i], half.margin[i], half.mass[i] = half.energy[i], np.inf, 0.0
    for k in range(layers):
        matched = cast(model.matched[half.start + k], half.metric) * 2
        for i in range(count):
            half.metric[i] -= dot(matched, half.symbols[i, k])
    add_costs(half.metric, layers * bits, prior, half.start * bits, 1)
