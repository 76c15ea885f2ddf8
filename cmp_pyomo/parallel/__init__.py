"""Work in several processes: the pool, and a Dask cluster."""
