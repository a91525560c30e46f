"""The base class of all demodulators, and the input that they are given.

LLRs are log P(1)/P(0). A layer is the symbol of one transmit antenna, a kernel is a function that Numba compiles, and a
plug-in is a user's own demodulator. Some demodulators start from the output of another, which is their `start`.
"""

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
_CERTAIN_LLR = 100.0  # Beyond this LLR, a bit's probability rounds to 1 in float64.
# These say why a demodulator takes no priors, and which ones to use instead. The keys are outputs or families.
_WITHOUT_PRIORS = {
    "bound": ("it is a capacity and has no LLRs", "map"),
    "hard": ("hard decisions carry no extrinsic information", "maxlog, kbest or mmse-pic"),
    "Linear": ("its filter is fixed by the channel", "mmse-pic"),
    "Message passing": ("its denoiser takes all symbols as equally likely", "ep"),
}
_WITHOUT_PRIORS_DEFAULT = "it finds its candidates from the channel alone", "kbest or lsd"


@dataclass(frozen=True)
class Setup:
    """The numbers of transmit and receive antennas, and the constellation as scaled for one transmit antenna."""

    tx: int
    rx: int
    constellation: Constellation

    @property
    def bits(self) -> int:
        """The number of code bits in one transmit vector, which the limits and the documentation call R0."""
        return self.tx * self.constellation.bits_per_symbol


@dataclass(eq=False)
class Observation:
    """The input of a demodulator: `vectors` receive vectors y = Hx + v for each of `n` channel matrices.

    Fast fading has one vector per channel. With more vectors, a kernel does its per-channel work once for all of them.
    """

    y: np.ndarray  # (n, vectors, rx)
    h: np.ndarray  # (n, rx, tx)
    noise_var: np.ndarray  # (n,)
    constellation: Constellation
    previous_llrs: np.ndarray | None = None  # the LLRs of an iterative receiver's previous pass
    # These are the cached LLRs with their CPU seconds, and the seconds that the cache has saved so far.
    _results: dict["Demodulator", tuple[np.ndarray, float]] = field(default_factory=dict)
    _seconds_saved: float = 0.0

    @property
    def setup(self) -> Setup:
        return Setup(self.h.shape[2], self.h.shape[1], self.constellation)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The arrays y, h, noise_var and the constellation's points, which are the leading arguments of the kernels."""
        return self.y, self.h, self.noise_var, self.constellation.points

    def empty_llrs(self) -> np.ndarray:
        """Return an uninitialised float32 array of shape (n, vectors, bits per vector)."""
        return np.empty((*self.y.shape[:2], self.setup.bits), np.float32)

    def empty_labels(self) -> np.ndarray:
        """Return an uninitialised array for the symbols' integer labels, shape (n, vectors, tx)."""
        return np.empty((*self.y.shape[:2], self.setup.tx), np.int64)

    def subset(self, channels: np.ndarray) -> "Observation":
        """Return the observation of the channels that an index array or mask selects, without cached LLRs."""
        previous_llrs = None if self.previous_llrs is None else self.previous_llrs[channels]
        return Observation(
            self.y[channels], self.h[channels], self.noise_var[channels], self.constellation, previous_llrs
        )

    def clipped_prior(self, prior: np.ndarray) -> np.ndarray:
        """Return the prior LLRs as float64, clipped where they outweigh any LLR that the channel could give.

        Without the limit, subtracting a huge prior from the a-posteriori LLR would lose the extrinsic part to rounding.
        """
        max_norm = np.abs(self.constellation.points).max() * np.sqrt(self.setup.tx)
        max_distance = _norms(self.y) + max_norm * _norms(self.h.reshape(len(self.h), 1, -1))
        limit = (2 * max_distance**2 / self.noise_var[:, None] + _CERTAIN_LLR)[..., None]
        return np.clip(prior, -limit, limit, dtype=float, order="C")

    def as_double(self) -> "Observation":
        """Return the observation with y and h in complex128, for kernels that are compiled for no other type."""
        y, h = (array.astype(np.complex128, copy=False) for array in (self.y, self.h))
        return Observation(y, h, self.noise_var, self.constellation, self.previous_llrs)

    def llrs(self, demodulator: "Demodulator") -> np.ndarray:
        """Return a demodulator's LLRs. They are cached, because other demodulators may start from them."""
        if demodulator in self._results:
            self._seconds_saved += self.seconds(demodulator)
        else:
            start = working_time() + self._seconds_saved
            llrs = demodulator.llrs(self)
            self._results[demodulator] = llrs, working_time() + self._seconds_saved - start
        return self._results[demodulator][0]

    def seconds(self, demodulator: "Demodulator") -> float:
        """Return the CPU seconds that `llrs(demodulator)` took, including the full cost of cached LLRs that it used."""
        return self._results[demodulator][1]


class Demodulator(Options):
    """A demodulation algorithm, whose fields are its parameters.

    The first line of a subclass's docstring is the summary that `mimodb demodulators` shows.
    """

    name: ClassVar[str]
    family: ClassVar[str]
    output: ClassVar[Output] = "soft"
    limits: ClassVar[str] = ""  # This tells users which setups are allowed. `check` enforces it.
    revision: ClassVar[str] = "1"  # Results are stored under this version number, so raise it when the LLRs change.
    takes_priors: ClassVar[bool] = False  # If true, the class implements `extrinsic`.
    ignores_own_prior: ClassVar[bool] = False  # If true, a bit's extrinsic LLR is independent of that bit's prior.
    is_posterior: ClassVar[bool] = False  # If true, the LLRs are the bits' true log-odds, given perfect CSI.
    is_versioned_by_output: ClassVar[bool] = False  # True for a plug-in that declares no version; see `is_probed`.
    searches_tree: ClassVar[bool] = False  # If true, some vectors take far longer than others.
    always_named: ClassVar[tuple[str, ...]] = ()  # The name includes these parameters even at their default values.

    def check(self, setup: Setup) -> None:
        """Raise `self.refusal(...)` if the algorithm is undefined for this setup or would not finish."""

    def cost(self, setup: Setup) -> float:
        """Return a rough estimate of the seconds per vector, for use when there is no time to measure them."""
        return 2e-9 * setup.tx * (setup.tx * setup.rx + len(setup.constellation.points))

    def llrs(self, observation: Observation) -> np.ndarray:
        """Return the LLRs log P(1)/P(0) as float32, shape (n, vectors, bits per vector)."""
        raise NotImplementedError

    def takes_static_batches(self, setup: Setup) -> bool:
        """Return whether `batch_llrs`, the fast path for quasi-static fading, is available for this setup."""
        return False

    def batch_llrs(self, batch: StaticChannelBatch) -> BatchLlrs:
        """Return the LLRs for many vectors per channel, faster than `llrs` does."""
        raise NotImplementedError

    @property
    def soft_counterpart(self) -> "Demodulator | None":
        """The soft demodulator whose `batch_llrs` have this hard demodulator's decisions as their signs, if any."""
        return None

    def batch_llrs_from_soft(self, batch: StaticChannelBatch, soft: BatchLlrs) -> BatchLlrs:
        """Return this demodulator's `batch_llrs`, given those of its `soft_counterpart`."""
        return soft

    def extrinsic(self, observation: Observation, prior: np.ndarray) -> np.ndarray:
        """Return the extrinsic LLRs, which are the a-posteriori LLRs minus `prior`.

        The prior LLRs must be finite. They and the result have the shape (n, vectors, bits per vector).
        """
        raise NotImplementedError

    def llrs_given(self, observation: Observation, prior: np.ndarray) -> np.ndarray:
        """Return the extrinsic LLRs for prior LLRs of any magnitude, including ±inf.

        A channel whose priors are all zero gets exactly the result of `llrs`.
        """
        out = observation.empty_llrs()
        is_informed = np.any(prior, axis=(1, 2))
        if not is_informed.all():
            out[~is_informed] = self.llrs(observation.subset(~is_informed))
        if is_informed.any():
            observation, prior = (
                (observation, prior) if is_informed.all() else (observation.subset(is_informed), prior[is_informed])
            )
            out[is_informed] = self.extrinsic(observation.as_double(), observation.clipped_prior(prior))
        return out

    def check_priors(self) -> None:
        """Raise an error that gives the reason, if this demodulator takes no prior LLRs."""
        if self.takes_priors:
            return
        if self.family == "Plug-in":
            raise self.refusal("takes no priors, since its function has no argument `prior` without a numeric default")
        reason, alternatives = _WITHOUT_PRIORS.get(self.output) or _WITHOUT_PRIORS.get(
            self.family, _WITHOUT_PRIORS_DEFAULT
        )
        raise self.refusal(f"takes no priors, since {reason}; use {alternatives}, or see `mimodb demodulators`")

    @property
    def _chain(self) -> list["Demodulator"]:
        """This demodulator, followed by the demodulators whose output it starts from."""
        return [self, *(part for _, value in self if isinstance(value, Demodulator) for part in value._chain)]

    @property
    def version(self) -> str:
        """The `revision` of this demodulator and of those that it starts from, joined by "+"."""
        return "+".join(part.revision for part in self._chain)

    @property
    def uses_plugin(self) -> bool:
        """Whether this demodulator is a plug-in or starts from one."""
        return any(part.family == "Plug-in" for part in self._chain)

    @property
    def gives_plugin_priors(self) -> bool:
        """Whether prior LLRs that are given to this demodulator reach a plug-in's function."""
        return self.takes_priors and self._chain[-1].family == "Plug-in" and self._chain[-1].takes_priors

    @property
    def has_uneven_cost(self) -> bool:
        """Whether a tree search is involved, so that some vectors take far longer than others."""
        return any(part.searches_tree for part in self._chain)

    @property
    def is_probed(self) -> bool:
        """Whether versions are told apart by their LLRs for fixed test vectors, since `version` could miss a change."""
        return any(part.is_versioned_by_output for part in self._chain)

    @property
    def may_have_offset(self) -> bool:
        """Whether the LLRs may be shifted by an unknown constant, as those of a soft plug-in may."""
        return self.family == "Plug-in" and self.output == "soft"

    def refusal(self, reason: str) -> MimodbError:
        """Return an error whose message is this demodulator's name followed by `reason`."""
        return MimodbError(f"{self} {reason}")

    def _is_in_name(self, key: str, value: Any) -> bool:
        """Return whether the demodulator's canonical name spells out this parameter."""
        model_field = type(self).model_fields.get(key)
        return key in self.always_named or model_field is None or value != model_field.default

    def __str__(self) -> str:
        return join_options(self.name, {key: value for key, value in self if self._is_in_name(key, value)})


def _norms(vectors: np.ndarray) -> np.ndarray:
    """Return the Euclidean norms along the last axis, in float64."""
    double = vectors.astype(np.complex128, copy=False)
    return np.sqrt(np.vecdot(double, double).real)


def mean_gains(h: np.ndarray, noise_var: np.ndarray) -> np.ndarray:
    """Return the mean gain ‖H‖² / (tx σ²) of each channel, shape (n,).

    This is the mean linear SNR of a layer of unit energy, summed over the receive antennas.
    """
    n, rx, tx = h.shape
    return _norms(h.reshape(n, rx * tx)) ** 2 / (tx * noise_var)


def signs(llrs: np.ndarray) -> np.ndarray:
    """Return the signs of float32 LLRs as hard decisions ±1, by copying their sign bits onto 1.0."""
    patterns = llrs.view(np.uint32) & np.float32(-0.0).view(np.uint32)  # This is several times as fast as copysign.
    patterns |= np.float32(1).view(np.uint32)
    return patterns.view(np.float32)
