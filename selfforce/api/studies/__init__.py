"""`study` and `sweep`."""
