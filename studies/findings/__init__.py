"""What a study gives, and how that is stored and opened."""
