"""Baselines, comparisons, sweeps, the audit and the report."""
