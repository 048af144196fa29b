"""Sweeps through dask, into a Parquet store that survives failure."""
