"""Running on the wall clock: time, feeds, set-points, and a view of each process."""
