"""The sphere decoder, with sorted QR, Schnorr-Euchner order and, for soft output, a single tree search.

Each level of the tree decides one layer, from the root at level tx − 1 down to the leaves at level 0, and `order` gives
the layer at each level. A leaf is a candidate vector, whose metric is ‖y − Hx‖² / σ² plus a constant and the cost of
any priors. best[j, v] is the least metric so far of a leaf whose bit j has the value v. LLRs are log P(1)/P(0).
"""

import numpy as np

from mimodb.demod.base import Observation, Setup, mean_gains
from mimodb.demod.numerics.demap import label_bits
from mimodb.demod.numerics.hypotheses import bit_of, record_symbol, reset_best
from mimodb.demod.numerics.priors import add_layer_costs, cost_of, prior_of, write_extrinsic
from mimodb.demod.numerics.qr import ANY_ROOT, decompose, rotate
from mimodb.demod.numerics.tree import Alphabet, Tree, expand, new_tree, recentre, take_best_child
from mimodb.simd import LANES, inline, kernel

_MAX_UNDERDETERMINED_BITS = 16  # The layers beyond rx cannot be pruned, so their bits are limited.
_CLIP_MARGIN = 1.001  # The search clips a little further out, so that rounding leaves no LLR just short of ±clip.


@inline
def _replace_worst(metrics: np.ndarray, paths: np.ndarray, metric: float, symbols: np.ndarray) -> None:
    """Replace the worst leaf of the max-heap (`metrics`, `paths`) with the leaf (`metric`, `symbols`)."""
    slot = 0
    while True:
        child = 2 * slot + 1
        if child + 1 < len(metrics) and metrics[child + 1] > metrics[child]:
            child += 1
        if child >= len(metrics) or metrics[child] <= metric:
            break
        metrics[slot] = metrics[child]
        for level in range(len(symbols)):
            paths[slot, level] = paths[child, level]
        slot = child
    metrics[slot] = metric
    for level in range(len(symbols)):
        paths[slot, level] = symbols[level]


@inline
def _record_path(best: np.ndarray, order: np.ndarray, symbols: np.ndarray, bits: int, metric: float) -> None:
    """Record a leaf's metric in `best` for the bits of all its symbols."""
    for level in range(len(order)):
        record_symbol(best, order[level], symbols[level], bits, metric)


@inline
def radius(
    best: np.ndarray,
    order: np.ndarray,
    symbols: np.ndarray,
    lowest: int,
    fixed_from: int,
    bits: int,
    prior: np.ndarray | None,
    priors_from: int,
) -> float:
    """Return the largest metric in `best` that a leaf could still improve if the levels from `fixed_from` up are fixed.

    Only the bits of the levels from `lowest` up count. A node's metric does not yet include the prior costs of the
    levels below `priors_from`, so these costs are subtracted from the entries of `best`.
    """
    largest = 0.0
    for level in range(lowest, len(order)):
        for i in range(bits):
            j = order[level] * bits + i
            if prior is not None and level < priors_from:
                largest = max(largest, best[j, 0] - cost_of(prior, j, 0), best[j, 1] - cost_of(prior, j, 1))
            elif level < fixed_from:
                largest = max(largest, best[j, 0], best[j, 1])
            else:
                largest = max(largest, best[j, bit_of(symbols[level], i, bits)])
    return largest


@inline
def _record_siblings(children: np.ndarray, bits: int, best: np.ndarray, offset: int) -> None:
    """Record the metrics of the best leaf's siblings in `best`, for the bits from the index `offset` on.

    The siblings matter only to the bits of the layer at level 0. Taking the minimum of the two halves of their metrics,
    entry by entry, removes one bit after another. `children` must have an entry for every point. That holds, since
    level 0 gets LLRs only with a single layer or fewer than LANES points, where the alphabet has one part.
    """
    for bit in range(bits):
        half = 1 << (bits - 1 - bit)
        zero = best[offset + bit, 0]
        one = best[offset + bit, 1]
        for s in range(half):
            zero, one = min(zero, children[0, s]), min(one, children[0, half + s])
            children[0, s] = min(children[0, s], children[0, half + s])
        best[offset + bit, 0], best[offset + bit, 1] = zero, one


@inline
def _clip(best: np.ndarray, order: np.ndarray, lowest: int, bits: int, limit: float, prior: np.ndarray | None) -> None:
    """Lower `best` to `limit` for the bits of the levels from `lowest` up.

    A bit's limit is raised by the size of its prior, since that will be subtracted from its LLR.
    """
    for level in range(lowest, len(order)):
        for j in range(order[level] * bits, (order[level] + 1) * bits):
            own_limit = limit + cost_of(prior, j, 0) + cost_of(prior, j, 1)
            best[j, 0], best[j, 1] = min(best[j, 0], own_limit), min(best[j, 1], own_limit)


@inline
def _search(
    tree: Tree,
    alphabet: Alphabet,
    prior: np.ndarray | None,
    lowest: int,
    clip: float,
    best: np.ndarray,
    metrics: np.ndarray,
    paths: np.ndarray,
) -> None:
    """Search the tree depth first, and fill the list of best leaves (`metrics`, `paths`).

    If that list has length 0, fill `best` instead, for the bits of the levels from `lowest` up. LLRs beyond
    ±clip are then found only to be at least that large.
    """
    order = tree.qr.order
    symbols = tree.symbols
    bits = label_bits(alphabet.points)
    is_listing = len(metrics) > 0
    level = len(order) - 1
    metric = 0.0
    is_new = True  # whether the search has just stepped down to this level
    bound = np.inf  # the metric that a node must be below, at the levels whose bits get no LLRs
    while level < len(order):
        if is_new:
            is_new = False
            if not expand(tree, level, metric, alphabet, bound):
                level += 1
                continue
        needs_llrs = not is_listing and level >= lowest
        limit = radius(best, order, symbols, lowest, level + 1, bits, prior, level) if needs_llrs else bound
        symbols[level], metric = take_best_child(tree, level, alphabet, limit)
        if not metric < limit:
            level += 1
        elif level > 0:
            if needs_llrs:
                bound = radius(best, order, symbols, lowest, level, bits, prior, level)
            is_new = metric < bound
            level -= is_new
        elif is_listing:
            _replace_worst(metrics, paths, metric, symbols)
            bound = metrics[0]
        else:
            for path_level in range(lowest, len(order)):
                record_symbol(best, order[path_level], symbols[path_level], bits, metric)
            if needs_llrs:
                _record_siblings(tree.children, bits, best, order[0] * bits)
            if clip < np.inf:
                _clip(best, order, lowest, bits, metric + _CLIP_MARGIN * clip, prior)
            level = level + 1
            bound = metric


@kernel
def _decode(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    alphabet: Alphabet,
    ridges: np.ndarray,
    size: int,
    clip: float,
    priors: np.ndarray | None,
    out: np.ndarray,
) -> None:
    """Write the max-log LLRs over the `size` best candidates to `out`, or over all candidates if `size` is 0.

    With `size` 0 and at least LANES points, each layer gets a separate search, with that layer at the root. `ridges`
    holds each channel's MMSE regularisation.
    """
    tree, points = new_tree(h, alphabet), alphabet.points
    per_layer = size == 0 and len(points) >= LANES
    bits = label_bits(alphabet.points)
    tx = h.shape[2]
    best = np.zeros((y.shape[1], tx * bits, 2))
    metrics = np.zeros(size)
    paths = np.zeros((size, tx), np.int64)
    for n in range(len(h)):
        for vector in range(y.shape[1]):
            reset_best(best[vector])
        for root in range(tx if per_layer else 1):
            decompose(tree.qr, h[n], noise_var[n], ridges[n], True, root if per_layer else ANY_ROOT)
            for vector in range(y.shape[1]):
                rotate(tree.qr, y[n, vector], noise_var[n])
                recentre(tree, alphabet, ridges[n])
                prior = prior_of(priors, n, vector)
                for level in range(tx):
                    add_layer_costs(tree.penalty[level], tree.qr.order[level], bits, prior)
                for entry in range(size):
                    metrics[entry] = np.inf
                _search(tree, alphabet, prior, tx - 1 if per_layer else 0, clip, best[vector], metrics, paths)
                for entry in range(size):
                    _record_path(best[vector], tree.qr.order, paths[entry], bits, metrics[entry])
        for vector in range(y.shape[1]):
            prior = prior_of(priors, n, vector)
            write_extrinsic(best[vector], clip, prior, y[n, vector], h[n], noise_var[n], points, out[n, vector])


def searched_llrs(
    observation: Observation, size: int = 0, clip: float = np.inf, prior: np.ndarray | None = None
) -> np.ndarray:
    """Return the max-log LLRs over the `size` best candidates or, by default, over all candidates.

    The shape is (n, vectors, bits per vector). In a list, a bit without a counter-hypothesis gets ±clip. Over all
    candidates, an LLR beyond ±clip is only known to be beyond it. With a `prior`, the LLRs are extrinsic.
    """
    out = observation.empty_llrs()
    energies = np.abs(observation.constellation.points) ** 2
    # The ridge is the MMSE regularisation. It is weakened if the points' energies differ, since it then adds a penalty.
    gains = mean_gains(observation.h, observation.noise_var)
    ridges = np.minimum(1 / energies.mean(), gains) * max(energies.min() / energies.max(), 1e-3) + 1e-100
    size = min(size, 2**observation.setup.bits)
    alphabet = Alphabet.of(observation.constellation, observation.setup.tx)
    _decode(*observation.as_double().arrays[:3], alphabet, ridges, size, clip, prior, out)
    return out


def why_search_is_infeasible(setup: Setup, max_bits: int) -> str | None:
    """Return the reason why a tree search would not finish for this setup, or None if it would."""
    if setup.bits > max_bits:
        return f"searches at most 2^{max_bits} candidates, got 2^{setup.bits}; use kbest, ep or mmse"
    underdetermined_bits = (setup.tx - setup.rx) * setup.constellation.bits_per_symbol
    if underdetermined_bits > _MAX_UNDERDETERMINED_BITS:
        return (
            "must try every symbol of the layers beyond rx (the number of receive antennas), and allows at most "
            f"2^{_MAX_UNDERDETERMINED_BITS} combinations, got 2^{underdetermined_bits}; add receive antennas, or use "
            "ep or mmse"
        )
    return None
