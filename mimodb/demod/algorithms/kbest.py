"""Breadth-first tree search with a fixed number of survivors."""

import numpy as np
from pydantic import Field

from mimodb.demod.algorithms.lsd import Clip
from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.demap import label_bits
from mimodb.demod.numerics.hypotheses import forget
from mimodb.demod.numerics.priors import add_layer_costs, prior_of, write_extrinsic
from mimodb.demod.numerics.qr import ANY_ROOT, cancelled, decompose, new_qr, rotate
from mimodb.demod.numerics.sphere import offer_path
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
    """Put the indices of the k least of `count` metrics into `chosen`.

    Bisection on the bit patterns, which sort as the values do, needs only counting: that vectorises, and
    sorting does not.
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
    for i in range(count if taken < k else 0):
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
    tx, size, bits = h.shape[2], len(points), label_bits(points)
    qr, best = new_qr(h), np.zeros((tx * bits, 2))
    paths, metrics = np.zeros((2, k, tx), np.int64), np.zeros(k)
    children, chosen = np.zeros(k * size), np.zeros(k * size + 1, np.int64)
    real, imaginary = points.real.copy(), points.imag.copy()
    for n in range(len(h)):
        decompose(qr, h[n], noise_var[n], 0.0, True, ANY_ROOT)
        for vector in range(y.shape[1]):
            rotate(qr, y[n, vector], noise_var[n])
            survivors, metrics[0], prior = 1, 0.0, prior_of(priors, n, vector)
            for level in range(tx - 1, -1, -1):
                parents, heirs, gain = paths[(level + 1) % 2], paths[level % 2], qr.r[level, level].real
                for parent in range(survivors):
                    target, base = cancelled(qr, level, parents[parent], points), metrics[parent]
                    row = children[parent * size :]
                    for s in range(size):
                        row[s] = base + (target.real - gain * real[s]) ** 2 + (target.imag - gain * imaginary[s]) ** 2
                    add_layer_costs(row, qr.order[level], bits, prior)
                count = survivors * size
                survivors = min(count, k)
                _select(children, count, survivors, chosen)
                for heir in range(survivors):
                    metrics[heir], heirs[heir, level] = children[chosen[heir]], chosen[heir] & (size - 1)
                    for above in range(level + 1, tx):
                        heirs[heir, above] = parents[chosen[heir] >> bits, above]
            forget(best)
            for leaf in range(survivors):
                offer_path(best, qr.order, paths[0, leaf], bits, metrics[leaf])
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
        most = _MAX_CHILDREN // len(setup.constellation.points)
        if self.k > most:
            raise self.refusal(f"keeps at most {most} paths with this constellation; lower k")

    def cost(self, setup: Setup) -> float:
        return 10 * super().cost(setup) + 5e-9 * self.k * setup.tx * len(setup.constellation.points)

    def llrs(self, seen: Observation) -> np.ndarray:
        return self.extrinsic(seen, None)

    def extrinsic(self, seen: Observation, prior: np.ndarray | None) -> np.ndarray:
        out = seen.empty_llrs()
        _k_best(*seen.as_double().arrays, self.k, self.clip, prior, out)
        return out
