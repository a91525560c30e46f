__version__ = "1.1.0"
JOB_FORMAT = 1  # of what a coordinator and its Dask workers exchange: raise it whenever those classes change
