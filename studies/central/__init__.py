"""The optimum of a scenario with household groups: one program over all homes and the top-level plant."""
