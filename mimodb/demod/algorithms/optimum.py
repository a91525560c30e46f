"""The demodulators that consider every candidate."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from mimodb.demod.base import Demodulator, Observation, Setup, mean_gains, signs
from mimodb.demod.numerics import small_tables
from mimodb.demod.numerics.exhaustive import can_eliminate, exhaustive_llrs
from mimodb.demod.numerics.outcome import FLOAT32_ROUNDING
from mimodb.demod.numerics.sphere import search_obstacle, searched_llrs
from mimodb.demod.registry import register
from mimodb.demod.static_channels import BatchLlrs, StaticChannelBatch
from mimodb.simd import LANES

MAX_SUMMED_BITS = 24
_MAX_ENUMERATED_BITS, _MAX_ELIMINATED_BITS = 16, 20  # past these, the tree search is faster
_DOUBTFUL = 10 * FLOAT32_ROUNDING


def _is_exhaustive(setup: Setup) -> bool:
    return setup.bits <= (_MAX_ELIMINATED_BITS if can_eliminate(setup) else _MAX_ENUMERATED_BITS)


def _metrics(setup: Setup) -> int:
    """How many of them an exhaustive kernel takes, roughly."""
    return 6 * 2**setup.bits // len(setup.constellation.points) if can_eliminate(setup) else 2**setup.bits


@register
class Map(Demodulator):
    """Exact a-posteriori LLRs.

    Λⱼ = log Σ_{x: cⱼ=1} e^−d(x) − log Σ_{x: cⱼ=0} e^−d(x), with d(x) = ‖y − Hx‖² / σ².
    """

    name = "map"
    family = "Optimum"
    limits = f"R0 ≤ {MAX_SUMMED_BITS}"
    takes_priors = ignores_own_prior = is_posterior = True

    def check(self, setup: Setup) -> None:
        if setup.bits > MAX_SUMMED_BITS:
            raise self.refusal(
                f"sums over at most 2^{MAX_SUMMED_BITS} candidates, got 2^{setup.bits}; "
                "use fewer antennas or a smaller constellation, or maxlog, kbest or ep"
            )

    def cost(self, setup: Setup) -> float:
        return super().cost(setup) + 1.2e-9 * _metrics(setup)

    def llrs(self, seen: Observation) -> np.ndarray:
        return exhaustive_llrs(seen, exact=True)

    def takes_static_batches(self, setup: Setup) -> bool:
        return setup.bits <= small_tables.MAX_BITS

    def batch_llrs(self, batch: StaticChannelBatch) -> BatchLlrs:
        return small_tables.tabulated(batch, exact=True)

    def extrinsic(self, seen: Observation, prior: np.ndarray) -> np.ndarray:
        return exhaustive_llrs(seen, exact=True, prior=prior)


class TreeSearch(Demodulator):
    """The limits of an exact search."""

    family = "Optimum"
    searches_tree = True
    max_bits: ClassVar[int] = 32
    limits = f"R0 ≤ {max_bits}"

    def check(self, setup: Setup) -> None:
        if obstacle := search_obstacle(setup, self.max_bits):
            raise self.refusal(obstacle)

    def cost(self, setup: Setup) -> float:
        return 5e-7 * 2 ** (setup.bits / 3)


@register
class MaxLog(TreeSearch):
    """Exact max-log LLRs, by enumeration or single tree search.

    Λⱼ = min_{x: cⱼ=0} d(x) − min_{x: cⱼ=1} d(x).
    """

    name = "maxlog"
    takes_priors = ignores_own_prior = True

    def cost(self, setup: Setup) -> float:
        return 1e-7 + 2e-10 * _metrics(setup) if _is_exhaustive(setup) else super().cost(setup)

    def llrs(self, seen: Observation) -> np.ndarray:
        if _is_exhaustive(seen.setup):
            return exhaustive_llrs(seen, exact=False)
        return searched_llrs(seen)

    def takes_static_batches(self, setup: Setup) -> bool:
        return setup.bits <= small_tables.MAX_BITS

    def batch_llrs(self, batch: StaticChannelBatch) -> BatchLlrs:
        return small_tables.tabulated(batch, exact=False)

    def extrinsic(self, seen: Observation, prior: np.ndarray) -> np.ndarray:
        if seen.setup.bits <= _MAX_ENUMERATED_BITS:
            return exhaustive_llrs(seen, exact=False, prior=prior)
        return searched_llrs(seen, prior=prior)


@register
class Ml(MaxLog):
    """The most likely vector, by enumeration or sphere decoding."""

    name = "ml"
    output = "hard"
    takes_priors = False
    max_bits = 48
    limits = f"R0 ≤ {max_bits}"

    @property
    def soft_twin(self) -> Demodulator:
        return MaxLog()

    def llrs(self, seen: Observation) -> np.ndarray:
        if seen.setup.bits > _MAX_ENUMERATED_BITS:
            return searched_llrs(seen, size=1)
        soft = seen.llrs(self.soft_twin)
        decisions = signs(soft)
        # Where two vectors tie, signs taken bit by bit could mix them into a third. Passes may even round apart.
        is_tied = np.abs(soft) <= _rounding(seen) if can_eliminate(seen.setup) else soft == 0
        channels, vectors = np.divmod(np.unique(np.flatnonzero(is_tied) // soft.shape[2]), soft.shape[1])
        if channels.size:
            tied = replace(seen.subset(channels), y=seen.y[channels, vectors, None])
            decisions[channels, vectors] = _nearest(tied)
        return decisions

    def batch_llrs(self, batch: StaticChannelBatch) -> BatchLlrs:
        return self.decided(batch, super().batch_llrs(batch))

    def decided(self, batch: StaticChannelBatch, soft: BatchLlrs) -> BatchLlrs:
        """Ties only move a rate where they are common, and then the first vectors show them."""
        llrs, in_range = soft
        has_ties = (np.abs(llrs[:, :, :LANES]) <= _rounding(batch)).any(axis=(1, 2))
        return BatchLlrs(llrs, in_range & ~has_ties)


def _nearest(seen: Observation) -> np.ndarray:
    """Of channels with one vector each. Small links try every candidate, so that they never compile the search."""
    alphabet, tx = seen.constellation, seen.setup.tx
    if seen.setup.bits > small_tables.MAX_BITS:
        return searched_llrs(seen, size=1)[:, 0]
    labels = np.indices([len(alphabet.points)] * tx).reshape(tx, -1)
    distances = (np.linalg.norm(y.T - h @ alphabet.points[labels], axis=0) for y, h in zip(seen.y, seen.h, strict=True))
    return alphabet.hard_llrs(labels.T[[each.argmin() for each in distances]])


def _rounding(seen: Observation | StaticChannelBatch) -> np.ndarray:
    gains = mean_gains(seen.h, seen.noise_var)[:, None, None]
    return (_DOUBTFUL * np.minimum(gains + np.sqrt(gains), 1e30)).astype(np.float32)
