"""A scheduler's log of jobs, read as a series of power."""
