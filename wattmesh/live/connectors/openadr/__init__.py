"""OpenADR 2.0b, by which a utility calls on a site to draw less, or tells it a price."""
