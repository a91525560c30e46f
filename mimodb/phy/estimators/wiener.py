"""The linear minimum mean square error (LMMSE) channel estimator, which is a Wiener filter over frequency and time.

The channel's covariance is taken to be the Kronecker product of one over time and one over frequency, and antennas to
be uncorrelated. A layer's channel over frequency is F a, where F has a column for each tap and a is white. So the
pilots' covariance has a low rank, and the filter is diagonal in the product of two small eigenbases. It uses all pilots
of a slot, and separates the two layers of a CDM group without assuming that the channel is flat.
"""

from functools import lru_cache
from math import ceil, pi
from typing import NamedTuple

import numpy as np
from pydantic import Field

from mimodb.options.limits import MAX_DOPPLER
from mimodb.phy.channel import Wideband
from mimodb.phy.doppler import jakes_correlation
from mimodb.phy.estimators.base import Estimate, Estimator, ReceivedPilots
from mimodb.phy.precoding import PrecodedStatistics
from mimodb.phy.slot import SlotChannel, pilot_pattern

_MAX_SPREAD = 10_000  # ns
_SPARE_NODES = 12  # Gauss-Legendre quadrature gets this many nodes beyond those that just resolve the band.


class Lmmse(Estimator):
    """A Wiener filter that knows the channel's statistics, unless `spread` or `doppler` replaces them.

    With `spread`, it assumes equal power at all delays from 0 to so many ns. With `doppler`, it assumes Jakes's
    spectrum with that largest shift in Hz. It takes interference for white noise.
    """

    name = "lmmse"
    spread: float | None = Field(None, ge=0, le=_MAX_SPREAD)
    doppler: float | None = Field(None, ge=0, le=MAX_DOPPLER)

    def estimate(self, pilots: ReceivedPilots, elements: np.ndarray) -> Estimate:
        wiener = self._filter(pilots)
        noise_gain, tracking_error = _errors(wiener, pilots.disturbance / pilots.channel_power)
        h = wiener.apply(pilots).at(elements)
        return Estimate(h, noise_gain.take(elements), pilots.channel_power * tracking_error.take(elements))

    def residuals(self, pilots: ReceivedPilots) -> np.ndarray:
        return pilots.residuals_of(self._filter(pilots).apply(pilots))

    def _filter(self, pilots: ReceivedPilots) -> "_WienerFilter":
        return _wiener_filter(self, pilots.model, tuple(pilots.symbols), pilots.layers, pilots.precoded)

    def delay_profile(self, model: Wideband) -> tuple[np.ndarray, np.ndarray]:
        """Return the delays in seconds and the powers of the taps that the filter assumes."""
        if self.spread is None:
            return model.delay_profile
        longest = self.spread * 1e-9
        nodes, weights = np.polynomial.legendre.leggauss(
            ceil(pi / 2 * longest * model.subcarriers * model.scs * 1e3) + _SPARE_NODES
        )
        return (nodes + 1) * longest / 2, weights / 2

    def time_correlation(self, model: Wideband) -> np.ndarray:
        """Return the correlation between a slot's symbols that the filter assumes."""
        return model.time_correlation if self.doppler is None else jakes_correlation(self.doppler, model.scs)


class _CdmGroup(NamedTuple):
    """The singular value decomposition of the map from the white taps of a CDM group's layers to its pilots."""

    left: np.ndarray  # (pilots in a symbol, rank)
    values: np.ndarray  # (rank,)
    right: np.ndarray  # (layers in the group, taps, rank)


class _WienerFilter:
    """The parts of a Wiener filter that do not depend on the SNR."""

    def __init__(
        self, estimator: Lmmse, model: Wideband, symbols: list[int], layers: int, precoded: PrecodedStatistics | None
    ) -> None:
        delays, powers = estimator.delay_profile(model)
        self.frequency = model.phases_of(delays) * np.sqrt(powers)
        correlation = estimator.time_correlation(model)
        if precoded and estimator.spread is None:
            self.frequency = precoded.frequency_factor
        if precoded and estimator.doppler is None:
            correlation = precoded.time_correlation
        self.variance = np.outer(correlation.diagonal().real, np.square(np.abs(self.frequency)).sum(axis=1))
        time_values, self.time_vectors = np.linalg.eigh(correlation[np.ix_(symbols, symbols)])
        self.time_values = time_values.clip(0)
        self.time = correlation[:, symbols] @ self.time_vectors
        pattern = pilot_pattern(layers, model.subcarriers)
        self.groups = []
        for group in range((layers + 1) // 2):
            sent = pattern[group::2, 2 * group : 2 * group + 2]
            to_pilots = (sent[:, :, None] * self.frequency[group::2, None]).reshape(len(sent), -1)
            left, values, right = np.linalg.svd(to_pilots, full_matrices=False)
            self.groups.append(_CdmGroup(left, values, right.conj().T.reshape(sent.shape[1], len(delays), -1)))

    def variances(self, group: _CdmGroup, disturbance: float) -> np.ndarray:
        """Return the eigenvalues of the received pilots' covariance, shape (DMRS symbols, rank)."""
        return np.outer(self.time_values, group.values**2) + disturbance

    def apply(self, pilots: ReceivedPilots) -> SlotChannel:
        """Return the estimated channel of each slot."""
        weights = []
        for index, group in enumerate(self.groups):
            projected = np.einsum(
                "dm,ndir->nmir", self.time_vectors.conj(), group.left.conj().T @ pilots.y[:, :, index::2]
            )
            projected *= (group.values / self.variances(group, pilots.disturbance / pilots.channel_power))[..., None]
            weights += [right @ projected for right in group.right]
        return SlotChannel(self.time, self.frequency, np.stack(weights, axis=-1))


@lru_cache(8)
def _wiener_filter(
    estimator: Lmmse, model: Wideband, symbols: tuple[int, ...], layers: int, precoded: PrecodedStatistics | None
) -> _WienerFilter:
    return _WienerFilter(estimator, model, list(symbols), layers, precoded)


@lru_cache(8)
def _errors(wiener: _WienerFilter, disturbance: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the noise gain and the tracking error of an `Estimate` on the whole grid, shape (14, subcarriers)."""
    time = np.abs(wiener.time) ** 2
    explained, gains = [], []
    for group in wiener.groups:
        inverse = 1 / wiener.variances(group, disturbance)
        for right in group.right:
            frequency = np.abs(wiener.frequency @ (right * group.values)).T ** 2
            explained.append(time @ inverse @ frequency)
            gains.append(time @ inverse**2 @ frequency)
    gain = np.mean(gains, axis=0)
    return gain, (wiener.variance - np.mean(explained, axis=0) - gain * disturbance).clip(0)
