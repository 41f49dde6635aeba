"""The gaussN schemes, exactly.

Within a step A is a polynomial in the step's own time x ∈ [0, 1], of degree below N. In the Legendre basis on that
interval every operator of the scheme is a rational matrix. Its values at the Gauss nodes are the solver's unknowns.
"""

from dataclasses import dataclass
from functools import cache

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from symbolic.symbols import z

x = sp.Symbol("x", real=True)


@cache
def legendre(degree: int) -> sp.Poly:
    """The Legendre polynomial on [0, 1]. Its zeros are the nodes of the scheme with `degree` stages."""
    return sp.legendre_poly(degree, x, polys=True).compose(sp.Poly(2 * x - 1, x))


@dataclass(frozen=True)
class Operators:
    """Matrices that act on a column of Legendre coefficients.

    The upwind derivative is  dt A' = derivative·A + lift (start·A − previous),  where `previous` is the last step's
    polynomial at its end: the ordinary derivative, plus the projection of a delta function that carries the jump.
    """

    integral: sp.Matrix  # from 0 to x; the top term vanishes at the nodes and is dropped
    derivative: sp.Matrix
    lift: sp.Matrix
    start: sp.Matrix
    end: sp.Matrix
    mean: sp.Matrix

    @property
    def upwind(self) -> sp.Matrix:
        return self.derivative + self.lift * self.start


def _coordinates(polynomial: sp.Poly, size: int) -> sp.Matrix:
    column = [sp.S.Zero] * max(size, len(polynomial.all_coeffs()))
    while not polynomial.is_zero:
        basis = legendre(polynomial.degree())
        column[basis.degree()] = polynomial.LC() / basis.LC()
        polynomial -= basis.mul_ground(sp.S.One) * column[basis.degree()]
    return sp.Matrix(column[:size])


@cache
def operators(stages: int) -> Operators:
    basis = [legendre(degree) for degree in range(stages)]
    return Operators(
        integral=sp.Matrix.hstack(*(_coordinates(p.integrate(), stages) for p in basis)),
        derivative=sp.Matrix.hstack(*(_coordinates(p.diff(), stages) for p in basis)),
        lift=sp.Matrix([p.eval(0) / (p**2).integrate().eval(1) for p in basis]),
        start=sp.Matrix([[p.eval(0) for p in basis]]),
        end=sp.Matrix([[p.eval(1) for p in basis]]),
        mean=sp.Matrix([[p.integrate().eval(1) for p in basis]]),
    )


@cache
def runaway_factor(stages: int) -> sp.Expr:
    """What one step does to a solution of A = eps A': solve  z A = upwind·A − lift·previous,  and take A at its end."""
    ops = operators(stages)
    whole, updated = ops.upwind, ops.upwind + ops.lift * ops.end
    return sp.cancel(updated.charpoly(z).as_expr() / whole.charpoly(z).as_expr() - 1).xreplace({sp.Symbol("z"): z})


@cache
def physical_factor(stages: int, growth: sp.Symbol) -> sp.Expr:
    """What one step does to a solution of y' = λy at eps = 0, with `growth` = λ dt."""
    ops = operators(stages)
    return sp.cancel(1 + growth * (ops.mean * _resolvent(ops.integral, growth)[:, 0])[0])


@cache
def damping_ratio(stages: int, step: sp.Symbol) -> sp.Expr:
    """The scheme's damping rate for x'' = −x + eps x''' over the true rate eps/2, as eps → 0, at dt = `step`.

    A mode that gains a factor ζ each step obeys  (1 + dt² I(ζ)² − eps U(ζ)/dt) A = 0,  where I integrates and U
    differentiates with the last step's values written as this step's over ζ. The shift of ζ at first order in eps
    follows from the left and right null vectors at eps = 0.
    """
    ops, q = operators(stages), sp.Dummy()  # q = i dt
    field = sp.QQ.frac_field(q)

    def over(matrix: sp.Matrix) -> DomainMatrix:
        return DomainMatrix.from_Matrix(matrix).convert_to(field)

    resolvent = over(_resolvent(ops.integral, q))
    right, left = resolvent[:, 0], over(ops.mean) * resolvent
    factor = physical_factor(stages, q)

    def between(matrix: sp.Matrix) -> sp.Expr:
        return (left * over(matrix) * right).to_Matrix()[0]

    # On the null vectors I = 1/q, and ∂I/∂ζ = −(constant ⊗ mean)/(ζ − 1)².
    slope = 2 * q * between(sp.eye(stages)[:, 0] * ops.mean) / (factor - 1) ** 2
    shift = (between(ops.upwind) - between(ops.lift * ops.end) / factor) / slope
    rate = sp.cancel(-2 * shift / (factor * -(q**2)))
    return sp.factor(sp.cancel((rate + rate.subs(q, -q)) / 2).subs(q, sp.I * step))


def _resolvent(matrix: sp.Matrix, variable: sp.Symbol) -> sp.Matrix:
    return DomainMatrix.from_Matrix(sp.eye(matrix.rows) - variable * matrix).to_field().inv().to_Matrix()
