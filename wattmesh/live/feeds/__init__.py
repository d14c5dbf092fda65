"""Series that are read while a run goes on."""
