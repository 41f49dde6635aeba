"""Measured or computed data: `tables` in time, and `maps` on a grid.

`components` says which column is which component, `units` takes the numbers to SI, `interpolation` makes the spline,
and `calls` the functions that formulas call.
"""
