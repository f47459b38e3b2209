"""From outside data to arrays."""
