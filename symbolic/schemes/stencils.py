"""The nodes of an interval with ends, and one-sided differences on them.

One-sided differences of high order on an even grid are unstable. One more node, close to each end, cures that for
simple equations (Hagstrom and Hagstrom, J. Comput. Phys. 223, 316). The stencils here give the third and higher
derivatives. The first two come from `summation_by_parts.py`, unless the closure of the interval is one-sided.
Places are in spacings from the left end.
"""

from functools import cache

import sympy as sp

EXTRA_NODE = sp.Rational(1, 5)  # nearer to the end, it would need shorter steps in time
DEGREE = 8  # of the polynomials for which extrapolation and the first two derivatives are exact at every node


def width(derivative: int) -> int:
    """The number of nodes in a stencil near an end, which gives it seventh order or more.

    A central stencil has one more if this is even, and is of eighth order or more.
    """
    if derivative <= 2:
        return DEGREE + 1
    count = 7 + derivative
    return count if count % 2 == 0 else count + 1


@cache
def weights(derivative: int, offsets: tuple[sp.Expr | int, ...]) -> list[sp.Expr]:
    return list(sp.finite_diff_weights(derivative, offsets, 0)[derivative][-1])


def nodes(count: int) -> list[sp.Expr]:
    """The places of the first `count` nodes."""
    return [sp.S.Zero, EXTRA_NODE, *map(sp.Integer, range(1, count - 1))]


def closure(derivative: int) -> list[list[sp.Expr]]:
    """A row of weights on the first nodes, for each node near the end whose stencil is not the central one."""
    size = width(derivative)
    places = nodes(size + 1)
    rows = []
    for index in range(size // 2 + 2):
        first = max(index - size // 2, 0)
        offsets = tuple(place - places[index] for place in places[first : first + size])
        row = [sp.S.Zero] * len(places)
        row[first : first + size] = weights(derivative, offsets)
        rows.append(row)
    return rows


def central(derivative: int) -> list[sp.Expr]:
    half = width(derivative) // 2
    return weights(derivative, tuple(map(sp.Integer, range(-half, half + 1))))


def extrapolation() -> list[sp.Expr]:
    """The weights that give the value at the end from those at the nodes after it."""
    return weights(0, tuple(nodes(DEGREE + 2)[1:]))
