"""What every channel estimator is given, and what it returns.

In shapes, n counts slots, d the symbols with DMRS, and v the resource elements that are asked for in each slot. The
disturbance is the noise together with any interference.
"""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar, NamedTuple

import numpy as np

from mimodb.options.limits import SUBCARRIERS_PER_PRB
from mimodb.options.model import Options
from mimodb.options.notation import join_options
from mimodb.phy.channel import Wideband
from mimodb.phy.precoding import PrecodedStatistics
from mimodb.phy.slot import PILOT_BOOST, SlotChannel, pilot_pattern


@dataclass(frozen=True)
class ReceivedPilots:
    """The received DMRS symbols of some slots."""

    y: np.ndarray  # (n, d, subcarriers, rx)
    symbols: list[int]  # the positions of the DMRS symbols in a slot
    layers: int
    disturbance: float  # the mean power of noise and interference at one antenna
    model: Wideband  # the channel's statistics
    truth: SlotChannel  # the channel itself, which only the perfect estimator may use
    precoded: PrecodedStatistics | None = None  # With a precoder, these replace the model's statistics.

    @property
    def channel_power(self) -> float:
        """The mean power of an entry of the channel."""
        return self.precoded.power if self.precoded else 1.0

    def despread(self) -> np.ndarray:
        """Return the least-squares estimate from each pair of a layer's pilots, shape (n, d, pairs, rx, layers).

        There is one pair in every four subcarriers, over which the channel is taken to be constant.
        """
        in_fours = self.y.reshape(*self.y.shape[:2], -1, 4, self.y.shape[3])
        return np.tensordot(in_fours, pilot_pattern(self.layers, 4) * self.despread_gain, (3, 0))

    @property
    def despread_gain(self) -> float:
        """The error variance of one entry of `despread`, over the power of the disturbance."""
        return self.layers / (2 * PILOT_BOOST)

    def residuals_of(self, channel: SlotChannel) -> np.ndarray:
        """Return `Estimator.residuals` for an estimated channel that hardly follows the noise."""
        residuals = _by_prb(self.y - channel.pilots_on(self.symbols))
        return residuals / np.sqrt(residuals.shape[2])


class Estimate(NamedTuple):
    """Estimated channel matrices, and the noise that their error adds at one receive antenna.

    That noise has the variance `noise_gain` · disturbance + `tracking_error`.
    """

    h: np.ndarray  # (n, v, rx, layers)
    noise_gain: np.ndarray  # (n, v): the part that comes from the pilots' disturbance, and has its directions
    tracking_error: np.ndarray  # (n, v): the part that remains without disturbance, and is taken to be white


class Estimator(Options):
    """A way to estimate a slot's channel from its DMRS. Its fields are its parameters."""

    name: ClassVar[str]

    def estimate(self, pilots: ReceivedPilots, elements: np.ndarray) -> Estimate:
        """Return the estimate at the resource elements (n, v)."""
        raise NotImplementedError

    def residuals(self, pilots: ReceivedPilots) -> np.ndarray:
        """Return samples of the disturbance in each resource block, shape (n, resource blocks, samples, rx).

        They are scaled so that the sum of their outer products estimates its covariance. An estimator that follows the
        pilots closely leaves no residuals. So by default they are those of a least-squares fit, in which each layer's
        channel is a straight line across the resource block, separately in each DMRS symbol.
        """
        slots, symbols, _, rx = pilots.y.shape
        in_prbs = pilots.y.reshape(slots, symbols, -1, SUBCARRIERS_PER_PRB, rx)
        residuals = (_complement_of_lines(pilots.layers) @ in_prbs).swapaxes(1, 2)
        residuals = residuals.reshape(slots, in_prbs.shape[2], -1, rx)
        return residuals / np.sqrt(residuals.shape[2])

    def __str__(self) -> str:
        fields = type(self).model_fields
        return join_options(self.name, {key: value for key, value in self if value != fields[key].default})


def _by_prb(values: np.ndarray) -> np.ndarray:
    """Regroup values (n, d, subcarriers, rx) as (n, resource blocks, 12 d, rx)."""
    slots, symbols, _, rx = values.shape
    in_prbs = values.reshape(slots, symbols, -1, SUBCARRIERS_PER_PRB, rx).swapaxes(1, 2)
    return in_prbs.reshape(slots, -1, symbols * SUBCARRIERS_PER_PRB, rx)


@cache
def _complement_of_lines(layers: int) -> np.ndarray:
    """Return orthonormal rows that cancel a resource block's pilots on any channel that is linear in frequency."""
    pattern = pilot_pattern(layers, SUBCARRIERS_PER_PRB)
    lines = np.hstack([pattern, pattern * np.arange(SUBCARRIERS_PER_PRB)[:, None]])
    return np.linalg.svd(lines)[0][:, 2 * layers :].T
