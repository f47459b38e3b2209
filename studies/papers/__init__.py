"""The papers' studies, which `hearthgrid study` runs by name."""
