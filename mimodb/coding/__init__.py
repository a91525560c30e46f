"""LDPC codes: design, construction, files, encoding and decoding."""
