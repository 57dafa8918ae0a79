"""`fishidx standardize`: the spec's terms, rows and grid, as a task for each index."""
