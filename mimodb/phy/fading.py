"""Channels as a receiver meets them: one matrix at a time, or in the fading blocks that codewords see."""

from dataclasses import dataclass

import numpy as np

from mimodb.phy.training import Training


def noise_variance(snr_db: float) -> float:
    return 10 ** (-snr_db / 10)


@dataclass(frozen=True)
class Fading:
    """Channel matrices, and what the receiver believes about them."""

    h: np.ndarray
    training: Training | None

    def receiver_csi(self, snr_db: float) -> tuple[np.ndarray, np.ndarray]:
        """H and σ², or their estimates."""
        variance = noise_variance(snr_db)
        if self.training is None:
            return self.h, np.full(len(self.h), variance)
        return self.h + np.sqrt(variance) * self.training.channel_error, variance * self.training.noise_ratio


@dataclass(frozen=True)
class FadingBlocks:
    """Each block has a matrix for every subcarrier. Flat fading is the case of one."""

    taps: np.ndarray  # (blocks, taps, rx, tx)
    phases: np.ndarray | None  # (subcarriers, taps), or None if the taps are the subcarriers' own matrices
    training: Training | None  # a pool, in which each block's subcarriers follow each other
    training_starts: np.ndarray
    order: np.ndarray | None = None  # of the `taps`, if the blocks do not take them one by one

    @property
    def subcarriers(self) -> int:
        return self.taps.shape[1] if self.phases is None else len(self.phases)

    def at(self, blocks: np.ndarray, subcarriers: np.ndarray) -> Fading:
        """Block by block, on `subcarriers` of the shape (m,), or (blocks, m) if each has its own."""
        h = self._matrices(blocks, subcarriers).reshape(-1, *self.taps.shape[2:]).astype(np.complex128, copy=False)
        if self.training is None:
            return Fading(h, None)
        places = (self.training_starts[blocks, None] + subcarriers).ravel()
        return Fading(h, Training(self.training.channel_error[places], self.training.noise_ratio[places]))

    def _matrices(self, blocks: np.ndarray, subcarriers: np.ndarray) -> np.ndarray:
        if self.phases is None:
            return self.taps[(blocks if self.order is None else self.order[blocks])[:, None], subcarriers]
        taps = self.taps[blocks].reshape(len(blocks), self.taps.shape[1], -1)
        if 2 * subcarriers.shape[-1] <= self.subcarriers or subcarriers.ndim == 1:
            return self.phases.take(subcarriers, axis=0) @ taps
        whole_band = (self.phases @ taps).reshape(-1, taps.shape[2])
        return whole_band.take(self.subcarriers * np.arange(len(blocks))[:, None] + subcarriers, axis=0)
