"""What a site knows of its series ahead of time, and when it learns it."""
