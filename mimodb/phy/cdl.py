"""3GPP's clustered delay lines (TR 38.901, 7.7.1), between two horizontal linear arrays.

Channels are computed for the downlink, with the terminal's antennas as rows. The uplink is the transpose.
"""

from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import j0

from mimodb.errors import unknown
from mimodb.options.limits import MAX_DOPPLER, MAX_PRBS
from mimodb.phy.clusters import RAYS, Coupling, Profile, array_response, couple_rays, profiles
from mimodb.phy.doppler import shift_basis, shift_coefficients, time_lags, transmission_time
from mimodb.phy.fading import Wideband, check_delay_spread

_DRAWS_PER_COUPLING = 32  # This many single matrices share one coupling of the rays, but not their phases.
_MAX_ENTRIES = 2**17  # Draws are made in batches, whose rays have about this many matrix entries in all.
# A ray's phase is one of 256 values. Its moments below the order 256 are those of a uniform phase.
_PHASE_FACTORS = np.exp(2j * np.pi * np.arange(256) / 256)
# The vertical and the horizontal field of each antenna of a pair (TR 38.901, 7.3.2, model 2). The two ends face each
# other, so the terminal's −45° is parallel to the base station's +45°.
_BASE_STATION_FIELDS = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_TERMINAL_FIELDS = _BASE_STATION_FIELDS[::-1]


class Cdl(Wideband):
    """A clustered delay line, in which every tap is the sum of 20 plane waves with random phases.

    The antennas are isotropic. With `single` polarisation they are vertical and half a wavelength apart. With `cross`
    polarisation, antennas 2k and 2k + 1 are a ±45° pair, and the pairs are half a wavelength apart. An odd number of
    antennas leaves out the second antenna of the last pair. The terminal moves horizontally, in a direction that is
    drawn for every slot.
    """

    name = "cdl"
    always_named = ("prbs", "scs")
    profile: str
    spread: float = Field(ge=0, le=1e5)  # the delay spread, in ns
    polarisation: Literal["single", "cross"] = "single"
    direction: Literal["downlink", "uplink"] = "downlink"
    prbs: int = Field(24, ge=1, le=MAX_PRBS)
    scs: int = 30
    doppler: float = Field(0.0, ge=0, le=MAX_DOPPLER)

    def model_post_init(self, context: Any) -> None:
        if self.profile not in profiles():
            raise unknown("cdl profile", self.profile, profiles())
        check_delay_spread(self.spread)
        super().model_post_init(context)

    @property
    def _clusters(self) -> Profile:
        return profiles()[self.profile]

    @property
    def _slants(self) -> int:
        """The number of antennas at one position of an array."""
        return 2 if self.polarisation == "cross" else 1

    @property
    def _powers(self) -> tuple[np.ndarray, float]:
        """The received power of each cluster and of the line of sight, which add up to 1.

        Slanted antennas also receive the power that scattering turns into the other polarisation.
        """
        clusters = self._clusters
        scattered = clusters.powers * (1 + 1 / clusters.xpr if self.polarisation == "cross" else 1)
        total = scattered.sum() + clusters.line_of_sight
        return scattered / total, clusters.line_of_sight / total

    @property
    def ray_count(self) -> int:
        return len(self._clusters.delays) * RAYS

    @property
    def delay_profile(self) -> tuple[np.ndarray, np.ndarray]:
        powers, direct_power = self._powers
        powers[0] += direct_power
        return self._clusters.delays * self.spread * 1e-9, powers

    @property
    def time_correlation(self) -> np.ndarray:
        # Over all directions of motion, a ray at the zenith angle θ has Jakes's spectrum, narrowed by sin θ.
        powers, direct_power = self._powers
        terminal = self._clusters.terminal
        angles = 2 * np.pi * self.doppler * time_lags(self.scs)
        scattered = j0(np.multiply.outer(angles, np.sin(terminal.zeniths))).mean(axis=-1) @ powers
        return scattered + direct_power * j0(angles * np.sin(terminal.direct_zenith))

    @property
    def time_basis(self) -> np.ndarray:
        return shift_basis(self.doppler, self.scs)

    def draw(self, rng: np.random.Generator, count: int, rx: int, tx: int) -> np.ndarray:
        # On a single subcarrier, the rays of all clusters add up to one tap.
        h = np.empty((count, rx, tx), np.complex128)
        downlink = self._as_downlink(h)
        rows, columns = downlink.shape[-2:]
        batch = _DRAWS_PER_COUPLING * self._batch_size(rows, columns, _DRAWS_PER_COUPLING)
        for start in range(0, count, batch):
            part = downlink[start : start + batch]
            couplings = -(-len(part) // _DRAWS_PER_COUPLING)
            rays = self._ray_matrices(*couple_rays(rng, self._clusters, couplings), rows, columns)
            rays = rays.reshape(couplings, -1, rays.shape[-1])
            gains = _phase_factors(rng, (couplings, _DRAWS_PER_COUPLING * self._slants**2, rays.shape[1]))
            sums = (gains @ rays).reshape(-1, self._slants**2, rays.shape[-1])
            part[:] = self._at_antennas(sums[: len(part)], rows, columns)
            if self._clusters.line_of_sight:
                part += _phase_factors(rng, (len(part), 1, 1)) * self._direct_matrix(rows, columns)
        return h

    def draw_taps(self, rng: np.random.Generator, count: int, rx: int, tx: int) -> np.ndarray:
        return self._taps(rng, 0.0, count, rx, tx)[:, 0]

    def draw_slot_taps(
        self, rng: np.random.Generator, count: int, rx: int, tx: int, transmission: int = 0
    ) -> np.ndarray:
        return self._taps(rng, self.doppler, count, rx, tx, transmission_time(transmission, self.scs))

    def _taps(
        self, rng: np.random.Generator, doppler: float, count: int, rx: int, tx: int, time: float = 0.0
    ) -> np.ndarray:
        """Draw the coefficients of this Doppler shift's `shift_basis`, shape (count, functions, taps, rx, tx).

        The slot begins at `time`, in seconds. The random numbers do not depend on the shift, so all shifts give the
        same channel at time 0.
        """
        clusters = self._clusters
        basis = shift_basis(doppler, self.scs)
        taps = np.empty((count, basis.shape[1], len(clusters.delays), rx, tx), np.complex128)
        downlink = self._as_downlink(taps)
        rows, columns = downlink.shape[-2:]
        batch = self._batch_size(rows, columns, 1)
        for start in range(0, count, batch):
            part = downlink[start : start + batch]
            terminal, base_station = couple_rays(rng, clusters, len(part))
            headings = rng.uniform(0, 2 * np.pi, len(part))
            gains = _phase_factors(rng, (1, len(part), len(clusters.delays), self._slants**2, RAYS))
            if doppler:
                shifts = doppler * terminal.radial_speeds(headings)
                gains = gains * shift_coefficients(shifts, basis, self.scs, time)[..., None, :]
            sums = gains @ self._ray_matrices(terminal, base_station, rows, columns)
            part[:] = self._at_antennas(sums, rows, columns).swapaxes(0, 1)
            if clusters.line_of_sight:
                speeds = np.sin(clusters.terminal.direct_zenith) * np.cos(clusters.terminal.direct_azimuth - headings)
                direct = _phase_factors(rng, (len(part),)) * shift_coefficients(doppler * speeds, basis, self.scs, time)
                part[:, :, 0] += np.multiply.outer(direct.T, self._direct_matrix(rows, columns))
        return taps

    def _as_downlink(self, matrices: np.ndarray) -> np.ndarray:
        """Return a view of these matrices in which the terminal's antennas are the rows."""
        return matrices if self.direction == "downlink" else matrices.swapaxes(-1, -2)

    def _positions(self, antennas: int) -> int:
        return -(-antennas // self._slants)

    def _batch_size(self, rows: int, columns: int, draws_per_coupling: int) -> int:
        """Return how many couplings of the rays to process at once."""
        entries_per_ray = rows * columns + draws_per_coupling * self._slants**2
        return max(1, _MAX_ENTRIES // (len(self._clusters.delays) * RAYS * entries_per_ray))

    def _ray_matrices(self, terminal: Coupling, base_station: Coupling, rows: int, columns: int) -> np.ndarray:
        """Return every ray's gain between the positions of the two arrays, shape (draws, clusters, rays, pairs)."""
        received = terminal.responses(self._positions(rows)) * np.sqrt(self._powers[0] / RAYS)[:, None, None]
        sent = base_station.responses(self._positions(columns))
        return (received[..., :, None] * sent[..., None, :]).reshape(*sent.shape[:-1], -1)

    def _at_antennas(self, sums: np.ndarray, rows: int, columns: int) -> np.ndarray:
        """Turn sums of rays, shape (..., pairs of fields, pairs of positions), into matrices (..., rows, columns).

        With cross polarisation, there are four pairs of a vertical or horizontal field at the two ends.
        """
        leading = sums.shape[:-2]
        if self.polarisation == "single":
            return sums.reshape(*leading, rows, columns)
        leakage = 1 / self._clusters.xpr
        amplitudes = np.sqrt(np.array([1, leakage, leakage, 1]) * 2 / (1 + leakage))
        by_slant = np.tensordot(sums, np.kron(_TERMINAL_FIELDS, _BASE_STATION_FIELDS) * amplitudes, (-2, 1))
        by_slant = by_slant.reshape(*leading, self._positions(rows), self._positions(columns), 2, 2)
        return by_slant.swapaxes(-3, -2).reshape(*leading, 2 * self._positions(rows), -1)[..., :rows, :columns]

    def _direct_matrix(self, rows: int, columns: int) -> np.ndarray:
        """Return the matrix of the line of sight, which only connects parallel antennas.

        It is scaled so that its entries have the same mean power for any number of antennas.
        """
        received, sent = (
            array_response(end.direct_azimuth, end.direct_zenith, self._positions(antennas))
            for end, antennas in ((self._clusters.terminal, rows), (self._clusters.base_station, columns))
        )
        matrix = np.kron(np.outer(received, sent), np.eye(self._slants))[:rows, :columns]
        return matrix * np.sqrt(self._powers[1] / np.mean(np.abs(matrix) ** 2))


def _phase_factors(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Draw complex numbers of magnitude 1 with independent phases."""
    return _PHASE_FACTORS.take(rng.integers(256, size=shape, dtype=np.uint8))
