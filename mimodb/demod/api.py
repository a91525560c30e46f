"""The public function `mimodb.demodulate`, which runs any demodulator on the caller's arrays."""

from __future__ import annotations  # Without this, `help` expands ArrayLike to hundreds of characters.

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mimodb.demod.base import Observation
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError
from mimodb.options import arguments
from mimodb.options.limits import MAX_RX, MAX_TX
from mimodb.phy.constellation import constellation, from_points
from mimodb.simd import kernel

_LARGEST = 1e30  # This limits the entries of y and h, so that the metrics stay finite in float64.


def demodulate(
    demodulator: str | Callable[..., object],
    y: ArrayLike,
    h: ArrayLike,
    noise_var: ArrayLike,
    modulation: str | ArrayLike = "4qam",
    labeling: str = "gray",
    prior: ArrayLike | None = None,
) -> np.ndarray:
    """Return the LLRs log P(1)/P(0) for y = Hx + v, where x is a unit-energy constellation divided by √tx.

    Args:
        demodulator: The demodulator's name with its parameters, such as "mmse" or "lsd:size=8", or a plug-in's
            function.
        y: The complex receive vectors, shape (n, rx).
        h: The complex channel matrices, shape (n, rx, tx).
        noise_var: The variance σ² of the complex noise v at one receive antenna (linear, not dB), as a scalar or of
            shape (n,).
        modulation: A name such as "16qam", or the complex points of your own constellation in label order, shape
            (points,). The points are scaled to unit energy.
        labeling: The bit labeling of a named modulation, "gray" or "set-partitioning".
        prior: Prior LLRs, such as a decoder's, shape (n, tx · bits per symbol). ±inf marks a known bit. The result is
            then extrinsic, so add `prior` to get the a-posteriori LLRs. `mimodb demodulators` shows which demodulators
            take priors.

    Returns:
        The LLRs (natural logarithm) as float32, shape (n, tx · bits per symbol). The bits of the first transmit antenna
        come first. Hard demodulators return ±1.

    Example:
        >>> import mimodb
        >>> mimodb.demodulate("map", y=[[0.5]], h=[[[1.0]]], noise_var=1.0, modulation="bpsk")
        array([[-2.]], dtype=float32)
    """
    algorithm = parse(arguments.text("demodulator", demodulator))
    y, h = _complex_array("y", y), _complex_array("h", h)
    if y.ndim != 2 or h.ndim != 3 or h.shape[:2] != y.shape:
        raise MimodbError(f"y must have the shape (n, rx) and h (n, rx, tx), got {y.shape} and {h.shape}")
    count, rx, tx = h.shape
    if not (1 <= tx <= MAX_TX and 1 <= rx <= MAX_RX):
        raise MimodbError(f"the limits are 1 to {MAX_TX} transmit and 1 to {MAX_RX} receive antennas, got {tx}x{rx}")
    alphabet = (
        constellation(modulation, labeling)
        if isinstance(modulation, str)
        else from_points(_numeric_array("modulation", modulation))
    )
    y = y.astype(h.dtype if h.dtype == np.complex128 else y.dtype, copy=False).reshape(count, 1, rx)
    observation = Observation(
        y, h.astype(y.dtype, copy=False), _checked_variances(noise_var, count), alphabet.per_layer(tx)
    )
    algorithm.check(observation.setup)
    shape = count, observation.setup.bits
    if prior is None:
        return algorithm.llrs(observation).reshape(shape)
    algorithm.check_priors()
    return algorithm.llrs_given(observation, _checked_priors(prior, shape)[:, None]).reshape(shape)


def _checked_priors(prior: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    values = _numeric_array("prior", prior)
    if values.dtype.kind == "c" or values.shape != shape:
        raise MimodbError(f"prior must be real, of the shape {shape}, got {values.dtype} {values.shape}")
    if np.isnan(values).any():
        raise MimodbError("prior must not hold NaN; a bit of which nothing is known has the LLR 0")
    return values


def _numeric_array(name: str, values: ArrayLike) -> np.ndarray:
    array = arguments.array(name, values)
    if array.dtype.kind not in "iufc":
        raise MimodbError(f"{name} must hold numbers, got {array.dtype}")
    return array


def _complex_array(name: str, values: ArrayLike) -> np.ndarray:
    """Return the values as a contiguous complex128 array, after checking their range. complex64 stays as it is."""
    array = _numeric_array(name, values)
    array = np.require(array, np.complex64 if array.dtype == np.complex64 else np.complex128, ["C", "A", "W"])
    if _count_out_of_range(array.reshape(-1).view(array.real.dtype)):
        raise MimodbError(f"{name} must be finite and below {_LARGEST:g} in magnitude, got {np.abs(array).max()}")
    return array


@kernel
def _count_out_of_range(values: np.ndarray) -> int:
    """Return how many of the real values are NaN or have a magnitude of at least `_LARGEST`."""
    count = 0
    for i in range(len(values)):
        count += not abs(values[i]) < np.float32(_LARGEST)
    return count


def _checked_variances(noise_var: ArrayLike, count: int) -> np.ndarray:
    """Return the noise variances as float64 of shape (count,), after checking their shape and range."""
    values = _numeric_array("noise_var", noise_var)
    if values.dtype.kind not in "iuf" or values.shape not in ((), (count,)):
        raise MimodbError(
            f"noise_var must be a real scalar or have the shape ({count},), got {values.dtype} {values.shape}"
        )
    values = values.astype(np.float64)
    valid = (values >= _LARGEST**-2) & (values <= _LARGEST**2)
    if not valid.all():
        raise MimodbError(f"noise_var must be positive, from 1e-60 to 1e60, got {values[~valid].flat[0]}")
    return np.full(count, values)
