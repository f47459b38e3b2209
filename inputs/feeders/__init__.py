"""Feeders from the files that planners have."""
