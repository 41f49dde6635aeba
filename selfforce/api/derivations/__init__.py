"""`derive`."""
