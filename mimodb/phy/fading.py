"""The base classes of channel models, which draw single channel matrices or the taps of whole fading blocks.

A fading block is one realisation of the channel on all its subcarriers, and over one slot if it varies in time. In flat
fading it is a single matrix.
"""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mimodb.errors import MimodbError
from mimodb.options.limits import SUBCARRIERS_PER_PRB
from mimodb.options.model import Options
from mimodb.options.notation import join_options

SPACINGS = (15, 30, 60, 120, 240, 480, 960)  # kHz


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Draw circular complex Gaussian numbers of unit variance."""
    pairs = rng.standard_normal((*shape, 2))
    pairs *= np.sqrt(0.5)
    return pairs.view(np.complex128)[..., 0]


class Channel(Options):
    """A channel model, whose fields are its parameters."""

    name: ClassVar[str]
    # The model's description includes these parameters even at their default values. Results are stored under the
    # description, so a new parameter must not be added here.
    always_named: ClassVar[tuple[str, ...]] = ()

    def check(self, rx: int, tx: int) -> None:
        """Raise a `MimodbError` if the model is undefined for these numbers of antennas."""

    def draw(self, rng: np.random.Generator, count: int, rx: int, tx: int) -> np.ndarray:
        """Draw independent channel matrices, shape (count, rx, tx)."""
        raise NotImplementedError

    def draw_taps(self, rng: np.random.Generator, count: int, rx: int, tx: int) -> np.ndarray:
        """Draw the taps of independent fading blocks, shape (count, taps, rx, tx)."""
        return self.draw(rng, count, rx, tx)[:, None]

    @property
    def subcarriers(self) -> int:
        return 1

    @property
    def phases(self) -> np.ndarray | None:
        """The phase factor e^(−j2πf τ) of every tap on every subcarrier, shape (subcarriers, taps), or None if flat."""
        return None

    def __str__(self) -> str:
        return join_options(self.name, self._named_parameters())

    def _named_parameters(self) -> dict[str, Any]:
        """Return the parameters that the model's description includes."""
        fields = type(self).model_fields
        return {key: value for key, value in self if key in self.always_named or value != fields[key].default}


class Wideband(Channel):
    """A model of a channel on the resource grid of one slot, as a sum over taps with different delays.

    Its matrix at symbol l and subcarrier k is Σ_m Σ_p `time_basis`[l, m] `phases`[k, p] A[m, p], where A is drawn by
    `draw_slot_taps`. A subclass declares the fields below itself, since their order is part of its description.
    """

    if TYPE_CHECKING:
        prbs: int
        scs: int  # the subcarrier spacing, in kHz
        doppler: float  # the largest Doppler shift, in Hz

    def model_post_init(self, context: Any) -> None:
        if self.scs not in SPACINGS:
            raise MimodbError(f"the subcarrier spacing is one of {', '.join(map(str, SPACINGS))} kHz, got {self.scs}")

    @property
    def ray_count(self) -> int:
        """The number of rays that are summed to draw one channel. It is 0 for a model that draws its taps directly."""
        return 0

    @property
    def delay_profile(self) -> tuple[np.ndarray, np.ndarray]:
        """Each tap's delay in seconds, and its mean power with any line of sight. The powers add up to 1."""
        raise NotImplementedError

    @property
    def time_correlation(self) -> np.ndarray:
        """The mean of h[i] h[j]* over the draws and the antennas, for all pairs (i, j) of a slot's symbols."""
        raise NotImplementedError

    @property
    def time_basis(self) -> np.ndarray:
        """The functions of time of which every tap is a sum, shape (14 symbols, functions)."""
        raise NotImplementedError

    def draw_slot_taps(
        self, rng: np.random.Generator, count: int, rx: int, tx: int, transmission: int = 0
    ) -> np.ndarray:
        """Draw the coefficients of `time_basis` for independent slots, shape (count, functions, taps, rx, tx).

        From the same random numbers, a `transmission` above 0 gives the same channels at the time of that HARQ
        retransmission.
        """
        raise NotImplementedError

    @property
    def subcarriers(self) -> int:
        return SUBCARRIERS_PER_PRB * self.prbs

    @property
    def phases(self) -> np.ndarray:
        return self.phases_of(self.delay_profile[0])

    def phases_of(self, delays: np.ndarray) -> np.ndarray:
        """Return e^(−j2πf τ) for every subcarrier and each of these delays in seconds, shape (subcarriers, delays)."""
        return np.exp(-2j * np.pi * np.outer(np.arange(self.subcarriers) * self.scs * 1e3, delays))


def check_delay_spread(spread: float | None) -> None:
    """Raise a `MimodbError` if a delay spread is so small that it was probably given in seconds."""
    if spread and spread < 1e-3:
        raise MimodbError(f"the delay spread is in ns, such as spread=300, got {spread:g}")
