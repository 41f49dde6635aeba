"""Order of accuracy and zero-stability."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from operator import mul
from typing import Any

import sympy as sp

from symbolic.schemes import roots, sensitivity
from symbolic.schemes.collocation import physical_factor
from symbolic.schemes.digits import INSIDE, LEAST_DIGITS
from symbolic.schemes.fitting import Weights, defect, fitted, order_condition
from symbolic.schemes.scheme import REVERSE, Gauss, Multistep, RungeKutta, Scheme, in_bounded_time, usable_radii
from symbolic.schemes.trees import Tree, density, trees
from symbolic.symbols import z

_IMAGINARY_STEP = 1e-30  # f(x + ih) has the imaginary part h f'(x), with no cancellation


@dataclass(frozen=True)
class Conditions:
    """How a scheme meets the order conditions. The two sizes are found only if it may be rounded."""

    order: int
    residual: float = 0.0  # the largest defect among those that hold
    miss: float = 0.0  # the defect that denies it the next order


def order(scheme: Scheme) -> int:
    """The classical order, 0 for an inconsistent scheme. It holds for every value of a free parameter."""
    return conditions(scheme).order


@lru_cache(maxsize=256)
@in_bounded_time
def conditions(scheme: Scheme) -> Conditions:
    if isinstance(scheme, RungeKutta):
        return _tableau_conditions(scheme)
    if isinstance(scheme, Gauss):
        top, bottom = (sp.Poly(part, z) for part in sp.fraction(physical_factor(scheme.stages, z)))
        exponential = sp.Poly(sum(z**n / sp.factorial(n) for n in range(2 * scheme.stages + 3)), z)
        return Conditions(int((top - bottom * exponential).monoms()[-1][0]) - 1)
    first = _first_error(scheme.rho + scheme.sigma)
    if not usable_radii(scheme):
        return Conditions(max(first - 1, 0))
    *held, miss = (
        abs(float(defect(order_condition(scheme.steps + 1, power), scheme._given) / sp.factorial(power)))
        for power in range(first + 1)
    )
    return Conditions(max(first - 1, 0), max(held, default=0.0), miss)


def _first_error(weights: Weights) -> int:
    """The lowest power of t for which a multistep scheme is not exact."""
    return next(k for k in count() if not roots.vanishes(defect(order_condition(len(weights) // 2, k), weights)))


def inconsistency(scheme: Multistep | RungeKutta) -> str:
    """What a scheme of order 0 lacks, and the likely cure."""
    short = f'Decimals of under {LEAST_DIGITS} digits are read exactly, so write a third as "1/3".'
    if isinstance(scheme, RungeKutta):
        return f"its weights b must sum to 1. {short}"

    def turned(entries: Weights) -> Weights:
        return entries[: scheme.steps + 1][::-1] + entries[scheme.steps + 1 :][::-1]

    is_reversed = _first_error(fitted(turned(scheme._given), turned(scheme._radii))) > 1
    return f"it needs Σ rho = 0 and Σ sigma = -Σ j rho[j]. {REVERSE if is_reversed else short}"


@in_bounded_time
def is_zero_stable(scheme: Scheme) -> bool | None:
    """Dahlquist's root condition, or None where it depends on a symbol."""
    if not isinstance(scheme, Multistep):
        return True
    if sensitivity.shows_rounding(scheme):
        return sensitivity.root_condition(scheme)
    return None if sp.Tuple(*scheme.rho).free_symbols else roots.root_condition(scheme.rho)


class _Butcher:
    """The defects in Butcher's conditions, in any kind of number. `entries` is b and then the rows of A."""

    def __init__(self, entries: Sequence[Any], size: int, one: Any) -> None:
        self.b, *self.A = (entries[size * row : size * (row + 1)] for row in range(size + 1))
        self.one = one
        self.c = [self._dot(row, [one] * size) for row in self.A]
        self._stages: dict[Tree, list[Any]] = {}

    def _dot(self, first: Sequence[Any], second: Sequence[Any]) -> Any:
        return sum(map(mul, first, second), self.one * 0)

    def _powers(self, k: int) -> list[Any]:
        return [node**k if k else self.one for node in self.c]

    def _weights(self, tree: Tree) -> list[Any]:
        result = self._powers(0)
        for branch in tree:
            if branch not in self._stages:
                inner = self._weights(branch)
                self._stages[branch] = [self._dot(row, inner) for row in self.A]
            result = list(map(mul, result, self._stages[branch]))
        return result

    def quadrature(self, k: int) -> list[Any]:
        return [self._dot(self.b, self._powers(k - 1)) - self.one / k]

    def rows(self, k: int) -> list[Any]:
        powers = self._powers(k - 1)
        return [self._dot(row, powers) - node**k / k for row, node in zip(self.A, self.c, strict=True)]

    def columns(self, k: int) -> list[Any]:
        weighted = list(map(mul, self.b, self._powers(k - 1)))
        return [
            self._dot(weighted, column) - weight * (self.one - node**k) / k
            for column, weight, node in zip(zip(*self.A, strict=True), self.b, self.c, strict=True)
        ]

    def trees(self, nodes: int) -> list[Any]:
        return [self._dot(self.b, self._weights(tree)) - self.one / density(tree) for tree in trees(nodes)]


def _tableau_conditions(scheme: RungeKutta) -> Conditions:
    size, values = len(scheme.b), [*scheme.b, *sp.flatten(scheme.A)]
    field, entries = roots.number_field(values)
    exact = _Butcher(entries, size, field.one)
    probes = {
        _Butcher([complex(x, _IMAGINARY_STEP * (i == moved)) for i, x in enumerate(map(float, values))], size, 1.0): r
        for moved, r in enumerate(map(float, usable_radii(scheme)))
        if r
    }

    def check(family: Callable[[_Butcher, int], list[Any]], first: int, last: int) -> tuple[int, list[float]]:
        """The last order to which a family of conditions holds, and its largest defect at each order tried."""
        largest = []
        for k in range(first, last + 1):
            defects = [field.to_sympy(value) for value in family(exact, k)]
            sizes = [0.0 if roots.vanishes(x) else abs(float(x)) if probes else 1.0 for x in defects]
            largest.append(max(sizes))
            moves = [[abs(x.imag) * r for x in family(probe, k)] for probe, r in probes.items()] if any(sizes) else []
            if any(x > INSIDE * sum(move[i] for move in moves) / _IMAGINARY_STEP for i, x in enumerate(sizes)):
                return k - 1, largest
        return last, largest

    # Butcher's simplifying assumptions settle the collocation families without the trees, which grow as 3^order.
    quadrature, moments = check(_Butcher.quadrature, 1, 2 * size)
    rows, by_row = check(_Butcher.rows, 1, quadrature)
    columns, by_column = check(_Butcher.columns, 1, quadrature)
    assured = min(quadrature, rows + columns + 1, 2 * rows + 2)
    found, by_tree = check(_Butcher.trees, assured + 1, quadrature)
    if not probes:
        return Conditions(found)
    held = moments[:found] + by_row[:rows] + by_column[:columns] + by_tree[: found - assured]
    miss = by_tree[-1] if found < quadrature else abs(float(field.to_sympy(exact.quadrature(found + 1)[0])))
    return Conditions(found, max(held, default=0.0), miss)
