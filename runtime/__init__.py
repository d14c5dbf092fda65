"""The hosts that drive the state machines, and what they store."""
