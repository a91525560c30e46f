"""One colour and marker for each demodulator, from the colour-blind-safe palettes of Okabe and Ito, and of Tol."""

import re

import pandas as pd

from mimodb.report.content.items import Style
from mimodb.spec.curves import OWN_FAMILIES, Curve, demodulator_version

GREY = "#777777"
DASHED, DOTTED = (0, (4, 2)), (0, (1, 1.5))
VARIANT_DASHES = DOTTED, (0, (5, 1.5, 1, 1.5)), (0, (8, 2))
_FIXED_STYLES = {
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
    """Return the style with this number, for a line that has no fixed style.

    The first 70 are distinct, since the numbers of colours and of markers have no common factor.
    """
    return Style(OTHER_COLOURS[number % len(OTHER_COLOURS)], _OTHER_MARKERS[number % len(_OTHER_MARKERS)])


def _soft_counterpart(name: str) -> str:
    """Return the description of a hard-output demodulator's soft-output counterpart. Others are returned as given."""
    head, colon, options = name.partition(":")
    return "maxlog" if name == "ml" else head.removesuffix("-hard") + colon + options


def natural_order(text: str) -> list[str]:
    """Return a sort key that compares digits as numbers, so that size=16 follows size=8."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", text)]


class Styles:
    """The style of each stored demodulator, indexed by curve.

    A hard-output demodulator has the colour of its soft-output counterpart, with dashes and a hollow marker.
    """

    def __init__(self, stored: pd.DataFrame) -> None:
        """Assign the styles. `stored` lists every demodulator in the database, so that no filter changes a style."""
        self._styles: dict[tuple[str, str], Style] = {}
        rows = sorted(stored.itertuples(), key=lambda row: (row.family, natural_order(row.demodulator), row.version))
        soft_styles = dict(_FIXED_STYLES)
        for row in rows:
            is_users = row.family in OWN_FAMILIES
            key = (
                f"{row.demodulator}@{demodulator_version(row.version)}"
                if is_users
                else _soft_counterpart(row.demodulator)
            )
            soft = soft_styles.setdefault(key, other_style(len(soft_styles) - len(_FIXED_STYLES)))
            hard = Style(soft.colour, soft.marker, DASHED, hollow=True)
            self._styles[row.demodulator, row.version] = hard if row.output == "hard" else soft

    def __getitem__(self, curve: Curve) -> Style:
        return self._styles.get((curve.demodulator, curve.version), Style(GREY, "o"))
