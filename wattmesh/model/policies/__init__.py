"""Ways for an agent to draw its price curves."""
