"""Reading a run's traces, and computing the run again from them."""
