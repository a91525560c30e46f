"""Putting an array of bits or LLRs into transmit order."""

from math import prod

import numpy as np

from mimodb.errors import MimodbError
from mimodb.files.arrays.stored import dimensions
from mimodb.inputs.axes import DRAWS, Axes, layout_of, only_reading, size_along, spread_over

FLAG = "--llr-layout"
BITS = "bits"  # a run in transmit order: of whole vectors or, beside an axis of layers, of one layer's symbols
_SPELLINGS = {"tx": "tx|layers?|streams?", BITS: "bits?|m|r0|length|positions?"}
Shape = tuple[int, ...]


def llr_axes(what: str, shape: Shape, tx: int, m: int, layout: str | None, snr_axis: int | None = None) -> Axes:
    """For `tx` layers of `m` bits a symbol. An axis along which the SNR changes is one of frames."""
    if layout:
        names = layout_of(layout, FLAG, _SPELLINGS)
        readings = [each for each in [names if len(names) == len(shape) else spread_over(names, shape)] if each]
    else:
        squeezed = tuple(size for size in shape if size != 1)
        readings = [spread_over(each, shape) or () for each in _readings(squeezed, tx, m)]
    readings = [
        each for each in readings if _fits(each, shape, tx, m) and (snr_axis is None or each[snr_axis] == DRAWS)
    ]
    if not readings:
        raise MimodbError(
            f"{what} has the shape {dimensions(shape)}, which does not fit {layout or 'whole vectors'} for {tx} "
            f"layers of {m} bits; check --tx and --modulation, or name every axis with {FLAG}, from n, tx and {BITS}"
        )
    return readings[0] if tx * m == 1 else only_reading(readings, shape, what, FLAG)


def _fits(axes: Axes, shape: Shape, tx: int, m: int) -> bool:
    layers, run = size_along("tx", axes, shape), size_along(BITS, axes, shape)
    if axes.count(BITS) > 1:
        return False
    return run == prod(shape) or (layers == tx and run % m == 0 if "tx" in axes else run % (tx * m) == 0)


def _readings(shape: Shape, tx: int, m: int) -> list[Axes]:
    """Axes of exactly one vector's length win over longer runs. Where both ends fit alike, the longer comes first."""
    if len(shape) < 2:
        return [(BITS,) * len(shape)]
    forms: list[tuple[Axes, Shape]] = [(("tx", BITS), (tx, m)), ((BITS, "tx"), (m, tx))] if len(shape) > 2 else []
    forms += [((BITS,), (tx * m,))]
    trailing = [_ending(names, shape) for names, sizes in forms if shape[-len(sizes) :] == sizes]
    leading = [_ending(names[::-1], shape)[::-1] for names, sizes in forms if shape[: len(sizes)] == sizes]
    if trailing or leading:
        return trailing[:1] + leading
    runs = [_ending((BITS,), shape), _ending((BITS,), shape)[::-1]]
    runs += [_ending(("tx", BITS), shape), _ending(("tx", BITS), shape)[::-1]] if tx > 1 else []
    return runs if shape[-1] >= shape[0] else [each[::-1] for each in runs]


def _ending(names: Axes, shape: Shape) -> Axes:
    return (DRAWS,) * (len(shape) - len(names)) + names


def in_transmit_order(values: np.ndarray, axes: Axes, m: int) -> np.ndarray:
    """Its entries follow each other as the bits did. If the bits' axis leads, the frames are in MATLAB's order."""
    frames, layers, bits = ([i for i, axis in enumerate(axes) if axis == name] for name in (DRAWS, "tx", BITS))
    leads = bool(bits and frames and bits[0] < frames[-1] and frames[0] > 0)
    ordered = values.transpose((frames[::-1] if leads else frames) + layers + bits)
    if not (layers and bits):
        return ordered
    return np.moveaxis(ordered.reshape(*ordered.shape[:-1], -1, m), -2, len(frames))
