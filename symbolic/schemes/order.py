"""Order of accuracy and zero-stability."""

from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import count
from typing import Any

import sympy as sp

from symbolic.schemes import roots
from symbolic.schemes.collocation import physical_factor
from symbolic.schemes.scheme import Gauss, Multistep, RungeKutta, Scheme, in_bounded_time
from symbolic.symbols import z

Tree = tuple["Tree", ...]


@lru_cache(maxsize=256)
@in_bounded_time
def order(scheme: Scheme) -> int:
    """The classical order, 0 for an inconsistent scheme. It holds for every value of a free parameter."""
    if isinstance(scheme, RungeKutta):
        return _tableau_order(scheme)
    if isinstance(scheme, Gauss):
        top, bottom = (sp.Poly(part, z) for part in sp.fraction(physical_factor(scheme.stages, z)))
        exponential = sp.Poly(sum(z**n / sp.factorial(n) for n in range(2 * scheme.stages + 3)), z)
        return int((top - bottom * exponential).monoms()[-1][0]) - 1
    first_error = next(power for power in count() if not roots.vanishes(_defect(scheme, power)))
    return max(first_error - 1, 0)


def _defect(scheme: Multistep, power: int) -> sp.Expr:
    """What is left when the scheme is applied to t^power."""
    pairs = enumerate(zip(scheme.rho, scheme.sigma, strict=True))
    return sum(rho * (-j) ** power - sigma * power * (-j) ** max(power - 1, 0) for j, (rho, sigma) in pairs)


@in_bounded_time
def is_zero_stable(scheme: Scheme) -> bool | None:
    """Dahlquist's root condition, or None where it depends on a symbol."""
    if not isinstance(scheme, Multistep):
        return True
    return None if sp.Tuple(*scheme.rho).free_symbols else roots.root_condition(scheme.rho)


def _tableau_order(scheme: RungeKutta) -> int:
    size = len(scheme.b)
    field, entries = roots.number_field([*scheme.b, *sp.flatten(scheme.A)])
    b, *A = (entries[size * row : size * (row + 1)] for row in range(size + 1))
    c = [sum(row, field.zero) for row in A]

    def dot(first: Any, second: Any) -> Any:
        return sum((u * v for u, v in zip(first, second, strict=True)), field.zero)

    def zero(value: Any) -> bool:
        return not value or roots.vanishes(field.to_sympy(value))

    def powers(k: int) -> list[Any]:
        return [node**k if k else field.one for node in c]

    def holds_up_to(defects: Any) -> int:
        return next((k - 1 for k in range(1, 2 * size + 1) if not all(map(zero, defects(k)))), 2 * size)

    @cache
    def weights(tree: Tree) -> list[Any]:
        result = [field.one] * size
        for branch in tree:
            result = [own * dot(row, weights(branch)) for own, row in zip(result, A, strict=True)]
        return result

    # Butcher's simplifying assumptions settle the collocation families without the trees, which grow as 3^order.
    quadrature = holds_up_to(lambda k: [dot(b, powers(k - 1)) * k - field.one])
    rows = holds_up_to(lambda k: [dot(row, powers(k - 1)) * k - node**k for row, node in zip(A, c, strict=True)])
    columns = holds_up_to(
        lambda k: [
            dot([u * v for u, v in zip(b, powers(k - 1), strict=True)], [row[j] for row in A]) * k
            - b[j] * (field.one - c[j] ** k)
            for j in range(size)
        ]
    )
    for nodes in range(min(quadrature, rows + columns + 1, 2 * rows + 2) + 1, quadrature + 1):
        if not all(zero(dot(b, weights(tree)) * _density(tree) - field.one) for tree in _trees(nodes)):
            return nodes - 1
    return quadrature


@cache
def _trees(nodes: int) -> frozenset[Tree]:
    """The rooted trees with so many nodes, each as the sorted tuple of its branches."""
    return frozenset({()} if nodes == 1 else (grown for tree in _trees(nodes - 1) for grown in _with_leaf(tree)))


def _with_leaf(tree: Tree) -> Iterator[Tree]:
    yield tuple(sorted((*tree, ())))
    for index, branch in enumerate(tree):
        for grown in _with_leaf(branch):
            yield tuple(sorted((*tree[:index], grown, *tree[index + 1 :])))


def _size(tree: Tree) -> int:
    return 1 + sum(map(_size, tree))


def _density(tree: Tree) -> int:
    return int(_size(tree) * sp.prod(map(_density, tree)))
