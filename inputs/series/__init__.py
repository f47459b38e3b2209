"""A column of a table as a series on the steps of a run."""
