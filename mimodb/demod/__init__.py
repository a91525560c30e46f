"""Demodulators: the built-in `algorithms`, the `numerics` that they share, and users' own, called plug-ins."""

from mimodb.demod import algorithms

__all__ = ["algorithms"]
