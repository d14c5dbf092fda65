"""What drives the state machines: a node, the in-process bus, processes and the simulator."""
