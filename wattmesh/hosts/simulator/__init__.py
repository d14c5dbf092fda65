"""The seeded host: real nodes on a simulated clock, network and disk, under faults."""
