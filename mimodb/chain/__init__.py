"""A link as a chain of stages. Each stage declares its options once, and all else follows from those declarations.

This package loads without NumPy, so that the command line can make its flags from it and still start quickly.
"""
