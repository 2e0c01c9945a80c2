"""The worker process: chunks, progress, resuming and Dask."""
