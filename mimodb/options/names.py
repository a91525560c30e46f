"""The names of the kinds of experiment and of the built-in algorithms, which load far faster than their code."""

from typing import NamedTuple


class Kind(NamedTuple):
    """What commands that only read must know of a kind of experiment, without loading its class."""

    budget: str  # the setting that says how much of a point to compute, and the column that says how much was
    views: tuple[str, ...]


KINDS = {
    "capacity": Kind("samples", ("capacity_results",)),
    "outage": Kind("blocks", ("outage_results", "epsilon_results")),
    "ber": Kind("frames", ("ber_results",)),
    "exit": Kind("samples", ("exit_results",)),
}
RESULT_VIEWS = [view for kind in KINDS.values() for view in kind.views]
SUM_PRODUCT = "sum-product"  # the usual decoder
DEMODULATORS = (
    *("map", "maxlog", "ml", "zf", "zf-hard", "mmse", "mmse-hard", "lsd", "kbest", "flip", "lr-mmse-hard"),
    *("sdr", "sdr-hard", "linf", "linf-hard", "sic", "softic", "mmse-pic", "ep"),
    *("gaussian-bound", "cm-bound", "bicm-bound"),
)
# What the field also calls them. A plug-in or an import with such a name keeps it.
ALIASES = {
    "app": "map",
    "max-log": "maxlog",
    "sphere": "ml",
    "lmmse": "mmse",
    "lmmse-hard": "mmse-hard",
    "k-best": "kbest",
    "mmse-sic": "sic",
    "vblast": "sic",
    "v-blast": "sic",
}
