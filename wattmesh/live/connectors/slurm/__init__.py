"""The Slurm connector. Only `connector` imports more than the standard library, so that the
keeper's process starts quickly and stays small."""
