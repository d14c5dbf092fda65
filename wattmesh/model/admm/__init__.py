"""ADMM at a back end: how its copies of the flows come to agree with the proposers'."""
