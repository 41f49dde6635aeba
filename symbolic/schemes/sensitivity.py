"""What rounding can do to a scheme's characteristic polynomial and its roots, to first order in the radii."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from symbolic.schemes import roots
from symbolic.schemes.digits import INSIDE, Radii
from symbolic.schemes.scheme import Multistep, RungeKutta, Scheme, usable_radii
from symbolic.symbols import zeta

Shift = dict[tuple[int, int], sp.Rational]  # of a polynomial: coefficients by the powers of zeta and z
Spread = Callable[[sp.Expr], sp.Expr]  # how far rounding can move a polynomial's value at a given zeta

_PRECISION = 50
_ZERO = 10 ** (10 - _PRECISION)
_PROBES = 7  # on the way from a root to the unit circle


@lru_cache(maxsize=64)
def shifts(scheme: Scheme) -> list[Shift]:
    """The change in the characteristic polynomial as each coefficient in turn moves by its radius."""
    radii = usable_radii(scheme)
    if not radii:
        return []
    slopes: list[Shift] = []
    if isinstance(scheme, Multistep):
        slopes = [{(scheme.steps - j, power): sp.S.One} for power in (0, 1) for j in range(scheme.steps + 1)]
    elif isinstance(scheme, RungeKutta):
        slopes = _tableau_slopes(scheme)
    return [{key: r * value for key, value in slope.items()} for r, slope in zip(radii, slopes, strict=True) if r]


def _tableau_slopes(scheme: RungeKutta) -> list[Shift]:
    """Of zeta det(1 − zA) − det(1 − z(A − 1 bᵀ)), with respect to b and then A."""
    stages, matrix = range(len(scheme.b)), sp.Matrix(scheme.A)
    below = _determinant_slopes(matrix)
    above = _determinant_slopes(matrix - sp.ones(matrix.rows, 1) * sp.Matrix([scheme.b]))
    weights = [{(0, k): sum(slope[:, j]) for k, slope in above.items()} for j in stages]
    return weights + [
        {(1, k): slope[i, j] for k, slope in below.items()} | {(0, k): -slope[i, j] for k, slope in above.items()}
        for i in stages
        for j in stages
    ]


def _determinant_slopes(matrix: sp.Matrix) -> dict[int, sp.Matrix]:
    """The gradient of each coefficient of det(1 − z matrix), by Jacobi's formula and Faddeev and LeVerrier's sums."""
    scale = 10**_PRECISION  # whole numbers are much faster than fractions
    whole = DomainMatrix.from_Matrix(matrix.T.applyfunc(lambda entry: sp.Integer(int(entry * scale)))).to_dense()
    adjugate = identity = DomainMatrix.eye(matrix.rows, sp.ZZ).to_dense()
    slopes = {}
    for power, coefficient in enumerate(whole.charpoly()[1:], 1):
        slopes[power] = -adjugate.to_Matrix().applyfunc(lambda entry: sp.Float(entry, _PRECISION)) / scale ** (
            power - 1
        )
        adjugate = whole * adjugate + identity * coefficient
    return slopes


def settled(scheme: RungeKutta, power: int, top: sp.Expr, bottom: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The coefficients of z^power in the stability function, made zero or equal in size if they are so to the digits.

    These are the relations that decide the stability of very long steps, where the least error would take over.
    """
    moves = [(-shift.get((0, power), 0), shift.get((1, power), 0)) for shift in shifts(scheme)]

    def vanishes(first: int, second: int) -> bool:
        return bool(abs(first * top + second * bottom) < sum(abs(first * up + second * down) for up, down in moves))

    if vanishes(1, 0) or vanishes(0, 1):
        return sp.S.Zero if vanishes(1, 0) else top, sp.S.Zero if vanishes(0, 1) else bottom
    return next((sign * bottom for sign in (1, -1) if vanishes(1, -sign)), top), bottom


def spread(scheme: Scheme, step: sp.Expr) -> Spread:
    """For the characteristic polynomial at z = `step`."""
    moves = []
    for shift in shifts(scheme):
        move: dict[int, sp.Expr] = {}
        for (j, k), value in shift.items():
            move[j] = move.get(j, 0) + value * sp.Float(step) ** k
        moves.append(move)

    def at(point: sp.Expr) -> sp.Expr:
        return sum(abs(sp.expand(sum(value * point**j for j, value in move.items()))) for move in moves)

    return at


def numerical_roots(poly: sp.Poly) -> list[sp.Expr]:
    simple = roots.polynomial(poly.as_expr(), zeta).sqf_part()
    return list(simple.nroots(n=_PRECISION, maxsteps=500)) if simple.degree() > 0 else []


def reaches_circle(poly: sp.Poly, point: sp.Expr, within: Spread) -> bool:
    """Whether rounding could put a root of `poly` anywhere from `point` to the nearest point of the unit circle."""
    nearest = point / abs(point) if point else sp.S.One
    path = (sp.expand(nearest + (point - nearest) * k / _PROBES) for k in range(_PROBES + 1))
    return all(abs(_value(poly.all_coeffs(), x)) <= INSIDE * within(x) + _ZERO for x in path)


def _value(coefficients: Sequence[sp.Expr], point: sp.Expr) -> sp.Expr:
    total = sp.S.Zero
    for coefficient in coefficients:
        total = sp.expand(total * point + coefficient.evalf(_PRECISION))
    return total


def _own_spread(radii: Radii) -> Spread:
    """For rho or sigma alone."""
    return lambda point: _value(radii, abs(point))


@lru_cache(maxsize=256)
def shows_rounding(scheme: Multistep) -> bool:
    """Whether its weights had to be moved, or rho or sigma has a root that is on the unit circle only to the digits."""
    if scheme._given != scheme.rho + scheme.sigma:
        return True
    radii, points = usable_radii(scheme), scheme.steps + 1
    sides = ((scheme.rho, radii[:points]), (scheme.sigma, radii[points:]))
    return any(
        abs(abs(root) - 1) > _ZERO and reaches_circle(sp.Poly(side, zeta), root, _own_spread(own))
        for side, own in sides
        if any(own)
        for root in numerical_roots(sp.Poly(side, zeta))
    )


def root_condition(scheme: Multistep) -> bool:
    """Dahlquist's condition, where a root that rounding could put on the unit circle is on it, and so for two."""
    rho, within = sp.Poly(scheme.rho, zeta), _own_spread(scheme._radii[: scheme.steps + 1])
    outside = any(abs(root) > 1 and not reaches_circle(rho, root, within) for root in numerical_roots(rho))
    return not outside and not any(reaches_circle(rho, turn, within) for turn in numerical_roots(rho.diff()))
