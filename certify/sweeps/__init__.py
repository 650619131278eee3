"""One verb over many problems, on the local cores or on a Dask cluster."""
