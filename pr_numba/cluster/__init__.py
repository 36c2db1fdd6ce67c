"""Everything that knows of Dask."""
