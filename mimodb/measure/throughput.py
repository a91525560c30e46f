"""The throughput of HARQ, which is the number of decoded frames for each transmission, and its error.

The frames are independent, but the transmissions of one frame are not. So the throughput is a ratio of two sums over
frames, and its variance follows from the delta method.
"""

from math import sqrt
from typing import NamedTuple

from mimodb.measure.intervals import proportion_interval

# As in the interval of Agresti and Coull, this many frames of each extreme kind are added for the error: frames that
# are decoded at once, and frames that are lost. They allow for outcomes that are too rare to have occurred yet.
_ADDED_FRAMES = 2


class HarqCounts(NamedTuple):
    """The outcome of some frames. The fields are columns of a table of coded points."""

    harq: int  # the most transmissions of a frame, all of which a lost frame has used
    frames: float
    frame_errors: float
    transmissions: float
    squared_transmissions: float  # the sum over the frames of the square of their number of transmissions

    @property
    def throughput(self) -> float:
        return (self.frames - self.frame_errors) / self.transmissions

    @property
    def design_effect(self) -> float:
        """The variance of the throughput, over that of a binomial proportion with one trial for each frame."""
        if self.harq == 1:
            return 1.0
        counts = self._with_added_frames(0.5)
        return counts._variance * counts.frames / (counts.throughput * (1 - counts.throughput))

    @property
    def estimates(self) -> dict[str, float]:
        """The throughput and its 95% interval, keyed by the names of their columns."""
        if self.harq == 1:
            fer_low, fer_high = proportion_interval(self.frame_errors, self.frame_errors, self.frames)
            low, high = 1 - fer_high, 1 - fer_low
        else:
            counts = self._with_added_frames(_ADDED_FRAMES)
            margin = 1.96 * sqrt(counts._variance)
            low = max(min(counts.throughput, self.throughput) - margin, 0.0)
            high = min(max(counts.throughput, self.throughput) + margin, 1.0)
        return {"throughput": self.throughput, "throughput_ci_low": low, "throughput_ci_high": high}

    @property
    def _variance(self) -> float:
        """The variance of the throughput T, from each frame's residual: 1 if decoded, less T per transmission."""
        throughput = self.throughput
        decoded = self.frames - self.frame_errors
        of_decoded = self.transmissions - self.harq * self.frame_errors  # the transmissions of the decoded frames
        squares = decoded - 2 * throughput * of_decoded + throughput**2 * self.squared_transmissions
        return squares / self.transmissions**2

    def _with_added_frames(self, count: float) -> "HarqCounts":
        """Return the counts with `count` more frames that are decoded at once, and as many more that are lost."""
        return HarqCounts(
            self.harq,
            self.frames + 2 * count,
            self.frame_errors + count,
            self.transmissions + count * (1 + self.harq),
            self.squared_transmissions + count * (1 + self.harq**2),
        )
