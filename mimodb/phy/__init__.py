"""Constellations, channels and training."""
