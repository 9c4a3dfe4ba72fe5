"""Cleans a tree of files, on local processes or on Dask. `driver.run_batch` is the way in."""
