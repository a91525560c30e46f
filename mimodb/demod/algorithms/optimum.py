"""The demodulators that consider every candidate."""

from typing import ClassVar

import numpy as np

from mimodb.demod.base import Demodulator, Observation, Setup, signs
from mimodb.demod.numerics.enumeration import enumerated_llrs
from mimodb.demod.numerics.sphere import search_obstacle, searched_llrs
from mimodb.demod.registry import register

MAX_SUMMED_BITS = 24
_MAX_ENUMERATED_BITS = 16  # past this, the tree search is faster


@register
class Map(Demodulator):
    """Exact a-posteriori LLRs.

    Λⱼ = log Σ_{x: cⱼ=1} e^−d(x) − log Σ_{x: cⱼ=0} e^−d(x), with d(x) = ‖y − Hx‖² / σ².
    """

    name = "map"
    family = "Optimum"
    limits = f"R0 ≤ {MAX_SUMMED_BITS}"
    takes_priors = ignores_own_prior = True

    def check(self, setup: Setup) -> None:
        if setup.bits > MAX_SUMMED_BITS:
            raise self.refusal(
                f"sums over at most 2^{MAX_SUMMED_BITS} candidates, got 2^{setup.bits}; "
                "use fewer antennas or a smaller constellation, or maxlog, kbest or ep"
            )

    def cost(self, setup: Setup) -> float:
        return super().cost(setup) + 1.2e-9 * 2**setup.bits

    def llrs(self, seen: Observation) -> np.ndarray:
        return enumerated_llrs(seen, exact=True)

    def extrinsic(self, seen: Observation, prior: np.ndarray) -> np.ndarray:
        return enumerated_llrs(seen, exact=True, prior=prior)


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
        return 1e-7 + 2e-10 * 2**setup.bits if setup.bits <= _MAX_ENUMERATED_BITS else super().cost(setup)

    def llrs(self, seen: Observation) -> np.ndarray:
        if seen.setup.bits <= _MAX_ENUMERATED_BITS:
            return enumerated_llrs(seen, exact=False)
        return searched_llrs(seen)

    def extrinsic(self, seen: Observation, prior: np.ndarray) -> np.ndarray:
        if seen.setup.bits <= _MAX_ENUMERATED_BITS:
            return enumerated_llrs(seen, exact=False, prior=prior)
        return searched_llrs(seen, prior=prior)


@register
class Ml(MaxLog):
    """The most likely vector, by enumeration or sphere decoding."""

    name = "ml"
    output = "hard"
    takes_priors = False
    max_bits = 48
    limits = f"R0 ≤ {max_bits}"

    def llrs(self, seen: Observation) -> np.ndarray:
        if seen.setup.bits > _MAX_ENUMERATED_BITS:
            return searched_llrs(seen, size=1)
        soft = seen.llrs(MaxLog())
        decisions = signs(soft)
        # Where two vectors tie, signs taken bit by bit could mix them into a third.
        tied = np.unique(np.flatnonzero(soft == 0) // (soft.shape[1] * soft.shape[2]))
        if tied.size:
            searched = searched_llrs(seen.subset(tied), size=1)
            decisions[tied] = np.where((soft[tied] == 0).any(axis=2, keepdims=True), searched, decisions[tied])
        return decisions
