"""Network control: the operator's agents, and how homes keep to what those send."""
