"""Breadth-first tree search with a fixed number of survivors.

Each level of the tree decides one layer, from level tx − 1 down to 0. A path's metric is its part of ‖y − Hx‖² / σ²,
plus the cost of any priors. LLRs are log P(1)/P(0).
"""

import numpy as np
from pydantic import Field

from mimodb.demod.algorithms.lsd import Clip
from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.demap import label_bits
from mimodb.demod.numerics.hypotheses import reset_best
from mimodb.demod.numerics.priors import add_layer_costs, prior_of, write_extrinsic
from mimodb.demod.numerics.qr import ANY_ROOT, cancelled, decompose, new_qr, rotate
from mimodb.demod.numerics.sphere import record_path
from mimodb.demod.registry import register
from mimodb.simd import inline, kernel

_MAX_CHILDREN = 1 << 20


@inline
def _count_below(metrics: np.ndarray, count: int, threshold: float) -> int:
    below = 0
    for i in range(count):
        below += metrics[i] < threshold
    return below


@inline
def _select(metrics: np.ndarray, count: int, k: int, chosen: np.ndarray) -> None:
    """Put the indices of the k least among the first `count` metrics into `chosen`.

    The threshold comes from bisection on the metrics' bit patterns, which have the same order as their non-negative
    values. Bisection needs only counting, which vectorises, whereas sorting does not.
    """
    patterns = metrics.view(np.int64)
    low, high = patterns[0], patterns[0]
    for i in range(count):
        low, high = min(low, patterns[i]), max(high, patterns[i] + 1)
    while high - low > 1:
        middle = low + (high - low) // 2
        below = _count_below(patterns, count, middle)
        if below == k:
            low, high = middle, middle
        elif below < k:
            low = middle
        else:
            high = middle
    taken = 0
    for i in range(count):
        chosen[taken] = i
        taken += patterns[i] < low
    for i in range(count if taken < k else 0):  # Metrics that tie at the threshold fill the remaining places.
        chosen[taken] = i
        taken += patterns[i] == low


@kernel
def _k_best(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    points: np.ndarray,
    k: int,
    clip: float,
    priors: np.ndarray | None,
    out: np.ndarray,
) -> None:
    """Search the tree breadth first, keep `k` paths at each level, and write the max-log LLRs to `out`."""
    tx = h.shape[2]
    size = len(points)
    bits = label_bits(points)
    qr = new_qr(h)
    best = np.zeros((tx * bits, 2))  # the least metric of a survivor, for each value of each bit
    paths = np.zeros((2, k, tx), np.int64)  # the symbols of the parents and of the survivors, which swap places
    metrics = np.zeros(k)
    children = np.zeros(k * size)
    chosen = np.zeros(k * size + 1, np.int64)
    real, imaginary = points.real.copy(), points.imag.copy()
    for n in range(len(h)):
        decompose(qr, h[n], noise_var[n], 0.0, True, ANY_ROOT)
        for vector in range(y.shape[1]):
            rotate(qr, y[n, vector], noise_var[n])
            survivors = 1
            metrics[0] = 0.0
            prior = prior_of(priors, n, vector)
            for level in range(tx - 1, -1, -1):
                parents = paths[(level + 1) % 2]
                survivor_paths = paths[level % 2]
                gain = qr.r[level, level].real
                for parent in range(survivors):
                    target = cancelled(qr, level, parents[parent], points)
                    base = metrics[parent]
                    row = children[parent * size :]
                    for s in range(size):
                        row[s] = base + (target.real - gain * real[s]) ** 2 + (target.imag - gain * imaginary[s]) ** 2
                    add_layer_costs(row, qr.order[level], bits, prior)
                count = survivors * size
                survivors = min(count, k)
                _select(children, count, survivors, chosen)
                for i in range(survivors):
                    metrics[i] = children[chosen[i]]
                    survivor_paths[i, level] = chosen[i] & (size - 1)
                    for above in range(level + 1, tx):
                        survivor_paths[i, above] = parents[chosen[i] >> bits, above]
            reset_best(best)
            for leaf in range(survivors):
                record_path(best, qr.order, paths[0, leaf], bits, metrics[leaf])
            write_extrinsic(best, clip, prior, y[n, vector], h[n], noise_var[n], points, out[n, vector])


@register
class KBest(Demodulator):
    """Max-log over the survivors of a breadth-first search that keeps `k` paths.

    The tree is that of the sorted QR. A bit without a counter-hypothesis gets ±clip (Guo and Nilsson, 2006).
    """

    name = "kbest"
    family = "List"
    limits = "k · points ≤ 2^20"
    takes_priors = True
    always_named = ("k",)
    k: int = Field(16, ge=1, le=65536)
    clip: Clip = 20.0

    def check(self, setup: Setup) -> None:
        max_paths = _MAX_CHILDREN // len(setup.constellation.points)
        if self.k > max_paths:
            raise self.refusal(f"keeps at most {max_paths} paths with this constellation; lower k")

    def cost(self, setup: Setup) -> float:
        return 10 * super().cost(setup) + 5e-9 * self.k * setup.tx * len(setup.constellation.points)

    def llrs(self, observation: Observation) -> np.ndarray:
        return self.extrinsic(observation, None)

    def extrinsic(self, observation: Observation, prior: np.ndarray | None) -> np.ndarray:
        out = observation.empty_llrs()
        _k_best(*observation.as_double().arrays, self.k, self.clip, prior, out)
        return out
