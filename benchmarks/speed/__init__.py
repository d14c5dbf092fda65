"""How fast agreement is. Run `python -m benchmarks.speed --help`."""
