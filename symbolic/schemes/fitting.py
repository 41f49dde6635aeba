"""The multistep scheme that rounded coefficients stand for.

Its order conditions are linear, so the coefficients can be moved, within their radii, to meet them exactly. A run needs
that: with Σ rho = 1e-6, the force itself would leak into alpha. `weights` is rho followed by sigma.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import count
from math import isqrt

import sympy as sp

from symbolic.schemes.digits import Radii

Weights = tuple[sp.Expr, ...]
Condition = list[int]  # its product with the weights is to vanish


def order_condition(points: int, power: int) -> Condition:
    """The scheme is exact for t^power."""
    return [(-j) ** power for j in range(points)] + [-power * (-j) ** max(power - 1, 0) for j in range(points)]


def defect(condition: Condition, weights: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(*(factor * weight for factor, weight in zip(condition, weights, strict=True)))


def fitted(weights: Weights, radii: Radii) -> Weights:
    """Nearby weights that meet exactly the conditions which these meet to their digits."""
    if not radii or not all(weight.is_number for weight in weights):
        return weights
    points, best = len(weights) // 2, weights
    held: list[Condition] = []
    for power in count():
        if (moved := _nearest(weights, radii, [*held, order_condition(points, power)])) is None or power > 2 * points:
            break
        best, held = moved, [*held, order_condition(points, power)]
    # A root of rho or sigma at −1 decides the stability of the shortest or the longest steps.
    alternating, zeros = [(-1) ** j for j in range(points)], [0] * points
    for condition in (alternating + zeros, zeros + alternating):
        if (moved := _nearest(weights, radii, [*held, condition])) is not None:
            best, held = moved, [*held, condition]
    if best == weights:
        return weights
    simple = tuple(map(_simple_fraction, weights, radii))
    return simple if all(defect(condition, simple) == 0 for condition in held) else best


def _nearest(weights: Weights, radii: Radii, conditions: list[Condition]) -> Weights | None:
    """By least squares, in units of the radii. None if that moves the weights by a radius or more, on average."""
    matrix = sp.Matrix(conditions) * sp.diag(*radii)
    defects = sp.Matrix([sp.expand(defect(condition, weights)) for condition in conditions])
    _, independent = matrix.T.rref()
    rows = matrix[list(independent), :]
    shifts = rows.T * (rows * rows.T).inv() * defects[list(independent), :] if independent else sp.zeros(len(radii), 1)
    movable = sum(map(bool, radii))
    if any((matrix * shifts - defects).expand()) or shifts.dot(shifts) >= movable:
        return None
    return tuple(weight - radius * shift for weight, radius, shift in zip(weights, radii, shifts, strict=True))


def _simple_fraction(weight: sp.Expr, radius: sp.Rational) -> sp.Expr:
    """1/3 for 0.333333."""
    if not radius or not weight.is_Rational:
        return weight
    nearby = sp.Rational(Fraction(weight.p, weight.q).limit_denominator(max(isqrt(int(1 / radius)), 1)))
    return nearby if abs(nearby - weight) < radius else weight
