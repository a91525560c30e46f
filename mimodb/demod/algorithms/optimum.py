"""The demodulators that consider every candidate vector.

R0 is the number of bits in a transmit vector x, and cⱼ is its bit j. Λⱼ is that bit's LLR log P(1)/P(0), and the metric
of x is d(x) = ‖y − Hx‖² / σ². The exhaustive kernels either enumerate all x or, for square QAM, eliminate the last
layers in closed form. The tree search is a sphere decoder.
"""

from dataclasses import replace
from math import inf
from typing import ClassVar

import numpy as np
from pydantic import Field

from mimodb.demod.base import Demodulator, Observation, Setup, mean_gains, signs
from mimodb.demod.numerics import small_tables
from mimodb.demod.numerics.demap import MAX_LLR
from mimodb.demod.numerics.exhaustive import can_eliminate, exhaustive_llrs
from mimodb.demod.numerics.outcome import FLOAT32_ROUNDING
from mimodb.demod.numerics.sphere import searched_llrs, why_search_is_infeasible
from mimodb.demod.registry import register
from mimodb.demod.static_channels import BatchLlrs, StaticChannelBatch
from mimodb.simd import LANES

MAX_SUMMED_BITS = 24
_MAX_ENUMERATED_BITS, _MAX_ELIMINATED_BITS = 16, 20  # Beyond these sizes, the tree search is faster.
_TIE_TOLERANCE = 10 * FLOAT32_ROUNDING  # This is relative to the channel's mean gain, ‖H‖² / (tx σ²).


def _is_exhaustive(setup: Setup) -> bool:
    """Return whether an exhaustive kernel computes max-log LLRs faster than the tree search."""
    return setup.bits <= (_MAX_ELIMINATED_BITS if can_eliminate(setup) else _MAX_ENUMERATED_BITS)


def _metric_count(setup: Setup) -> int:
    """Return roughly how many metrics an exhaustive kernel computes per vector."""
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
        return super().cost(setup) + 1.2e-9 * _metric_count(setup)

    def llrs(self, observation: Observation) -> np.ndarray:
        return exhaustive_llrs(observation, exact=True)

    def takes_static_batches(self, setup: Setup) -> bool:
        return setup.bits <= small_tables.MAX_BITS

    def batch_llrs(self, batch: StaticChannelBatch) -> BatchLlrs:
        return small_tables.tabulated(batch, exact=True)

    def extrinsic(self, observation: Observation, prior: np.ndarray) -> np.ndarray:
        return exhaustive_llrs(observation, exact=True, prior=prior)


class TreeSearch(Demodulator):
    """The base class of the exact tree searches, which gives them their size limits and cost estimate."""

    family = "Optimum"
    searches_tree = True
    max_bits: ClassVar[int] = 32
    limits = f"R0 ≤ {max_bits}"

    def check(self, setup: Setup) -> None:
        if reason := why_search_is_infeasible(setup, self.max_bits):
            raise self.refusal(reason)

    def cost(self, setup: Setup) -> float:
        return 5e-7 * 2 ** (setup.bits / 3)


class _MinimumSearch(TreeSearch):
    """The base class of the demodulators that need only least metrics, which small setups find by enumeration."""

    def cost(self, setup: Setup) -> float:
        return 1e-7 + 2e-10 * _metric_count(setup) if _is_exhaustive(setup) else super().cost(setup)

    def takes_static_batches(self, setup: Setup) -> bool:
        return setup.bits <= small_tables.MAX_BITS


@register
class MaxLog(_MinimumSearch):
    """Exact max-log LLRs, by enumeration or single tree search.

    Λⱼ = min_{x: cⱼ=0} d(x) − min_{x: cⱼ=1} d(x). With `clip`, the LLRs are limited to ±clip, which lets the search
    prune most of the tree (Studer, Burg and Bölcskei, 2008).
    """

    name = "maxlog"
    takes_priors = ignores_own_prior = True
    clip: float = Field(default=inf, ge=0.001, allow_inf_nan=True)

    def cost(self, setup: Setup) -> float:
        is_pruned = self.clip < inf and not _is_exhaustive(setup)
        return super().cost(setup) / (10 if is_pruned else 1)

    def _clipped(self, llrs: np.ndarray) -> np.ndarray:
        return llrs if self.clip >= MAX_LLR else np.clip(llrs, -self.clip, self.clip, out=llrs)

    def llrs(self, observation: Observation) -> np.ndarray:
        if _is_exhaustive(observation.setup):
            return self._clipped(exhaustive_llrs(observation, exact=False))
        return self._clipped(searched_llrs(observation, clip=self.clip))

    def batch_llrs(self, batch: StaticChannelBatch) -> BatchLlrs:
        llrs, in_range = small_tables.tabulated(batch, exact=False)
        return BatchLlrs(self._clipped(llrs), in_range)

    def extrinsic(self, observation: Observation, prior: np.ndarray) -> np.ndarray:
        if observation.setup.bits <= _MAX_ENUMERATED_BITS:
            return self._clipped(exhaustive_llrs(observation, exact=False, prior=prior))
        return self._clipped(searched_llrs(observation, clip=self.clip, prior=prior))


@register
class Ml(_MinimumSearch):
    """The most likely vector, by enumeration or sphere decoding."""

    name = "ml"
    output = "hard"
    max_bits = 48
    limits = f"R0 ≤ {max_bits}"

    @property
    def soft_counterpart(self) -> Demodulator:
        return MaxLog()

    def llrs(self, observation: Observation) -> np.ndarray:
        if observation.setup.bits > _MAX_ENUMERATED_BITS:
            return searched_llrs(observation, size=1, clip=1.0)
        soft = observation.llrs(self.soft_counterpart)
        decisions = signs(soft)
        # Where two vectors tie, signs taken bit by bit could mix them into a third vector. The passes of `elimination`
        # may round differently, so near-ties count there too.
        is_tied = np.abs(soft) <= _tie_threshold(observation) if can_eliminate(observation.setup) else soft == 0
        channels, vectors = np.divmod(np.unique(np.flatnonzero(is_tied) // soft.shape[2]), soft.shape[1])
        if channels.size:
            tied = replace(observation.subset(channels), y=observation.y[channels, vectors, None])
            decisions[channels, vectors] = _nearest_vectors(tied)
        return decisions

    def batch_llrs(self, batch: StaticChannelBatch) -> BatchLlrs:
        return self.batch_llrs_from_soft(batch, self.soft_counterpart.batch_llrs(batch))

    def batch_llrs_from_soft(self, batch: StaticChannelBatch, soft: BatchLlrs) -> BatchLlrs:
        """Return the max-log LLRs, with the channels that have ties marked as invalid, so that `llrs` decides those.

        Ties change a channel's information rate only where they are common, so it is enough to check its first LANES
        vectors.
        """
        llrs, in_range = soft
        has_ties = (np.abs(llrs[:, :, :LANES]) <= _tie_threshold(batch)).any(axis=(1, 2))
        return BatchLlrs(llrs, in_range & ~has_ties)


def _nearest_vectors(observation: Observation) -> np.ndarray:
    """Return the ML decisions ±1, shape (n, bits per vector), for an observation with one vector per channel.

    Small setups try every candidate in NumPy, so that they never have to compile the tree search.
    """
    alphabet = observation.constellation
    tx = observation.setup.tx
    if observation.setup.bits > small_tables.MAX_BITS:
        return searched_llrs(observation, size=1, clip=1.0)[:, 0]
    labels = np.indices([len(alphabet.points)] * tx).reshape(tx, -1)
    distances = (
        np.linalg.norm(y.T - h @ alphabet.points[labels], axis=0)
        for y, h in zip(observation.y, observation.h, strict=True)
    )
    return alphabet.hard_llrs(labels.T[[distance.argmin() for distance in distances]])


def _tie_threshold(observation: Observation | StaticChannelBatch) -> np.ndarray:
    """Return the magnitude up to which an LLR may be a tie with a float32 rounding error, shape (n, 1, 1)."""
    gains = mean_gains(observation.h, observation.noise_var)[:, None, None]
    return (_TIE_TOLERANCE * np.minimum(gains + np.sqrt(gains), 1e30)).astype(np.float32)
