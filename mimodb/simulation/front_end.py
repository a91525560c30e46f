"""The receiver's front end, which turns received vectors into what a demodulator is given, in every experiment."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mimodb.chain.stage import Draws, FrontEndStage
from mimodb.demod.base import Observation
from mimodb.phy.channel import noise_variance
from mimodb.phy.constellation import Constellation

StageDraws = Mapping[FrontEndStage, Draws]  # the random numbers of the link's active stages, in their order


@dataclass(frozen=True)
class Fading:
    """Channel matrices, with the random numbers that the front end uses for each of them."""

    h: np.ndarray  # (n, rx, tx)
    stage_draws: StageDraws

    def receiver_csi(self, snr_db: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrices (n, rx, tx) and the noise variances (n,) that the demodulator is told."""
        h = self.h
        noise_var = np.full(len(self.h), noise_variance(snr_db))
        for stage, draws in self.stage_draws.items():
            h, noise_var = stage.process_csi(h, noise_var, draws)
        return h, noise_var

    def observe(self, y: np.ndarray, snr_db: float, constellation: Constellation) -> Observation:
        """Pass received vectors (n, vectors, rx) through the front end, and return what the demodulator is given."""
        for stage, draws in self.stage_draws.items():
            y = stage.process_signal(y, draws)
        return Observation(y, *self.receiver_csi(snr_db), constellation)


@dataclass(frozen=True)
class FadingBlocks:
    """Fading blocks, each with a matrix for every subcarrier. Flat fading has one subcarrier."""

    taps: np.ndarray  # (fading blocks, taps, rx, tx)
    phases: np.ndarray | None  # (subcarriers, taps), or None if the taps are the subcarriers' matrices themselves
    stage_draws: StageDraws  # shared by the fading blocks, each of which reads one entry per subcarrier
    draw_starts: np.ndarray  # the index of each fading block's first entry in `stage_draws`
    order: np.ndarray | None = None  # the row of `taps` for each fading block, or None if they are in order

    @property
    def subcarriers(self) -> int:
        return self.taps.shape[1] if self.phases is None else len(self.phases)

    def at(self, indices: np.ndarray, subcarriers: np.ndarray) -> Fading:
        """Return the matrices of the fading blocks with these indices, one fading block after the other.

        `subcarriers` has the shape (m,), or (indices, m) if each fading block has other ones.
        """
        h = self._matrices(indices, subcarriers).reshape(-1, *self.taps.shape[2:]).astype(np.complex128, copy=False)
        if not self.stage_draws:
            return Fading(h, {})
        rows = (self.draw_starts[indices, None] + subcarriers).ravel()
        return Fading(h, {stage: tuple(array[rows] for array in draws) for stage, draws in self.stage_draws.items()})

    def _matrices(self, indices: np.ndarray, subcarriers: np.ndarray) -> np.ndarray:
        """Return the frequency responses on these subcarriers, with the leading axes (indices, m) or (indices · m,)."""
        if self.phases is None:
            return self.taps[(indices if self.order is None else self.order[indices])[:, None], subcarriers]
        taps = self.taps[indices].reshape(len(indices), self.taps.shape[1], -1)
        if 2 * subcarriers.shape[-1] <= self.subcarriers or subcarriers.ndim == 1:
            return self.phases.take(subcarriers, axis=0) @ taps
        whole_band = (self.phases @ taps).reshape(-1, taps.shape[2])
        return whole_band.take(self.subcarriers * np.arange(len(indices))[:, None] + subcarriers, axis=0)
