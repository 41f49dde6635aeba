"""Measure errors against the Dirac solution, and run many such cases."""
