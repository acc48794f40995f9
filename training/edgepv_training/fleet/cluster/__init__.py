"""Jobs on Dask, and their results on disk."""
