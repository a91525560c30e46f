"""The built-in demodulators, with a module for each family. Importing a module registers its demodulators."""

from mimodb.demod.algorithms import (
    amp,
    bounds,
    conjugate_gradients,
    ep,
    flip,
    kbest,
    lattice,
    linear,
    linf,
    lsd,
    optimum,
    parallel,
    sdr,
    sic,
)

__all__ = [
    "amp",
    "bounds",
    "conjugate_gradients",
    "ep",
    "flip",
    "kbest",
    "lattice",
    "linear",
    "linf",
    "lsd",
    "optimum",
    "parallel",
    "sdr",
    "sic",
]
