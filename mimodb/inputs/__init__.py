"""Users' channels, constellations, codes and LLR dumps."""
