"""The part of a simulated SNR's sampling error that each decoded frame causes.

Receivers on one link decode the same frames, with the same channels and noise. A frame that one of them loses is likely
to be lost by the others, so much of the sampling error cancels in the gap between their SNRs.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd

from mimodb.analysis.nr.bler import Crossing
from mimodb.files.packing import unpack
from mimodb.measure.paired_errors import difference_variance
from mimodb.simulation.ber import FrameErrors, joined
from mimodb.store.connection import Store
from mimodb.store.estimates import stream_tallies
from mimodb.store.points import NO_STOP


class PairedFrames(NamedTuple):
    """A simulated SNR, with the influence of each frame on it."""

    crossing: Crossing
    influences: dict[int, np.ndarray]  # by seed, the dB by which each frame moves the SNR
    one_error_db: float  # the dB by which one more lost frame at each point would move the SNR

    @classmethod
    def of(cls, store: Store, runs: pd.DataFrame, crossing: Crossing, counts_transmissions: bool) -> "PairedFrames":
        """Read the frames behind a crossing. `runs` has a row for each SNR and seed of its curve."""
        enclosing = runs[runs.snr_db.isin(crossing.weights)]
        influences = {seed: np.zeros(rows.frames.max()) for seed, rows in enclosing.groupby("seed")}
        one_error_db = 0.0
        for snr_db, weight in crossing.weights.items():
            rows = enclosing[enclosing.snr_db == snr_db]
            trials = (rows.transmissions if counts_transmissions else rows.frames).sum()
            success_rate = (rows.frames - rows.frame_errors).sum() / trials
            for point_id, seed, count in rows[["point_id", "seed", "frames"]].to_numpy(object):
                errors, sent = joined(unpack(FrameErrors, tally) for tally in stream_tallies(store, point_id, NO_STOP))
                residuals = success_rate * (sent if counts_transmissions else 1) - (errors == 0)
                influences[seed][:count] += weight * residuals[:count] / trials
            one_error_db += weight / trials
        return cls(crossing, influences, one_error_db)

    def gap_stderr(self, other: "PairedFrames") -> float:
        """Return the standard error in dB of the gap to another receiver's SNR.

        The correlation of the two sampling errors is that of the influences. One more error of each receiver is allowed
        for, since the frames on which they differ may be too rare to have occurred. Curves that lose the same frames
        also bend alike. So if both are interpolated between the same SNRs, those errors have that correlation too.
        """
        first, second = self.crossing, other.crossing
        correlation = self._product(other) / max(sqrt(self._product(self) * other._product(other)), 1e-300)
        correlation = min(max(correlation, 0.0), 1.0)
        paired = difference_variance(first.sampling_error, second.sampling_error, sqrt(1 - correlation))
        sampling = min(
            paired + self.one_error_db**2 + other.one_error_db**2, first.sampling_error**2 + second.sampling_error**2
        )
        independent_share = sqrt(1 - correlation) if first.weights.keys() == second.weights.keys() else 1.0
        return sqrt(
            sampling + difference_variance(first.interpolation_error, second.interpolation_error, independent_share)
        )

    def _product(self, other: "PairedFrames") -> float:
        """Return the sum of the products of the influences, over the frames that both have decoded."""
        pairs = [(mine, other.influences[seed]) for seed, mine in self.influences.items() if seed in other.influences]
        return sum(float(mine[: len(theirs)] @ theirs[: len(mine)]) for mine, theirs in pairs)
