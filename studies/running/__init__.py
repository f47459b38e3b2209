"""Running many tasks, in local processes or on Dask, and resuming them."""
