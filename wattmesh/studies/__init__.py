"""Baselines, comparisons, sweeps and the audit."""
