"""Channel models. Each draws matrices of shape (n, rx, tx)."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from mimodb.errors import MimodbError, unknown
from mimodb.options import Options, join_options, split_options


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Circular Gaussian numbers of unit variance."""
    pairs = rng.standard_normal((*shape, 2))
    pairs *= np.sqrt(0.5)
    return pairs.view(np.complex128)[..., 0]


class Channel(Options):
    name: ClassVar[str]

    def check(self, rx: int, tx: int) -> None:
        """Refuse antenna counts for which the model means nothing."""

    def draw(self, rng: np.random.Generator, count: int, rx: int, tx: int) -> np.ndarray:
        raise NotImplementedError

    def __str__(self) -> str:
        return join_options(self.name, dict(self))


class Rayleigh(Channel):
    """Independent circular Gaussian entries."""

    name = "rayleigh"

    def draw(self, rng: np.random.Generator, count: int, rx: int, tx: int) -> np.ndarray:
        return complex_normal(rng, (count, rx, tx))


class Awgn(Channel):
    """H = I: no fading and no crosstalk."""

    name = "awgn"

    def check(self, rx: int, tx: int) -> None:
        if rx != tx:
            raise MimodbError(f"the awgn channel is H = I, so --tx and --rx must be equal, got {tx}x{rx}")

    def draw(self, rng: np.random.Generator, count: int, rx: int, tx: int) -> np.ndarray:
        return np.tile(np.eye(rx, dtype=np.complex128), (count, 1, 1))


class Kronecker(Channel):
    """H = R_rx^½ W R_tx^½ with exponential correlation: R[i, j] = ρ^|i − j|."""

    name = "kronecker"
    tx: float = Field(0.0, ge=0, le=1)
    rx: float = Field(0.0, ge=0, le=1)

    def draw(self, rng: np.random.Generator, count: int, rx: int, tx: int) -> np.ndarray:
        white = complex_normal(rng, (count, rx, tx))
        return _correlation_factor(self.rx, rx) @ white @ _correlation_factor(self.tx, tx).T


class Rice(Channel):
    """H = √(k / (k + 1)) 1 + √(1 / (k + 1)) W: a broadside line of sight of rank one, k times the scatter."""

    name = "rice"
    k: float = Field(ge=0, le=1e6)

    def draw(self, rng: np.random.Generator, count: int, rx: int, tx: int) -> np.ndarray:
        return (np.sqrt(self.k) + complex_normal(rng, (count, rx, tx))) / np.sqrt(self.k + 1)


def _correlation_factor(rho: float, size: int) -> np.ndarray:
    """The Cholesky factor of ρ^|i − j| in closed form, which also holds at ρ = 1."""
    lag = np.subtract.outer(np.arange(size), np.arange(size))
    factor = np.tril(rho ** np.abs(lag))
    factor[:, 1:] *= np.sqrt(1 - rho**2)
    return factor


MODELS = {model.name: model for model in (Rayleigh, Awgn, Kronecker, Rice)}


def channel_model(text: str) -> Channel:
    """Parse a description such as `rice:k=3`."""
    name, options = split_options(text)
    if name not in MODELS:
        raise unknown("channel", name, [*MODELS, "file:PATH"])
    return MODELS[name].checked(options, f"{name} parameter")
