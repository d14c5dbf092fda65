"""Slot timing, truncation and settlement: a state machine without I/O."""
