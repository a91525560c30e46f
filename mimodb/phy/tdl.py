"""3GPP's tapped delay lines and antenna correlation."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

# α of the transmitter and β of the receiver: TS 38.101-4, annex B.2.3.1, for the downlink and linear arrays.
CORRELATIONS = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "high": (0.9, 0.9)}
# The standard adds this much of an identity matrix to those that are nearly singular, by level, tx and rx.
_LOADING = {("high", 4, 2): 1e-4, ("high", 4, 4): 1.2e-4, ("medium", 2, 4): 1e-4, ("medium", 4, 4): 1.2e-4}


@dataclass(frozen=True, eq=False)
class Profile:
    """Its powers add up to 1."""

    delays: np.ndarray  # in ns if it has a `spread` of its own, else in units of the spread
    powers: np.ndarray
    line_of_sight: float  # a further power in the first tap
    spread: float | None


@cache
def profiles() -> dict[str, Profile]:
    found = {}
    for name, table in tomllib.loads(Path(__file__).with_name("tdl_profiles.toml").read_text("utf-8")).items():
        delays, levels = np.array(table["taps"]).T
        powers, direct = 10 ** (levels / 10), 10 ** (table.get("line_of_sight", -np.inf) / 10)
        total = powers.sum() + direct
        found[name] = Profile(delays, powers / total, direct / total, table.get("spread"))
    return found


def antenna_correlation(level: str, rx: int, tx: int) -> np.ndarray:
    """Of H's entries, row by row. On each side, antennas i and j of N correlate by α^((i − j) / (N − 1))²."""
    transmit, receive = (_of_array(value, size) for value, size in zip(CORRELATIONS[level], (tx, rx), strict=True))
    loading = _LOADING.get((level, tx, rx), 0.0)
    return (np.kron(receive, transmit) + loading * np.eye(rx * tx)) / (1 + loading)


def _of_array(ends: float, size: int) -> np.ndarray:
    places = np.linspace(0, 1, size)
    return ends ** np.subtract.outer(places, places) ** 2


@cache
def correlation_root(level: str, rx: int, tx: int) -> np.ndarray:
    """The symmetric one, which unlike the eigenvectors is the same on every machine."""
    values, vectors = np.linalg.eigh(antenna_correlation(level, rx, tx))
    return vectors * np.sqrt(np.where(values > 1e-12 * values[-1], values, 0)) @ vectors.T
