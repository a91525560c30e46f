"""The names of built-in algorithms, for those who cannot wait for their code to load."""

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
