"""Split A into its value at eps = 0 and the rest, alpha, and solve the equations for each.

Nothing here reduces the order: alpha is given in terms of the higher derivatives, which the stepper supplies.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import sympy as sp

from symbolic.equations.differences import SMALL, change
from symbolic.equations.system import System, eps, not_fixed
from symbolic.errors import InputError
from symbolic.formulas.marks import Whole
from symbolic.formulas.pieces import has_pieces, hold_pieces, smooth_derivative

# These two bound the work of exact algebra.
MAX_DENSE_BLOCK = 6  # coupled unknowns whose Jacobian is inverted, however many different entries it has
MAX_EXPANDED_DETERMINANT = 30  # operations, below which a determinant is multiplied out to see whether it is zero


@dataclass(frozen=True)
class Split:
    """Formulas for one point in space and time. `base` and `alpha` are the symbols for A at eps = 0 and A minus that.

    `leading` gives base: outright if the equations are linear in A at eps = 0, and otherwise as a Newton step from the
    last value. `update` gives the next value of alpha, and keeps its relative accuracy however small eps is.
    With constraints in x they give `System.solved_for` at eps = 0 and what eps adds to that, which solves for nothing.
    """

    system: System
    base: tuple[sp.Symbol, ...]
    alpha: tuple[sp.Symbol, ...]
    leading: tuple[sp.Expr, ...]
    update: tuple[sp.Expr, ...]
    is_explicit: bool
    determinant: sp.Expr  # of implicit equations at eps = 0 with respect to A, which vanishes where two roots meet
    misses: tuple[sp.Expr, ...]  # the residuals, as the changes in `System.solved_for` that would mend them


def held(system: System, expression: sp.Expr) -> sp.Expr:
    """`expression` with its switches as pieces: see `hold_pieces`."""
    if not has_pieces(expression):
        return expression
    varying = expression.free_symbols - system.constants(expression)
    masks = {symbol: sp.Dummy(symbol.name, real=True) for symbol in varying if symbol.name != "t"}
    return hold_pieces(expression.xreplace(masks)).xreplace({mask: symbol for symbol, mask in masks.items()})


def inverse_jacobian(system: System) -> sp.Matrix:
    """The inverse of the Jacobian, with respect to A, of the equations at eps = 0.

    With constraints it is by `System.solved_for`, and only of the blocks of equations that depend on each other.
    """
    inverse, _ = _inverse_and_determinant(system)
    return inverse


def times(matrix: sp.Matrix, vector: Sequence[sp.Expr]) -> sp.Matrix:
    """SymPy's own product asks of every term whether it is zero, which for long formulas takes most of the set-up."""
    terms: list[list[sp.Expr]] = [[] for _ in range(matrix.rows)]
    for (row, column), entry in matrix.todok().items():
        terms[row].append(entry * vector[column])
    return sp.Matrix([sp.Add(*row) for row in terms])


def normalised(system: System, residuals: Sequence[sp.Expr]) -> list[sp.Expr]:
    """That inverse times some residuals. Each factor is kept whole, since equations with constraints can be long."""
    inverse = inverse_jacobian(system).applyfunc(lambda entry: entry if entry.is_number else Whole(entry))
    return list(times(inverse, [Whole(residual) for residual in residuals]))


@lru_cache(maxsize=128)
def _inverse_and_determinant(system: System) -> tuple[sp.Matrix, sp.Expr]:
    """Invert that Jacobian by Cramer's rule, one block of coupled unknowns at a time."""
    pattern, entries = _masked_jacobian(system)
    blocks = pattern.strongly_connected_components() if system.is_constrained else pattern.connected_components()

    inverse = sp.zeros(*pattern.shape)
    determinant = sp.S.One
    for members in blocks:
        block_inverse, block_determinant = _by_cramers_rule(pattern.extract(members, members), entries)
        if block_inverse is None:
            raise not_fixed([system.solved_for[index].name for index in members])
        determinant *= block_determinant
        for (i, row), (j, column) in product(enumerate(members), repeat=2):
            inverse[row, column] = block_inverse[i, j]
    return inverse, determinant


def _masked_jacobian(system: System) -> tuple[sp.Matrix, dict[sp.Dummy, sp.Expr]]:
    """With a symbol for each entry that is not rational, and those entries. SymPy then cannot multiply them out."""
    leading = [held(system, residual) for residual in system.leading]
    jacobian = sp.Matrix(
        [[smooth_derivative(residual, symbol) for symbol in system.solved_for] for residual in leading]
    )
    masks = {entry: sp.Dummy() for entry in jacobian if not entry.is_Rational}
    return jacobian.applyfunc(lambda entry: masks.get(entry, entry)), {mask: entry for entry, mask in masks.items()}


def _by_cramers_rule(pattern: sp.Matrix, entries: Mapping[sp.Dummy, sp.Expr]) -> tuple[sp.Matrix | None, sp.Expr]:
    """The inverse of a block, if it has one, and its determinant. `entries` has what the symbols in it stand for."""
    size = pattern.rows
    if size > MAX_DENSE_BLOCK and len(pattern.free_symbols) > 2 * size:
        raise InputError(f"The highest derivatives of {size} unknowns are coupled; solve for them first.")
    masked_determinant = pattern.det(method="berkowitz")
    determinant = masked_determinant.xreplace(entries)
    if _is_zero(determinant):
        return None, determinant
    adjugate = pattern.adjugate() if size > 1 else sp.eye(1)
    return adjugate.applyfunc(lambda entry: (entry / masked_determinant).xreplace(entries)), determinant


def _is_zero(determinant: sp.Expr) -> bool:
    if determinant.is_Add and sp.count_ops(determinant) < MAX_EXPANDED_DETERMINANT:
        determinant = determinant.expand()
    return bool(determinant == 0)


@lru_cache(maxsize=128)
def split(system: System, small_shift: sp.Expr = SMALL) -> Split:
    """Solve `system` for A at eps = 0 and for alpha. `small_shift` is passed on to `change`."""
    base = tuple(sp.Symbol(f"base {unknown.name}", real=True) for unknown in system.unknowns)
    alpha = tuple(sp.Symbol(f"alpha {unknown.name}", real=True) for unknown in system.unknowns)
    highest = system.highest
    inverse, determinant = _inverse_and_determinant(system)
    residuals = [held(system, residual) for residual in system.residuals]
    leading = sp.Matrix([held(system, residual) for residual in system.leading])
    eps_terms = sp.Matrix([change(residual, {eps: (sp.S.Zero, eps)}, small_shift) for residual in residuals])
    if system.is_constrained:
        at_zero, with_eps, misses = (-sp.Matrix(normalised(system, part)) for part in (leading, eps_terms, residuals))
        given = sp.Matrix(system.solved_for) + at_zero
        return Split(system, base, alpha, tuple(given), tuple(with_eps), False, determinant, tuple(misses))

    misses = tuple(times(-inverse, residuals))
    switches_with_highest = any(relation.has(*highest) for relation in leading.atoms(sp.Rel))
    is_explicit = not inverse.has(*highest) and not switches_with_highest
    if is_explicit:
        next_base = times(-inverse, leading.xreplace(dict.fromkeys(highest, sp.S.Zero)))
        next_alpha = times(-inverse, eps_terms)
        determinant = sp.S.One
    else:
        # Both are Newton steps with the Jacobian at base.
        at_base = dict(zip(highest, base, strict=True))
        inverse = inverse.xreplace(at_base)
        shifts = dict(zip(highest, zip(base, alpha, strict=True), strict=True))
        alpha_terms = leading.applyfunc(lambda residual: change(residual, shifts, small_shift))
        next_base = sp.Matrix(base) - times(inverse, leading.xreplace(at_base))
        next_alpha = sp.Matrix(alpha) - times(inverse, eps_terms + alpha_terms)
        determinant = determinant.xreplace(at_base)
    return Split(system, base, alpha, tuple(next_base), tuple(next_alpha), is_explicit, determinant, misses)
