"""The geometry that the scripts on gravity share: curvature, derivatives and variations, for any metric.

The signature is −+++, and the signs of the curvature are those of Misner, Thorne and Wheeler. Nothing is simplified
here, so that the caller can wait with that until the formulas have become short.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, reduce

import sympy as sp

t, x, y, z, eps = sp.symbols("t x y z eps", real=True)
small = sp.Dummy("small")  # the size of a variation


def fields(names: str) -> list[sp.Expr]:
    """Functions of t and x."""
    return [sp.Function(name)(t, x) for name in names.split()]


@cache
def derivative(formula: sp.Expr, variable: sp.Expr) -> sp.Expr:
    """It is many times faster than `diff` on a curvature, whose parts recur."""
    if formula.is_Add:
        return sp.Add(*(derivative(term, variable) for term in formula.args))
    if formula.is_Mul:
        first, rest = formula.as_two_terms()
        return derivative(first, variable) * rest + first * derivative(rest, variable)
    return formula.diff(variable)


class Metric:
    """`g` has its components in t, x, y and z, or in as many of those as it has rows."""

    def __init__(self, g: sp.Matrix, inverse: sp.Matrix | None = None, volume: sp.Expr | None = None) -> None:
        self.g = g
        self.coordinates = (t, x, y, z)[: g.rows]
        self.indices = range(g.rows)
        self.inverse = (g.adjugate() / g.det()).applyfunc(sp.cancel) if inverse is None else inverse
        self.volume = sp.powdenest(sp.sqrt(-sp.factor(g.det())), force=True) if volume is None else volume
        self.christoffel = cache(self._christoffel)
        self.riemann = cache(self._riemann)

    def tensor(self, component: Callable[[int, int], sp.Expr]) -> sp.Matrix:
        return sp.Matrix(self.g.rows, self.g.rows, component)

    def trace(self, tensor: sp.Matrix) -> sp.Expr:
        """Of one with two lower indices."""
        return (self.inverse * tensor).trace()

    # Curvature

    def _christoffel(self, a: int, b: int, c: int) -> sp.Expr:
        """With the first index up."""
        g, q = self.g, self.coordinates
        lowered = [g[d, b].diff(q[c]) + g[d, c].diff(q[b]) - g[b, c].diff(q[d]) for d in self.indices]
        return sum(self.inverse[a, d] * lowered[d] for d in self.indices) / 2

    def _riemann(self, a: int, b: int, c: int, d: int) -> sp.Expr:
        """With the first index up."""
        gamma, q = self.christoffel, self.coordinates
        products = sum(gamma(a, c, e) * gamma(e, d, b) - gamma(a, d, e) * gamma(e, c, b) for e in self.indices)
        return derivative(gamma(a, d, b), q[c]) - derivative(gamma(a, c, b), q[d]) + products

    @cached_property
    def ricci(self) -> sp.Matrix:
        return self.tensor(lambda a, b: sum(self.riemann(c, a, c, b) for c in self.indices))

    @cached_property
    def curvature(self) -> sp.Expr:
        """The scalar."""
        return self.trace(self.ricci)

    def weyl(self, upper: Sequence[int], lower: Sequence[int]) -> sp.Expr:
        """With its first pair of indices up, in four dimensions."""
        (a, b), (c, d) = upper, lower
        delta = sp.eye(4)
        schouten = self.inverse * self.ricci / 2 - self.curvature * delta / 12
        riemann = sum(self.inverse[b, e] * self.riemann(a, e, c, d) for e in self.indices if self.inverse[b, e] != 0)
        with_ricci = delta[a, c] * schouten[b, d] - delta[a, d] * schouten[b, c]
        with_ricci += delta[b, d] * schouten[a, c] - delta[b, c] * schouten[a, d]
        return riemann - with_ricci

    # Derivatives of a scalar

    def hessian(self, f: sp.Expr) -> sp.Matrix:
        q = self.coordinates
        return self.tensor(
            lambda a, b: f.diff(q[a], q[b]) - sum(self.christoffel(c, a, b) * f.diff(q[c]) for c in self.indices)
        )

    def gradients(self, f: sp.Expr) -> sp.Matrix:
        """∂_a f ∂_b f."""
        return self.tensor(lambda a, b: f.diff(self.coordinates[a]) * f.diff(self.coordinates[b]))

    def squared(self, f: sp.Expr) -> sp.Expr:
        """(∂f)²."""
        return self.trace(self.gradients(f))

    # Variations

    def vary(self, lagrangian: sp.Expr, field: sp.Expr) -> sp.Expr:
        """The Euler-Lagrange equation of a field."""
        return sp.euler_equations(self.volume * lagrangian, field, (t, x))[0].lhs / self.volume

    def varied(self, h: sp.Matrix) -> "Metric":
        """g + small h, which is right to the first order in `small`."""
        inverse = self.inverse - small * self.inverse * h * self.inverse
        return Metric(self.g + small * h, inverse, self.volume * (1 + small * self.trace(h) / 2))


def spherical(plane: sp.Matrix, radius: sp.Expr) -> Metric:
    """With spheres of this radius, on which y is the cosine of the polar angle."""
    return Metric(sp.diag(plane, radius**2 / (1 - y**2), radius**2 * (1 - y**2)))


def to_first_order(scalar: sp.Expr) -> sp.Expr:
    """Of a varied spherical metric, multiplied out. It is the same all over a sphere, and is taken at the equator."""
    return _unvaried(scalar) + small * _unvaried(derivative(scalar, small))


@cache
def _unvaried(formula: sp.Expr) -> sp.Expr:
    """At the equator. It is multiplied out from the inside, so that terms cancel while they are few."""
    if formula.is_Add or formula.is_Mul:
        return sp.expand_mul(formula.func(*map(_unvaried, formula.args)), deep=False)
    return sp.expand(formula.xreplace({small: sp.S.Zero, y: sp.S.Zero}))


def field_equations(metric: Metric, density: Callable[[Metric, Metric], sp.Expr]) -> sp.Matrix:
    """Of a spherical metric, with the first index up. For the density √−g R they are Einstein's tensor.

    The `density` of the action is a function of the whole metric and of that of the plane of t and x. It is varied by
    every component that keeps the symmetry, whatever gauge the metric itself is in.
    """
    h_tt, h_tx, h_xx, h_sphere = variations = fields("h_tt h_tx h_xx h_sphere")
    in_plane = sp.Matrix([[h_tt, h_tx], [h_tx, h_xx]])
    whole = metric.varied(sp.diag(in_plane, h_sphere * metric.g[2:, 2:]))
    plane = Metric(metric.g[:2, :2]).varied(in_plane)
    change = _unvaried(derivative(density(whole, plane), small))
    by_tt, by_tx, by_xx, by_sphere = (-_integrated_by_parts(change, h) / metric.volume for h in variations)
    raised = sp.Matrix([[by_tt, by_tx / 2], [by_tx / 2, by_xx]])
    return sp.diag(raised * metric.g[:2, :2], by_sphere / 2 * sp.eye(2))


def _integrated_by_parts(change: sp.Expr, h: sp.Expr) -> sp.Expr:
    """What multiplies h, in a change that is linear in it and its derivatives."""
    symbols = {each: sp.Dummy() for each in change.atoms(sp.Derivative) if each.expr == h}
    plain = change.xreplace(symbols)
    total = derivative(plain, h)
    for each, symbol in symbols.items():
        total += (-1) ** each.derivative_count * reduce(derivative, each.variables, derivative(plain, symbol))
    return total
