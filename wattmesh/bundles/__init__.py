"""Bundles for separate machines, and the files that launch them."""
