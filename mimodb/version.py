"""The versions of the package and of its job format."""

__version__ = "1.2.0"
# A coordinator and its Dask workers exchange pickled jobs and results. Raise this whenever their classes change.
JOB_FORMAT = 3
