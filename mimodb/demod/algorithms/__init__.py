"""A module for each family of demodulators. Importing it registers its members."""

from mimodb.demod.algorithms import bounds, ep, flip, kbest, lattice, linear, linf, lsd, optimum, parallel, sdr, sic

__all__ = ["bounds", "ep", "flip", "kbest", "lattice", "linear", "linf", "lsd", "optimum", "parallel", "sdr", "sic"]
