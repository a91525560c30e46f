"""3GPP's tapped delay lines and antenna correlation."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

# Each level has a correlation α at the transmitter and β at the receiver. The values are those for the downlink and
# linear arrays in TS 38.101-4, annex B.2.3.1.
CORRELATIONS = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "high": (0.9, 0.9)}
# The standard adds this multiple of the identity to nearly singular correlation matrices. The key is (level, tx, rx).
_LOADING = {("high", 4, 2): 1e-4, ("high", 4, 4): 1.2e-4, ("medium", 2, 4): 1e-4, ("medium", 4, 4): 1.2e-4}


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
