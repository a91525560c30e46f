__version__ = "1.2.0"
JOB_FORMAT = 2  # of what a coordinator and its Dask workers exchange: raise it whenever those classes change
