"""Running on the wall clock: time, feeds and set-points."""
