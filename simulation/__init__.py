"""One run: stepping it, questioning it and forking it."""
