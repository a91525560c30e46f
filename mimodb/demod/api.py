"""`mimodb.demodulate`: any demodulator on the caller's own arrays."""

import numpy as np
from numpy.typing import ArrayLike

from mimodb.demod.base import Observation
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError
from mimodb.options import arguments
from mimodb.options.limits import MAX_RX, MAX_TX
from mimodb.phy.constellation import constellation, from_points
from mimodb.simd import kernel

_LARGEST = 1e30


def demodulate(
    demodulator: str,
    y: ArrayLike,
    h: ArrayLike,
    noise_var: ArrayLike,
    modulation: str | ArrayLike = "4qam",
    labeling: str = "gray",
    prior: ArrayLike | None = None,
) -> np.ndarray:
    """Return the LLRs log P(1)/P(0) for y = Hx + v, where x is a unit-energy constellation divided by √tx.

    Args:
        demodulator: a name with its parameters, such as "mmse" or "lsd:size=8".
        y: receive vectors, shape (n, rx).
        h: channels, shape (n, rx, tx).
        noise_var: σ², a scalar or shape (n,).
        modulation: a name, or the points of your own constellation in label order.
        labeling: "gray" or "set-partitioning", for a named modulation.
        prior: LLRs of the result's shape, such as a decoder's; ±inf is a known bit. The result is then extrinsic: add
            `prior` for the a-posteriori LLRs. `mimodb demodulators` shows which take it.

    Returns:
        float32 of shape (n, tx · bits per symbol), layer by layer. Hard demodulators give ±1.

    >>> demodulate("map", [[0.5]], [[[1.0]]], 1.0, modulation="bpsk")
    array([[-2.]], dtype=float32)
    """
    algorithm = parse(arguments.text("demodulator", demodulator))
    y, h = _complex("y", y), _complex("h", h)
    if y.ndim != 2 or h.ndim != 3 or h.shape[:2] != y.shape:
        raise MimodbError(f"y must have the shape (n, rx) and h (n, rx, tx), got {y.shape} and {h.shape}")
    count, rx, tx = h.shape
    if not (1 <= tx <= MAX_TX and 1 <= rx <= MAX_RX):
        raise MimodbError(f"the limits are 1 to {MAX_TX} transmit and 1 to {MAX_RX} receive antennas, got {tx}x{rx}")
    alphabet = (
        constellation(modulation, labeling)
        if isinstance(modulation, str)
        else from_points(_array("modulation", modulation))
    )
    y = y.astype(h.dtype if h.dtype == np.complex128 else y.dtype, copy=False).reshape(count, 1, rx)
    seen = Observation(y, h.astype(y.dtype, copy=False), _variances(noise_var, count), alphabet.per_layer(tx))
    algorithm.check(seen.setup)
    shape = count, seen.setup.bits
    if prior is None:
        return algorithm.llrs(seen).reshape(shape)
    algorithm.check_priors()
    return algorithm.llrs_given(seen, _priors(prior, shape)[:, None]).reshape(shape)


def _priors(prior: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    values = _array("prior", prior)
    if values.dtype.kind == "c" or values.shape != shape:
        raise MimodbError(f"prior must be real, of the shape {shape}, got {values.dtype} {values.shape}")
    if np.isnan(values).any():
        raise MimodbError("prior must not hold NaN; a bit of which nothing is known has the LLR 0")
    return values


def _array(name: str, values: ArrayLike) -> np.ndarray:
    array = arguments.array(name, values)
    if array.dtype.kind not in "iufc":
        raise MimodbError(f"{name} must hold numbers, got {array.dtype}")
    return array


def _complex(name: str, values: ArrayLike) -> np.ndarray:
    array = _array(name, values)
    array = np.require(array, np.complex64 if array.dtype == np.complex64 else np.complex128, ["C", "A", "W"])
    if _count_out_of_range(array.reshape(-1).view(array.real.dtype)):
        raise MimodbError(f"{name} must be finite and below {_LARGEST:g} in size, got {np.abs(array).max()}")
    return array


@kernel
def _count_out_of_range(values: np.ndarray) -> int:
    count = 0
    for i in range(len(values)):
        count += not abs(values[i]) < np.float32(_LARGEST)
    return count


def _variances(noise_var: ArrayLike, count: int) -> np.ndarray:
    values = _array("noise_var", noise_var)
    if values.dtype.kind not in "iuf" or values.shape not in ((), (count,)):
        raise MimodbError(
            f"noise_var must be a real scalar or have the shape ({count},), got {values.dtype} {values.shape}"
        )
    values = values.astype(np.float64)
    valid = (values >= _LARGEST**-2) & (values <= _LARGEST**2)
    if not valid.all():
        raise MimodbError(f"noise_var must be positive, from 1e-60 to 1e60, got {values[~valid].flat[0]}")
    return np.full(count, values)
