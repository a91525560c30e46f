"""Measured or ray-traced channels from a file."""

import warnings
from pathlib import Path

import numpy as np

from mimodb.errors import MimodbError, MimodbWarning, unknown
from mimodb.files.arrays import ArrayFile
from mimodb.inputs.assets import array_asset
from mimodb.options import tidy
from mimodb.spec.records import Asset

MAX_ENTRIES = 1 << 24
_AXES = ("n", "rx", "tx")
_USUAL_LAYOUTS = (_AXES, ("rx", "tx", "n"))


def read_channels(
    path: Path, name: str, *, rx: int, tx: int, layout: str | None, variable: str | None, normalise: bool
) -> Asset:
    """Store the matrices as complex64 of shape (n, rx, tx)."""
    file = ArrayFile(path)
    variable = variable or _only_variable(file)
    if variable not in file.shapes:
        raise unknown(f"variable of {path}", variable, file.shapes)
    axes = _axes(path, file.shapes[variable], rx, tx, layout)
    h = file.load(variable, MAX_ENTRIES).reshape([{"rx": rx, "tx": tx}.get(axis, -1) for axis in axes])
    h = np.ascontiguousarray(h.transpose([axes.index(axis) for axis in _AXES]), np.complex128)
    if not np.isfinite(h).all():
        matrix = np.isfinite(h).all(axis=(1, 2)).argmin() + 1
        raise MimodbError(f"{path}: channels must be finite, but matrix number {matrix} holds NaN or Inf")
    gain = np.square(h.view(np.float64)).sum() / h.size
    if not (1e-300 < gain < 1e300 if normalise else 1e-30 < gain < 1e30):
        raise MimodbError(f"{path}: the mean gain E|h|² must be from 1e-30 to 1e30, got {gain:g}")
    action = "normalised to 1 (--no-normalise keeps it)" if normalise else "kept"
    message = f"{path}: {len(h):,} channels, read as {' × '.join(axes)}; their mean gain of {gain:.4g} is {action}"
    warnings.warn(message, MimodbWarning, stacklevel=1)
    stored = (h / np.sqrt(gain) if normalise else h).astype(np.complex64) + np.complex64(0)  # no −0
    distinct = len(np.unique(stored.reshape(len(h), -1).view(f"V{8 * rx * tx}")))
    return array_asset(name, stored, distinct)


def _only_variable(file: ArrayFile) -> str:
    names = [name for name, shape in file.shapes.items() if len(shape) == 3] or list(file.shapes)
    if len(names) != 1:
        found = (
            f"several arrays ({', '.join(names)}); choose one with --channel-variable" if names else "no numeric array"
        )
        raise MimodbError(f"{file.path} holds {found}")
    return names[0]


def _axes(path: Path, shape: tuple[int, ...], rx: int, tx: int, layout: str | None) -> tuple[str, ...]:
    layouts = [tuple(tidy(layout).replace("-", ",").replace("×", ",").split(","))] if layout else list(_USUAL_LAYOUTS)
    if sorted(layouts[0]) != sorted(_AXES):
        raise MimodbError(f"--channel-layout is an order of n, rx and tx, such as rx,tx,n, got {layout!r}")
    sizes = {"rx": rx, "tx": tx, "n": int(np.prod(shape)) // (rx * tx)}

    def fits(axes: tuple[str, ...]) -> bool:
        """Axes of length 1 may have been squeezed out."""
        expected = tuple(sizes[axis] for axis in axes)
        squeezed = [[size for size in each if size != 1] for each in (shape, expected)]
        return sizes["n"] > 0 and (shape == expected if len(shape) == 3 else squeezed[0] == squeezed[1])

    fitting = [axes for axes in layouts if fits(axes)]
    if not fitting:
        wanted = " or ".join(" × ".join(axes) for axes in layouts)
        raise MimodbError(
            f"{path} has the shape {shape}, which is not {wanted} for --tx {tx} --rx {rx}; "
            "correct those, or give the order with --channel-layout"
        )
    if len(fitting) > 1 and sizes["n"] > 1 and rx * tx > 1:
        raise MimodbError(
            f"{path} has the shape {shape}, which could be either layout; "
            "add --channel-layout n,rx,tx (NumPy) or --channel-layout rx,tx,n (MATLAB)"
        )
    return fitting[0]
