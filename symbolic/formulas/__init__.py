"""Formulas as physicists type them, read without running them as Python."""
