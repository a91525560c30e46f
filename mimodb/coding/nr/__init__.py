"""The codes of 5G NR's shared channels (3GPP TS 38.212 and TS 38.214)."""
