"""Weather from a file, or synthetic."""
