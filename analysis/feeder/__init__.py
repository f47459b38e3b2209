"""What came of a run on its feeder."""
