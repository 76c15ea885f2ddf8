"""Work in several processes: the pool, a team of searches, and a Dask cluster."""
