"""Local markets, which move money between homes and never change a flow."""
