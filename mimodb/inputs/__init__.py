"""Readers for the channels, constellations, codes and LLR dumps that users supply."""
