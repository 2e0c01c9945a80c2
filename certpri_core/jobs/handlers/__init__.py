"""What a worker does for each kind of job. `jobs.catalog` lists them."""
