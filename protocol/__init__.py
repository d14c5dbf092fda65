"""Messages, their encoding, the trace format, transport and keys."""
