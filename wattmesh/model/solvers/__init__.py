"""Solvers for one agent's slot problem."""
