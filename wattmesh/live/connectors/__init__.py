"""Connectors: what joins a site's agent to its real equipment and to its utility."""
