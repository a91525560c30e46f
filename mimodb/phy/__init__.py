"""Constellations, channel models and pilot-based channel estimation."""
