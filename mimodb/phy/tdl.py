"""3GPP's tapped delay lines and antenna correlation."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from mimodb.errors import MimodbError, unknown
from mimodb.options.limits import MAX_DOPPLER, MAX_PRBS
from mimodb.phy.doppler import (
    jakes_correlation,
    low_rank_factor,
    retransmission_weights,
    symbol_times,
    transmission_time,
)
from mimodb.phy.fading import Wideband, check_delay_spread, complex_normal

# Each level has a correlation α at the transmitter and β at the receiver. The values are those for the downlink and
# linear arrays in TS 38.101-4, annex B.2.3.1.
CORRELATIONS = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "medium-a": (0.3, 0.3874), "high": (0.9, 0.9)}
# The standard adds this multiple of the identity to nearly singular correlation matrices. The key is (level, tx, rx).
_LOADING = {("high", 4, 2): 1e-4, ("high", 4, 4): 1.2e-4, ("medium", 2, 4): 1e-4, ("medium", 4, 4): 1.2e-4}
_DIRECT_DOPPLER_SHARE = 0.7  # the Doppler shift of the line of sight, over the largest shift


@dataclass(frozen=True, eq=False)
class Profile:
    """A power delay profile. Its powers are linear, and add up to 1 together with `line_of_sight`."""

    delays: np.ndarray  # the tap delays, in ns if `spread` is given, and otherwise in units of the delay spread
    powers: np.ndarray  # the mean power of each tap's Rayleigh fading
    line_of_sight: float  # the power of the direct path, which adds to the first tap
    spread: float | None  # the delay spread in ns, if the profile fixes it


@cache
def profiles() -> dict[str, Profile]:
    """Return the power delay profiles in tdl_profiles.toml, by name."""
    by_name = {}
    for name, table in tomllib.loads(Path(__file__).with_name("tdl_profiles.toml").read_text("utf-8")).items():
        delays, powers_db = np.array(table["taps"]).T
        powers = 10 ** (powers_db / 10)
        direct_power = 10 ** (table.get("line_of_sight", -np.inf) / 10)
        total = powers.sum() + direct_power
        by_name[name] = Profile(delays, powers / total, direct_power / total, table.get("spread"))
    return by_name


def antenna_correlation(level: str, rx: int, tx: int) -> np.ndarray:
    """Return the correlation matrix of H's entries, taken row by row, shape (rx · tx, rx · tx).

    It is the Kronecker product of the receiver's and the transmitter's matrices, with the standard's diagonal loading.
    """
    transmit, receive = (
        _linear_array_correlation(value, size) for value, size in zip(CORRELATIONS[level], (tx, rx), strict=True)
    )
    loading = _LOADING.get((level, tx, rx), 0.0)
    return (np.kron(receive, transmit) + loading * np.eye(rx * tx)) / (1 + loading)


def _linear_array_correlation(end_to_end: float, size: int) -> np.ndarray:
    """Return the correlation matrix of a linear array of N = `size` antennas.

    Antennas i and j have the correlation α^(((i − j) / (N − 1))²), where α is `end_to_end`.
    """
    positions = np.linspace(0, 1, size)
    return end_to_end ** np.subtract.outer(positions, positions) ** 2


@cache
def correlation_root(level: str, rx: int, tx: int) -> np.ndarray:
    """Return the symmetric square root of `antenna_correlation`.

    Unlike the eigenvectors, this root is the same on every machine.
    """
    values, vectors = np.linalg.eigh(antenna_correlation(level, rx, tx))
    return vectors * np.sqrt(np.where(values > 1e-12 * values[-1], values, 0)) @ vectors.T


class Tdl(Wideband):
    """A tapped delay line H(f) = Σ_t A_t e^(−j2πf τ_t), with independent Gaussian taps A_t.

    It is evaluated on the subcarriers of `prbs` resource blocks. A line of sight is broadside, as for `rice`. With a
    `doppler`, the taps have Jakes's spectrum, and the line of sight is shifted by 0.7 times as much (TR 38.901, 7.7.2).
    """

    name = "tdl"
    always_named = ("correlation", "prbs", "scs")
    profile: str
    spread: float | None = Field(None, ge=0, le=1e5)  # the delay spread, in ns
    correlation: Literal["low", "medium", "medium-a", "high"] = "low"
    prbs: int = Field(24, ge=1, le=MAX_PRBS)
    scs: int = 30
    doppler: float = Field(0.0, ge=0, le=MAX_DOPPLER)

    def model_post_init(self, context: Any) -> None:
        if self.profile not in profiles():
            raise unknown("tdl profile", self.profile, profiles())
        fixed_spread = self._delay_line.spread
        if fixed_spread is None and self.spread is None:
            raise MimodbError(f"give the delay spread in ns, such as tdl:profile={self.profile},spread=100")
        if fixed_spread is not None and self.spread not in (None, fixed_spread):
            raise MimodbError(
                f"the profile {self.profile} has its own delay spread of {fixed_spread} ns, got {self.spread:g}"
            )
        check_delay_spread(self.spread)
        super().model_post_init(context)

    @property
    def _delay_line(self) -> Profile:
        return profiles()[self.profile]

    def draw(self, rng: np.random.Generator, count: int, rx: int, tx: int) -> np.ndarray:
        # On a single subcarrier, the taps add up to one tap with their total power.
        return self._taps(rng, self._delay_line.powers.sum(keepdims=True), count, rx, tx)[:, 0]

    def draw_taps(self, rng: np.random.Generator, count: int, rx: int, tx: int) -> np.ndarray:
        return self._taps(rng, self._delay_line.powers, count, rx, tx)

    def _taps(
        self, rng: np.random.Generator, powers: np.ndarray, count: int, rx: int, tx: int, has_direct_path: bool = True
    ) -> np.ndarray:
        """Draw spatially correlated taps with these scattered powers, shape (count, taps, rx, tx).

        With `has_direct_path`, any line of sight is added to the first tap.
        """
        entries = complex_normal(rng, (count * len(powers), rx * tx))
        if self.correlation != "low":
            entries = entries @ correlation_root(self.correlation, rx, tx)
        taps = entries.reshape(count, len(powers), rx, tx)
        taps *= np.sqrt(powers)[:, None, None]
        taps[:, 0] += np.sqrt(self._delay_line.line_of_sight) * has_direct_path
        return taps

    @property
    def delay_profile(self) -> tuple[np.ndarray, np.ndarray]:
        line = self._delay_line
        powers = line.powers + line.line_of_sight * (np.arange(len(line.powers)) == 0)
        return line.delays * (1 if line.spread else self.spread or 0) * 1e-9, powers

    @property
    def _direct_path(self) -> np.ndarray:
        """The line of sight at each symbol of a slot."""
        turns = _DIRECT_DOPPLER_SHARE * self.doppler * symbol_times(self.scs)
        return np.sqrt(self._delay_line.line_of_sight) * np.exp(2j * np.pi * turns)

    @property
    def time_correlation(self) -> np.ndarray:
        scattered = self._delay_line.powers.sum() * jakes_correlation(self.doppler, self.scs)
        return scattered + np.outer(self._direct_path, self._direct_path.conj())

    @property
    def time_basis(self) -> np.ndarray:
        scattered = low_rank_factor(jakes_correlation(self.doppler, self.scs))
        return np.column_stack([scattered, self._direct_path]) if self._delay_line.line_of_sight else scattered

    def draw_slot_taps(
        self, rng: np.random.Generator, count: int, rx: int, tx: int, transmission: int = 0
    ) -> np.ndarray:
        powers = self._delay_line.powers
        functions = self.time_basis.shape[1]
        # The strongest function is drawn first, so that links with different Doppler shifts get similar channels.
        draws = self._taps(rng, powers, (transmission + 1) * functions * count, rx, tx, False)
        draws = draws.reshape(transmission + 1, functions, count, len(powers), rx, tx)
        taps = draws[0]
        if transmission:
            weights = retransmission_weights(self.doppler, self.scs, transmission)
            scattered = slice(len(weights))
            taps[scattered] = np.tensordot(weights, np.concatenate(draws[:, scattered]), 1)
        if self._delay_line.line_of_sight:
            turns = _DIRECT_DOPPLER_SHARE * self.doppler * transmission_time(transmission, self.scs)
            taps[-1] = (np.arange(len(powers)) == 0)[:, None, None] * np.exp(2j * np.pi * turns)
        return taps.swapaxes(0, 1)

    def _named_parameters(self) -> dict[str, Any]:
        named = super()._named_parameters()
        return {key: value for key, value in named.items() if not (key == "spread" and self._delay_line.spread)}
