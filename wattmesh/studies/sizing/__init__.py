"""Which battery pays at a site, and how low an import limit can go."""
