"""Demodulators. Importing a family's module registers its members."""

from mimodb.demod import bounds, ep, flip, kbest, lattice, linear, linf, lsd, optimum, parallel, sdr, sic

__all__ = [
    "bounds",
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
