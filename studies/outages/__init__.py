"""Studies of what goes unserved when plant or grid is lost."""
