"""What a stage of a link declares: its role, its options, its title and, in the front end, what it does.

A link is everything between the code bits and the demodulator, and its front end is the part after the receive
antennas. A sweep is a plot of results against one setting, such as the number of pilots. In shapes, n is the number of
channel matrices.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from math import isfinite
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, get_args

from mimodb.options.notation import join_options

if TYPE_CHECKING:
    import numpy as np

    from mimodb.chain.link import Link
    from mimodb.phy.estimators.base import Estimate

Draws = tuple["np.ndarray", ...]  # a stage's random numbers; each array has one entry for each channel matrix


class Role(Enum):
    """Who decides a stage's options, and hence which links may be compared."""

    TRANSMITTER = "transmitter"  # `recommend` varies it
    ENVIRONMENT = "environment"  # only links that agree in it are ever compared
    RECEIVER = "receiver"  # `rank`, `compare` and `recommend` vary it


@dataclass(frozen=True)
class Stored:
    """The mark of a stage's flag that is stored as an option of the link. The option has the type of its default."""

    default: bool | int | float | str
    minimum: float | None = None
    maximum: float | None = None
    axis: str = ""  # the title of its axis in `plot sweep`
    default_from: str = ""  # the option whose value a link takes for this one, in place of `default`

    def __post_init__(self) -> None:
        if self.default is True:
            raise ValueError("a switch must be off by default, since a flag can only turn it on")


class Dmrs(Protocol):
    """The received DMRS of the slots that some channel matrices lie in."""

    def estimate(self) -> Estimate:
        """Return the estimate of those matrices by the link's estimator, with one row for each matrix."""

    def interference(self) -> np.ndarray:
        """Return the estimate of `Csi.interference` from the DMRS."""


class Csi(NamedTuple):
    """What a receiver takes the channel to be. The demodulator is given the first two fields."""

    h: np.ndarray  # (n, rx, tx)
    noise_var: np.ndarray  # (n,): the variance of the white noise
    thermal_noise: float = 0.0  # that variance before any estimation error was added to it
    interference: np.ndarray | None = None  # (n, rx, streams): G, where G Gᴴ is the interference's covariance
    interference_gain: Any = 1.0  # (n,): the factor by which errors of the channel estimate raise that covariance
    dmrs: Dmrs | None = None


class SweepPoint(NamedTuple):
    """The place of a result in a sweep over one setting."""

    value: float
    remainder: str  # describes the stage's other settings; results that agree in it lie on one line of the plot


class Stage:
    """One box in the block diagram of a link. It holds no state: its methods read its options from the link."""

    role: ClassVar[Role]
    Options: ClassVar[Any]  # a TypedDict of its keyword arguments, each annotated with a `Flag` and perhaps `Stored`
    idle_title: ClassVar[str] = ""  # stands in a legend where `describe` has nothing to say
    loss_name: ClassVar[str] = (
        ""  # what `mimodb losses` calls the SNR that the stage costs; by default, its first option
    )
    derived_axes: ClassVar[Mapping[str, str]] = {}  # axis titles of the keys of `sweep_points` that are not options

    @cached_property
    def options(self) -> dict[str, Stored]:
        """The declarations of the options that are stored with a link, by name."""
        marks = {name: get_args(hint)[-1] for name, hint in self.Options.__annotations__.items()}
        return {name: mark for name, mark in marks.items() if isinstance(mark, Stored)}

    def describe(self, link: Link) -> str:
        """Return this stage's words in the title of a link, such as "8 pilots", or "" if it needs none.

        An option that these words do not reflect is added to them by its name and value.
        """
        return ""

    def spell_out(self, link: Link, names: Collection[str]) -> str:
        """Return those of these options that are not at their defaults, as in "adc bits 4, adc rule tread"."""
        changed = [name for name in self.options if not link.has_default(name)]
        return ", ".join(f"{name.replace('_', ' ')} {getattr(link, name)}" for name in changed if name in names)

    def check_request(self, values: Mapping[str, Sequence[Any]]) -> None:
        """Raise a `MimodbError` if a request makes no sense as a whole, given all its values of each option."""

    def checked(self, link: Link) -> Link:
        """Return the link with options that have no effect at their defaults, or raise a `MimodbError`."""
        return link

    def sweep_points(self, link: Link) -> dict[str, SweepPoint]:
        """Return the link's place in each sweep of this stage. By default, each option with an axis has one."""
        return {
            name: SweepPoint(getattr(link, name), self.spell_out(link, self.options.keys() - {name}))
            for name, option in self.options.items()
            if option.axis
        }


class FrontEndStage(Stage):
    """A stage between the receive antennas and the demodulator. It acts on the data in every kind of experiment."""

    @property
    def stream(self) -> str:
        """The name that seeds the stage's random numbers. It comes from the first option, which must stay the first."""
        return f"stage {next(iter(self.options))}"

    def is_active(self, link: Link) -> bool:
        """Return whether the stage does anything on this link. With all options at their defaults, it must not."""
        return not all(map(link.has_default, self.options))

    def is_exact(self, link: Link) -> bool:
        """Return whether the demodulator is still given the true channel and white Gaussian noise of the true variance.

        Capacity bounds, and shortcuts that take LLRs as exact posteriors, are used only if every active stage says so.
        """
        return False

    def exact_options(self, link: Link) -> dict[str, Any]:
        """Return the values of the stage's options with which the model would be exact."""
        return {name: option.default for name, option in self.options.items()}

    def draw(self, link: Link, rng: np.random.Generator, count: int) -> Draws:
        """Return the stage's random numbers for `count` channel matrices. They serve every SNR and demodulator."""
        return ()

    def process_csi(self, link: Link, csi: Csi, draws: Draws) -> Csi:
        """Return what the next stage takes the channel to be. The first stage is given the truth."""
        return csi

    def process_signal(self, link: Link, y: np.ndarray, csi: Csi, draws: Draws) -> np.ndarray:
        """Return the received vectors (n, vectors, rx) for the next stage, given `y` and `csi` from the one before."""
        return y

    def process(self, link: Link, y: np.ndarray, csi: Csi, draws: Draws) -> tuple[np.ndarray, Csi]:
        """Return the results of both methods above. A stage overrides this if they share their work."""
        return self.process_signal(link, y, csi, draws), self.process_csi(link, csi, draws)

    @property
    def changes_signal(self) -> bool:
        """Whether the stage changes the received vectors, and not only the CSI."""
        return type(self).process_signal is not FrontEndStage.process_signal


def numeric_sweep_points(name: str, values: Mapping[str, str], spelt: Mapping[str, str]) -> dict[str, SweepPoint]:
    """Return a sweep point for each numeric parameter of a description such as `kbest:k=8`.

    `values` has all parameters, and `spelt` those that the description spells out.
    """
    points = {}
    for key, value in values.items():
        with suppress(ValueError):
            others = {other: text for other, text in spelt.items() if other != key}
            if isfinite(float(value)):  # An infinite limit is no limit, and has no place on an axis.
                points[key] = SweepPoint(float(value), join_options(name, others))
    return points
