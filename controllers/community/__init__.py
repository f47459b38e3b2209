"""Planning with the homes: the top level asks what they expect to draw, and an aggregator steers that by prices."""
