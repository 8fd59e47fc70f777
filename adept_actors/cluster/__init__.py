"""Work spread over processes or a Dask cluster. Private."""
