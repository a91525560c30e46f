"""The built-in demodulators, with a module for each family. Importing a module registers its demodulators."""

from mimodb.demod.algorithms import bounds, ep, flip, kbest, lattice, linear, linf, lsd, optimum, parallel, sdr, sic

__all__ = ["bounds", "ep", "flip", "kbest", "lattice", "linear", "linf", "lsd", "optimum", "parallel", "sdr", "sic"]
