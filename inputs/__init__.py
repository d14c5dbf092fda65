"""Scenario files, series and live feeds."""
