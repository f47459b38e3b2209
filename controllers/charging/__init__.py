"""Controllers that charge cars."""
