"""Readers for the channels, constellations, codes and LLRs that users supply."""
