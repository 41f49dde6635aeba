"""Finite-difference schemes and everything derived from their coefficients."""
