"""`solve`, `reference` and the forces they take."""
