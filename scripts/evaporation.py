"""The equations of a spherical black hole that evaporates, from the action. `black_hole.py` solves them.

With G = c = 1 the action is (1/16π) ∫ √−g (R + ε R² + g C³), plus Polyakov's for N fields. The small coefficient eps is
λ = N ħ/12π, and ε = square λ and g = cube λ. The coordinates are the advanced time t and x = ln r.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import NamedTuple

import sympy as sp
from spacetime import Metric, eps, field_equations, fields, small, spherical, t, to_first_order, x, y

square, cube = sp.symbols("square cube", real=True)
m, b, p, w, R, W, chi = fields("m b p w R W chi")
r = sp.exp(x)
psi = chi - b  # the field that makes Polyakov's action local

# Ingoing Eddington-Finkelstein coordinates, which pass smoothly through the horizon.
LAPSE = sp.exp(b)
metric = spherical(sp.Matrix([[-(LAPSE**2) * (1 - 2 * m / r), LAPSE * r], [LAPSE * r, 0]]), r)
WEYL = sp.expand(metric.weyl((2, 3), (2, 3)).subs(y, 0) / 2)  # M/r³ for Schwarzschild's metric


class Model(NamedTuple):
    equations: list[sp.Expr]  # for m, b, R, w and p
    flux: sp.Expr  # the equation for m_t: a condition at the outer end, and everywhere else a check


def einstein(whole: Metric, plane: Metric) -> sp.Expr:
    return whole.volume * to_first_order(whole.curvature)


def polyakov(whole: Metric, plane: Metric) -> sp.Expr:
    """Its variation by psi makes □psi the curvature of the plane."""
    return -eps * plane.volume * to_first_order(plane.squared(psi) / 2 + psi * plane.curvature)


def curvature_squared(whole: Metric, plane: Metric) -> sp.Expr:
    """The unknown R stands for the curvature, to which its own variation makes it equal."""
    return square * eps * whole.volume * (2 * R * to_first_order(whole.curvature) - R**2)


def weyl_cubed(whole: Metric, plane: Metric) -> sp.Expr:
    """In spherical symmetry the Weyl tensor is diagonal on pairs of indices, and each entry is a multiple of one.

    That one is called W until the variation is done, which keeps the formulas short.
    """
    density = 0
    for pair in combinations(range(4), 2):
        entry = to_first_order(whole.weyl(pair, pair))
        multiple = sp.cancel(entry.coeff(small, 0) / WEYL)
        density += (2 * (multiple * W + small * entry.coeff(small))) ** 3  # each pair comes in two orders
    return cube * eps * whole.volume * density


TERMS = {"R2": curvature_squared, "C3": weyl_cubed}


@cache
def tensor_of(density: Callable[[Metric, Metric], sp.Expr]) -> sp.Matrix:
    """What one term of the action adds to the field equations."""
    return field_equations(metric, density).applyfunc(sp.expand)


def state_of_fields() -> sp.Expr:
    """They are in the vacuum of a retarded time u, for which ds² = −exp(−psi) du dt. This says that du is closed."""
    du = -sp.exp(psi) * sp.Matrix([metric.g[0, 0], 2 * metric.g[0, 1]])
    return sp.expand((du[0].diff(x) - du[1].diff(t)) / (r * sp.exp(chi)))


def without_chi(formula: sp.Expr) -> sp.Expr:
    """It grows with time. Only its derivatives enter, which are the unknowns p = ∂chi/∂r and w = ∂chi/∂t."""
    rules = {}
    for derivative in formula.atoms(sp.Derivative):
        in_time, in_space = derivative.variables.count(t), derivative.variables.count(x)
        if derivative.expr == chi:
            rules[derivative] = (r * p).diff(x, in_space - 1, t, in_time) if in_space else w.diff(t, in_time - 1)
    return sp.expand(formula.xreplace(rules))


def in_unknowns(formula: sp.Expr) -> sp.Expr:
    """With W written out, which brings in the fourth derivatives of m and b."""
    derivatives = (derivative for derivative in formula.atoms(sp.Derivative) if derivative.expr == W)
    rules = {derivative: sp.expand(WEYL.diff(*derivative.variables)) for derivative in derivatives}
    return without_chi(formula).xreplace({W: WEYL} | rules)


def field_tensor(term: str | None = None) -> sp.Matrix:
    """With one of the `TERMS`, or with Polyakov's alone. Its first index is up."""
    densities = [einstein, polyakov, *([TERMS[term]] if term else [])]
    return sum(map(tensor_of, densities), sp.zeros(4))


@cache
def model(term: str | None = None) -> Model:
    tensor = field_tensor(term)
    curvature = -tensor_of(einstein).trace()
    state = state_of_fields()
    equations = [
        tensor[0, 0],
        (metric.g * tensor)[1, 1],
        tensor.trace() + curvature - R,  # the trace has −curvature, in whose place this puts R
        state,
        state.diff(x),
    ]
    return Model(list(map(in_unknowns, equations)), in_unknowns(tensor[1, 0]))
