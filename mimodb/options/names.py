"""The names of the kinds of experiment and of the built-in algorithms, which load far faster than their code."""

from typing import NamedTuple


class Kind(NamedTuple):
    """The facts about a kind of experiment that read-only commands need, without importing its class."""

    budget: str  # the name of the setting for the sample size at one SNR, and of the column for the size reached
    views: tuple[str, ...]  # the SQL views that show its results


KINDS = {
    "capacity": Kind("samples", ("capacity_results",)),
    "outage": Kind("blocks", ("outage_results", "epsilon_results")),
    "ber": Kind("frames", ("ber_results",)),
    "exit": Kind("samples", ("exit_results",)),
    "uncoded": Kind("samples", ("uncoded_results",)),
}
RESULT_VIEWS = [view for kind in KINDS.values() for view in kind.views]
SUM_PRODUCT = "sum-product"  # the default decoder
DEMODULATORS = (
    *("map", "maxlog", "ml", "zf", "zf-hard", "mmse", "mmse-hard", "lsd", "kbest", "flip", "lr-mmse-hard"),
    *("sdr", "sdr-hard", "linf", "linf-hard", "sic", "softic", "mmse-pic", "ep", "amp", "oamp", "mmse-cg"),
    *("gaussian-bound", "cm-bound", "bicm-bound"),
)
# These are other common names of the demodulators. A user's plug-in or imported LLRs of that name take precedence.
ALIASES = {
    "app": "map",
    "max-log": "maxlog",
    "sphere": "ml",
    "lama": "amp",
    "lmmse": "mmse",
    "lmmse-hard": "mmse-hard",
    "k-best": "kbest",
    "mmse-sic": "sic",
    "vblast": "sic",
    "v-blast": "sic",
}
