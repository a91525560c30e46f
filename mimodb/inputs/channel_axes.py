"""What each axis of a channel array is."""

from collections.abc import Iterator

from mimodb.errors import MimodbError
from mimodb.files.arrays.stored import dimensions
from mimodb.inputs.axes import DRAWS, Axes, layout_of, only_reading, size_along, spread_over

SUBCARRIER, PART, PATH = "subcarrier", "reim", "path"
FLAG = "--channel-layout"
_SPELLINGS = {
    "rx": "rx|nr",
    "tx": "tx|nt",
    SUBCARRIER: "(sub)?carriers?|sc|f|freq|frequency|frequencies",
    PART: "reim|ri|iq|complex",
    PATH: "paths?|delays?|taps?",
}
Shape = tuple[int, ...]


def channel_axes(what: str, shape: Shape, is_complex: bool, rx: int, tx: int, layout: str | None) -> Axes:
    readings = _named(layout, shape, rx, tx) if layout else list(_readings(shape, is_complex, rx, tx))
    if not readings:
        if not layout and (swapped := list(_readings(shape, is_complex, tx, rx))):
            raise MimodbError(
                f"{what} has the shape {dimensions(shape)}, which does not fit an axis of rx before one of tx for "
                f"--tx {tx} --rx {rx}; swap those, or add {FLAG} {transposed(swapped[0])}"
            )
        wanted = layout or "an axis of rx before one of tx"
        raise MimodbError(
            f"{what} has the shape {dimensions(shape)}, which does not fit {wanted} for --tx {tx} --rx {rx}; correct "
            f"those, or name every axis with {FLAG}, from n, rx, tx, {SUBCARRIER}, {PATH} and {PART}"
        )
    axes = only_reading(readings, shape, what, FLAG)
    if PART in axes and (is_complex or axes.count(PART) > 1 or shape[axes.index(PART)] != 2):
        raise MimodbError(f"{what}: {PART} in {FLAG} must be one axis of length 2, in a real array")
    return axes


def transposed(axes: Axes) -> str:
    """Return the layout in which the axes of the transmit and receive antennas have changed places."""
    return ",".join({"rx": "tx", "tx": "rx"}.get(axis, axis) for axis in axes)


def could_fit(shape: Shape, rx: int, tx: int, layout: str | None) -> bool:
    return bool(_named(layout, shape, rx, tx) if layout else list(_readings(shape, True, rx, tx)))


def _named(layout: str, shape: Shape, rx: int, tx: int) -> list[Axes]:
    """Axes of length 1 may be missing from the array or from the layout."""
    names = layout_of(layout, FLAG, _SPELLINGS)
    needed = [name for name in names if {"rx": rx, "tx": tx}.get(name) != 1]
    tries = [names if len(names) == len(shape) else None, spread_over(tuple(needed), shape)]
    while others := [i for i, name in enumerate(needed) if name == DRAWS]:
        del needed[others[-1]]
        tries.append(spread_over(tuple(needed), shape))
    fitting = [
        axes for axes in tries if axes and (size_along("rx", axes, shape), size_along("tx", axes, shape)) == (rx, tx)
    ]
    return fitting[:1]


def _readings(shape: Shape, is_complex: bool, rx: int, tx: int) -> Iterator[Axes]:
    """In a real array with draws, a further axis of length 2 holds the two parts."""
    for axes in _antennas(shape, rx, tx):
        others = [i for i, axis in enumerate(axes) if axis == DRAWS and shape[i] > 1]
        parts = [i for i in others if shape[i] == 2] if len(others) > 1 and not is_complex else []
        yield from [(*axes[:i], PART, *axes[i + 1 :]) for i in parts] or [axes]


def _antennas(shape: Shape, rx: int, tx: int) -> list[Axes]:
    if len(shape) == 7 and shape[2] == rx and tx in (shape[4], shape[3] * shape[4]):  # Sionna's
        return [(DRAWS, DRAWS, "rx", DRAWS if shape[4] == tx else "tx", "tx", DRAWS, DRAWS)]
    if (exact := _side_by_side(shape, {"rx": rx, "tx": tx})) or len(shape) == 3:
        return exact
    antennas = {name: size for name, size in (("rx", rx), ("tx", tx)) if size > 1}
    squeezed = _side_by_side(tuple(size for size in shape if size != 1), antennas)
    return [spread_over(axes, shape) or () for axes in squeezed]


def _side_by_side(shape: Shape, sizes: dict[str, int]) -> list[Axes]:
    spare = len(shape) - len(sizes)
    starts = [i for i in range(spare + 1) if shape[i : i + len(sizes)] == tuple(sizes.values())]
    return [(*[DRAWS] * i, *sizes, *[DRAWS] * (spare - i)) for i in reversed(starts)]
