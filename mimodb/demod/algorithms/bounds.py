"""Capacities that no demodulator exceeds, evaluated from their formulas (Fertl, Jaldén and Matz, section III)."""

import numpy as np

from mimodb.demod.algorithms.optimum import Map
from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.exhaustive import log_evidence
from mimodb.demod.registry import register
from mimodb.errors import MimodbError


class Bound(Demodulator):
    family = "Bound"
    output = "bound"
    limits = "perfect CSI"
    takes_priors = False

    def takes_static_batches(self, setup: Setup) -> bool:
        return False

    def information(self, seen: Observation, bits: np.ndarray) -> np.ndarray:
        """Values of shape (n, vectors) whose mean is the bound, given the bits sent, shape (n, vectors, R0)."""
        raise NotImplementedError

    def llrs(self, seen: Observation) -> np.ndarray:
        raise MimodbError(f"{self} is a capacity and has no LLRs; use map for those that reach the BICM bound")


@register
class GaussianBound(Bound):
    """Capacity with Gaussian inputs: E log₂ det(I + HHᴴ / (tx σ²))."""

    name = "gaussian-bound"

    def cost(self, setup: Setup) -> float:
        return 10 * super().cost(setup)

    def information(self, seen: Observation, bits: np.ndarray) -> np.ndarray:
        tx = seen.setup.tx
        gram = seen.h.conj().mT @ seen.h / (tx * seen.noise_var[:, None, None])
        return np.broadcast_to(np.linalg.slogdet(np.eye(tx) + gram)[1][:, None] / np.log(2), seen.y.shape[:2])


class _Constrained(Bound, Map):
    limits = f"perfect CSI, {Map.limits}"


@register
class CmBound(_Constrained):
    """Coded modulation: R0 − E log₂(Σ_x' f(y | x') / f(y | x))."""

    name = "cm-bound"

    def information(self, seen: Observation, bits: np.ndarray) -> np.ndarray:
        signal = seen.constellation.modulate(bits) @ seen.h.mT
        own = np.vecdot(signal, 2 * seen.y - signal).real / seen.noise_var[:, None]
        return seen.setup.bits - np.maximum(log_evidence(seen) - own, 0) / np.log(2)


@register
class BicmBound(_Constrained):
    """Bit-interleaved coded modulation: R0 − Σⱼ E log₂(Σ_x' f(y | x') / Σ_{x' with the sent cⱼ} f(y | x'))."""

    name = "bicm-bound"

    def information(self, seen: Observation, bits: np.ndarray) -> np.ndarray:
        against = seen.llrs(Map()) * (1 - 2 * bits.astype(np.float32))
        nats = np.maximum(against, 0) + np.log1p(np.exp(-np.minimum(np.abs(against), 60)))
        return seen.setup.bits - nats.sum(axis=2, dtype=np.float64) / np.log(2)
