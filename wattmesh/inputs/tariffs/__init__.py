"""Demand charges, and utilities' tariffs from OpenEI's Utility Rate Database."""
