"""The style sheet and the scripts that every report carries."""
