"""`evolve` and `track`."""
