"""What every demodulator is, and what it is given."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from mimodb.demod.static_channels import BatchLlrs, StaticChannelBatch
from mimodb.errors import MimodbError
from mimodb.options.model import Options
from mimodb.options.notation import join_options
from mimodb.phy.constellation import Constellation
from mimodb.simd.clock import working_time

Output = Literal["soft", "hard", "bound"]
_DECISIVE = 100.0  # an LLR beyond which float64 sees no doubt
_WITHOUT_PRIORS = {
    "bound": ("it is a capacity and has no LLRs", "map"),
    "hard": ("hard decisions have no extrinsic part", "maxlog, kbest or mmse-pic"),
    "Linear": ("its filter is fixed by the channel", "mmse-pic"),
}
_OTHERWISE = "it finds its candidates from the channel alone", "kbest or lsd"


@dataclass(frozen=True)
class Setup:
    """The antennas, and the alphabet as each one sends it."""

    tx: int
    rx: int
    constellation: Constellation

    @property
    def bits(self) -> int:
        """R0, the code bits in one vector."""
        return self.tx * self.constellation.bits_per_symbol


@dataclass(eq=False)
class Observation:
    """What a receiver has: `vectors` receive vectors for each of `n` channels.

    Fast fading has one vector a channel. With more, a kernel does its per-channel work once for all of them.
    """

    y: np.ndarray  # (n, vectors, rx)
    h: np.ndarray  # (n, rx, tx)
    noise_var: np.ndarray  # (n,)
    constellation: Constellation
    earlier: np.ndarray | None = None  # in an iterative receiver, the LLRs of the pass before
    _results: dict["Demodulator", tuple[np.ndarray, float]] = field(default_factory=dict)
    _seconds_saved: float = 0.0

    @property
    def setup(self) -> Setup:
        return Setup(self.h.shape[2], self.h.shape[1], self.constellation)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The leading arguments of every kernel: y, h, noise_var, points."""
        return self.y, self.h, self.noise_var, self.constellation.points

    def empty_llrs(self) -> np.ndarray:
        return np.empty((*self.y.shape[:2], self.setup.bits), np.float32)

    def empty_labels(self) -> np.ndarray:
        return np.empty((*self.y.shape[:2], self.setup.tx), np.int64)

    def subset(self, channels: np.ndarray) -> "Observation":
        earlier = None if self.earlier is None else self.earlier[channels]
        return Observation(self.y[channels], self.h[channels], self.noise_var[channels], self.constellation, earlier)

    def bounded(self, prior: np.ndarray) -> np.ndarray:
        """As float64, cut off where it outweighs anything that the channel could say, so that it subtracts exactly."""
        largest = np.abs(self.constellation.points).max() * np.sqrt(self.setup.tx)
        reach = _length(self.y) + largest * _length(self.h.reshape(len(self.h), 1, -1))
        limit = (2 * reach**2 / self.noise_var[:, None] + _DECISIVE)[..., None]
        return np.clip(prior, -limit, limit, dtype=float, order="C")

    def as_double(self) -> "Observation":
        """The same in complex128, for kernels that are compiled for nothing else."""
        y, h = (array.astype(np.complex128, copy=False) for array in (self.y, self.h))
        return Observation(y, h, self.noise_var, self.constellation, self.earlier)

    def llrs(self, demodulator: "Demodulator") -> np.ndarray:
        """A demodulator's LLRs, computed once however many others start from them."""
        if demodulator in self._results:
            self._seconds_saved += self.seconds(demodulator)
        else:
            start = working_time() + self._seconds_saved
            llrs = demodulator.llrs(self)
            self._results[demodulator] = llrs, working_time() + self._seconds_saved - start
        return self._results[demodulator][0]

    def seconds(self, demodulator: "Demodulator") -> float:
        """The CPU time that those LLRs cost, counting shared work in full."""
        return self._results[demodulator][1]


class Demodulator(Options):
    """A demodulator with its parameters, which are the fields. The docstring's first line is its summary."""

    name: ClassVar[str]
    family: ClassVar[str]
    output: ClassVar[Output] = "soft"
    limits: ClassVar[str] = ""
    revision: ClassVar[str] = "1"  # part of a result's identity: raise it whenever the LLRs change
    takes_priors: ClassVar[bool] = False  # so that it has `extrinsic`
    ignores_own_prior: ClassVar[bool] = False  # exactly, in each bit's extrinsic LLR
    is_posterior: ClassVar[bool] = False  # with perfect CSI, its LLRs are the bits' true log-odds
    follows_behaviour: ClassVar[bool] = False  # a plug-in without a version of its own
    searches_tree: ClassVar[bool] = False  # so that some vectors take far longer than others
    always_named: ClassVar[tuple[str, ...]] = ()  # parameters that the name spells out even at their default

    def check(self, setup: Setup) -> None:
        """Raise `self.refusal(...)` where the algorithm is undefined or would not finish."""

    def cost(self, setup: Setup) -> float:
        """A rough guess of the seconds a vector takes. It stands in where there is no time to measure."""
        return 2e-9 * setup.tx * (setup.tx * setup.rx + len(setup.constellation.points))

    def llrs(self, seen: Observation) -> np.ndarray:
        """log P(1)/P(0) as float32, shape (n, vectors, R0)."""
        raise NotImplementedError

    def takes_static_batches(self, setup: Setup) -> bool:
        """Whether it has `batch_llrs`, a faster way for many vectors of one channel."""
        return False

    def batch_llrs(self, batch: StaticChannelBatch) -> BatchLlrs:
        raise NotImplementedError

    @property
    def soft_twin(self) -> "Demodulator | None":
        """The one whose bursts' signs are its decisions."""
        return None

    def decided(self, batch: StaticChannelBatch, soft: BatchLlrs) -> BatchLlrs:
        """Its own result, from that twin's."""
        return soft

    def extrinsic(self, seen: Observation, prior: np.ndarray) -> np.ndarray:
        """As `llrs`, given finite prior LLRs of their shape, without what each bit's own prior adds."""
        raise NotImplementedError

    def llrs_given(self, seen: Observation, prior: np.ndarray) -> np.ndarray:
        """Extrinsic LLRs for priors of any size. Those of zero give `llrs` to the last bit."""
        out, is_informed = seen.empty_llrs(), np.any(prior, axis=(1, 2))
        if not is_informed.all():
            out[~is_informed] = self.llrs(seen.subset(~is_informed))
        if is_informed.any():
            seen, prior = (seen, prior) if is_informed.all() else (seen.subset(is_informed), prior[is_informed])
            out[is_informed] = self.extrinsic(seen.as_double(), seen.bounded(prior))
        return out

    def check_priors(self) -> None:
        if self.takes_priors:
            return
        if self.family == "Plug-in":
            raise self.refusal("takes no priors, since its function has no argument `prior` without a numeric default")
        reason, instead = _WITHOUT_PRIORS.get(self.output) or _WITHOUT_PRIORS.get(self.family, _OTHERWISE)
        raise self.refusal(f"takes no priors, since {reason}; use {instead}, or see `mimodb demodulators`")

    @property
    def _chain(self) -> list["Demodulator"]:
        """Itself, followed by the demodulators that it starts from."""
        return [self, *(part for _, value in self if isinstance(value, Demodulator) for part in value._chain)]

    @property
    def version(self) -> str:
        return "+".join(part.revision for part in self._chain)

    @property
    def rests_on_plugin(self) -> bool:
        return any(part.family == "Plug-in" for part in self._chain)

    @property
    def gives_plugin_priors(self) -> bool:
        return self.takes_priors and self._chain[-1].family == "Plug-in" and self._chain[-1].takes_priors

    @property
    def has_uneven_cost(self) -> bool:
        return any(part.searches_tree for part in self._chain)

    @property
    def is_probed(self) -> bool:
        """Whether its results are told apart by what it does, since `version` could miss a change."""
        return any(part.follows_behaviour for part in self._chain)

    @property
    def may_have_offset(self) -> bool:
        return self.family == "Plug-in" and self.output == "soft"

    def refusal(self, reason: str) -> MimodbError:
        return MimodbError(f"{self} {reason}")

    def _named(self, key: str, value: Any) -> bool:
        declared = type(self).model_fields.get(key)
        return key in self.always_named or declared is None or value != declared.default

    def __str__(self) -> str:
        return join_options(self.name, {key: value for key, value in self if self._named(key, value)})


def _length(vectors: np.ndarray) -> np.ndarray:
    double = vectors.astype(np.complex128, copy=False)
    return np.sqrt(np.vecdot(double, double).real)


def mean_gains(h: np.ndarray, noise_var: np.ndarray) -> np.ndarray:
    """For each channel, a layer's signal-to-noise ratio summed over the receive antennas, if its energy were 1."""
    n, rx, tx = h.shape
    return _length(h.reshape(n, rx * tx)) ** 2 / (tx * noise_var)


def signs(llrs: np.ndarray) -> np.ndarray:
    """Hard decisions as ±1."""
    patterns = llrs.view(np.uint32) & np.float32(-0.0).view(np.uint32)  # several times as fast as copysign
    patterns |= np.float32(1).view(np.uint32)
    return patterns.view(np.float32)
