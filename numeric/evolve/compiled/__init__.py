"""The stepping loop, compiled once by Numba for all equations. It calls each equation's own code by address."""
