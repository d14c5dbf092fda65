"""Front end, back end and grid operator: state machines without I/O."""
