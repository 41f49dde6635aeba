"""A spherical shell of a scalar field passes through its centre, in R + eps R² gravity. `gravity.py` runs it.

The metric is −exp(2n) dt² + exp(2a) dx² + x² dΩ², in which a and n obey constraints in the radius x.
"""

import warnings
from functools import cache

import numpy as np
import sympy as sp
from spacetime import Metric, eps, field_equations, fields, spherical, t, to_first_order, x, y

import selfforce as sf

OUTER_RADIUS = 10
END = 3
SIZE = 1e-6  # of eps
RTOL = 1e-6  # which a step over the floor can meet for eps < 0. The default would take the far slower Dirac method.

a, n, phi, P, R = fields("a n phi P R")
metric = spherical(sp.diag(-sp.exp(2 * n), sp.exp(2 * a)), x)


def action(whole: Metric, plane: Metric) -> sp.Expr:
    """Its density. The unknown R stands for the curvature, to which its own variation makes it equal."""
    gravity = (1 + 2 * eps * R) * to_first_order(whole.curvature) - eps * R**2
    return whole.volume * (gravity - 2 * whole.squared(phi))


@cache
def equations() -> tuple[list[sp.Expr], sp.Expr]:
    """Those that are solved, and the one for the rate of a, which then holds by itself."""
    tensor = field_equations(metric, action)
    curvature = sp.expand(metric.curvature.subs(y, 0))
    trace = tensor.trace() + (1 + 2 * eps * R) * (curvature - R)  # with R in the place of the curvature
    rate = sp.exp(n - a) * P
    solved = tensor[0, 0], tensor[1, 1], trace, metric.vary(metric.squared(phi), phi)
    *solved, unused = (sp.expand(each.subs(phi.diff(t), rate).doit()) for each in (*solved, x * tensor[1, 0]))
    return [*solved, phi.diff(t) - rate], unused


def run(size: float, points: int, rtol: float = RTOL) -> sf.Field:
    solved, unused = equations()
    return sf.evolve(
        solved,
        {"phi": "x^2 exp(-x^2/2)/2", "P": 0},
        eps=size,
        span=(0, END),
        domain=(0, OUTER_RADIUS),
        points=points,
        parity="even",
        right=["n + a = 0", "P + phi_x + phi/x = 0"],
        monitor={"mass": "x (1 - exp(-2a))/2", "unused": unused},
        rtol=rtol,
        samples=31,
    )


def report(*, quick: bool) -> dict[tuple[float, int], sf.Field]:
    """The runs, by eps and by their points."""
    grids = (121, 151) if quick else (121, 151, 201)
    runs = {(0.0, points): run(0, points, 1e-10) for points in grids}
    for (_, points), shell in runs.items():
        print(f"The shell on {points} points: its unused constraint holds to {np.abs(shell['unused']).max():.0e}")
    plain = runs[0, 151]
    print(f"Its mass is {plain['mass'][0, -1]:.7f}, and 2m/r reaches {1 - np.exp(-2 * plain['a'].max()):.2f}")
    print(f"At t = {END} the field at the centre is {plain['phi'][-1, 0]:.7f}")
    for size in (SIZE, -SIZE):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "In alpha")  # it is not used here, and has few digits at this tolerance
            runs[size, 151] = run(size, 151)
        print(f"eps = {size:g} moves that by {(runs[size, 151]['phi'][-1, 0] - plain['phi'][-1, 0]) / size:.4f} eps")
    return runs
