"""Scenario files and their series, and each process's share of them."""
