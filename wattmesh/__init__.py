"""A distributed controller for the work and energy of a cluster of data centers."""
