"""What a controller expects of the future."""
