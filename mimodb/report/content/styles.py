"""One colour and marker for each demodulator, from the colour-blind-safe palettes of Okabe and Ito, and of Tol."""

import re

import pandas as pd

from mimodb.report.content.items import Style
from mimodb.spec.curves import OWN_FAMILIES, Curve, demodulator_version

DASHED, DOTTED, GREY = (0, (4, 2)), (0, (1, 1.5)), "#777777"
VARIANT_DASHES = DOTTED, (0, (5, 1.5, 1, 1.5)), (0, (8, 2))
_FIXED = {
    "map": Style("#000000", "D"),
    "maxlog": Style("#0072B2", "o"),
    "mmse": Style("#D55E00", "s"),
    "zf": Style("#009E73", "^"),
    "gaussian-bound": Style("#444444", dashes=DOTTED),
    "cm-bound": Style(GREY, dashes=(0, (5, 1.5, 1, 1.5))),
    "bicm-bound": Style("#AAAAAA"),
}
OTHER_COLOURS = (
    "#E69F00",
    "#56B4E9",
    "#CC79A7",
    "#332288",
    "#999933",
    "#882255",
    "#44AA99",
    "#EE3377",
    "#997700",
    "#6699CC",
)
_OTHER_MARKERS = "vP<X>p*"


def other_style(number: int) -> Style:
    """Seventy are distinct, since the numbers of colours and of markers have no common factor."""
    return Style(OTHER_COLOURS[number % len(OTHER_COLOURS)], _OTHER_MARKERS[number % len(_OTHER_MARKERS)])


def _soft_twin(name: str) -> str:
    head, colon, options = name.partition(":")
    return "maxlog" if name == "ml" else head.removesuffix("-hard") + colon + options


def natural(text: str) -> list[str]:
    """A sort key under which size=16 follows size=8."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", text)]


class Styles:
    """A hard demodulator takes its soft twin's colour, dashed and with a hollow marker."""

    def __init__(self, stored: pd.DataFrame) -> None:
        """`stored` lists every demodulator in the database, so that no filter changes a style."""
        self._styles: dict[tuple[str, str], Style] = {}
        rows = sorted(stored.itertuples(), key=lambda row: (row.family, natural(row.demodulator), row.version))
        shades = dict(_FIXED)
        for row in rows:
            is_own = row.family in OWN_FAMILIES
            key, i = (
                f"{row.demodulator}@{demodulator_version(row.version)}" if is_own else _soft_twin(row.demodulator),
                len(shades) - len(_FIXED),
            )
            shade = shades.setdefault(key, other_style(i))
            hard = Style(shade.colour, shade.marker, DASHED, hollow=True)
            self._styles[row.demodulator, row.version] = hard if row.output == "hard" else shade

    def __getitem__(self, curve: Curve) -> Style:
        return self._styles.get((curve.demodulator, curve.version), Style(GREY, "o"))
