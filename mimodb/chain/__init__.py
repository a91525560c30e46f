"""A link, which is everything between the code bits and the demodulator, as a chain of stages.

Each stage, such as the modulation or the channel, declares its options once. The flags, the database's columns and the
titles all follow from those declarations.

This package loads without NumPy, so that the command line can make its flags from it and still start quickly.
"""
