"""Finite differences on an interval with ends.

One-sided differences of high order on an even grid are unstable. One more node, close to each end, cures that (Hagstrom
and Hagstrom, J. Comput. Phys. 223, 316). Places are in units of the spacing, from the left end.
"""

from functools import cache

import sympy as sp

EXTRA_NODE = sp.Rational(1, 5)  # at 3/10 the wave equation has growing modes, and nearer in its step must be shorter


def width(derivative: int) -> int:
    """Of a stencil: of eighth order or more inside, and of seventh or more at an end."""
    return max(9, 7 + derivative + (derivative + 1) % 2 * (derivative > 2))


@cache
def weights(derivative: int, offsets: tuple[sp.Expr, ...]) -> list[sp.Expr]:
    return list(sp.finite_diff_weights(derivative, offsets, 0)[derivative][-1])


def nodes(count: int) -> list[sp.Expr]:
    """The first so many."""
    return [sp.S.Zero, EXTRA_NODE, *map(sp.Integer, range(1, count - 1))]


def closure(derivative: int) -> list[list[sp.Expr]]:
    """The weights at the nodes whose stencils are not the central one, on the first nodes."""
    size = width(derivative)
    places, rows = nodes(size + 1), []
    for index in range(size // 2 + 2):
        first = max(index - size // 2, 0)
        own = weights(derivative, tuple(place - places[index] for place in places[first : first + size]))
        rows.append([*[sp.S.Zero] * first, *own, *[sp.S.Zero] * (1 - first)])
    return rows


def central(derivative: int) -> list[sp.Expr]:
    half = width(derivative) // 2
    return weights(derivative, tuple(map(sp.Integer, range(-half, half + 1))))


def extrapolation() -> list[sp.Expr]:
    """To the end, from the nodes after it."""
    return weights(0, tuple(nodes(width(0))[1:]))
