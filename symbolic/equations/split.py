"""Split A into its value at eps = 0 and the rest, alpha, and solve the equations for each.

Nothing here reduces the order: alpha is given in terms of the higher derivatives, which the stepper supplies.
"""

from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from symbolic.equations.differences import SMALL, change
from symbolic.equations.system import System, eps
from symbolic.errors import InputError
from symbolic.formulas.pieces import hold_pieces, smooth_derivative


@dataclass(frozen=True)
class Split:
    """Formulas for one point in space and time. `base` and `alpha` are the symbols for A at eps = 0 and A minus that.

    `leading` gives base: outright if the equations are linear in A at eps = 0, and otherwise as a Newton step from the
    last value. `update` gives the next value of alpha, and keeps its relative accuracy however small eps is.
    """

    system: System
    base: tuple[sp.Symbol, ...]
    alpha: tuple[sp.Symbol, ...]
    leading: tuple[sp.Expr, ...]
    update: tuple[sp.Expr, ...]
    is_explicit: bool
    determinant: sp.Expr  # of implicit equations at eps = 0 with respect to A, which vanishes where two roots meet
    misses: tuple[sp.Expr, ...]  # the residuals, as the changes in A that would mend them


def held(system: System, expression: sp.Expr) -> sp.Expr:
    """`expression` with its switches as pieces: see `hold_pieces`."""
    varying = expression.free_symbols - system.constants(expression)
    masks = {symbol: sp.Dummy(symbol.name, real=True) for symbol in varying if symbol.name != "t"}
    return hold_pieces(expression.xreplace(masks)).xreplace({mask: symbol for symbol, mask in masks.items()})


def inverse_jacobian(system: System) -> sp.Matrix:
    """Of the equations at eps = 0 with respect to A."""
    return _inverted(system)[0]


def _inverted(system: System) -> tuple[sp.Matrix, sp.Expr]:
    """That inverse, and the Jacobian's determinant."""
    leading = [held(system, residual) for residual in system.leading]
    jacobian = sp.Matrix([[smooth_derivative(residual, symbol) for symbol in system.highest] for residual in leading])
    # Inverting the pattern alone keeps SymPy from multiplying the entries out.
    entries = {entry: sp.Dummy() for entry in jacobian if not entry.is_Rational}
    pattern = jacobian.applyfunc(lambda entry: entries.get(entry, entry))
    restore = {dummy: entry for entry, dummy in entries.items()}
    inverse, whole = sp.zeros(*pattern.shape), sp.S.One
    for members in pattern.connected_components():
        block = pattern.extract(members, members)
        if len(members) > 6 and len(block.free_symbols) > 2 * len(members):
            raise InputError(f"The highest derivatives of {len(members)} unknowns are coupled; solve for them first.")
        determinant = block.det(method="berkowitz")
        if _is_singular(determinant.xreplace(restore)):
            names = ", ".join(system.highest[index].name for index in members)
            raise InputError(
                f"At eps = 0 the equations do not fix {names}, the highest derivatives there. "
                "A constraint must be differentiated until it holds them."
            )
        whole *= determinant.xreplace(restore)
        adjugate = block.adjugate() if len(members) > 1 else sp.eye(1)
        for i, row in enumerate(members):
            for j, column in enumerate(members):
                inverse[row, column] = (adjugate[i, j] / determinant).xreplace(restore)
    return inverse, whole


def _is_singular(determinant: sp.Expr) -> bool:
    return bool(
        determinant == 0 or (determinant.is_Add and sp.count_ops(determinant) < 30 and determinant.expand() == 0)
    )


@lru_cache(maxsize=128)
def split(system: System, small_shift: sp.Expr = SMALL) -> Split:
    """`small_shift` is the `small` of `change`."""
    base, alpha = (
        tuple(sp.Symbol(f"{kind} {unknown.name}", real=True) for unknown in system.unknowns)
        for kind in ("base", "alpha")
    )
    (inverse, determinant), highest = _inverted(system), system.highest
    residuals = [held(system, residual) for residual in system.residuals]
    leading = sp.Matrix([held(system, residual) for residual in system.leading])
    small = sp.Matrix([change(residual, {eps: (sp.S.Zero, eps)}, small_shift) for residual in residuals])
    misses = tuple(-inverse * sp.Matrix(residuals))
    switched = any(relation.has(*highest) for relation in leading.atoms(sp.Rel))
    if not inverse.has(*highest) and not switched:
        start = -inverse * leading.xreplace(dict.fromkeys(highest, sp.S.Zero))
        return Split(system, base, alpha, tuple(start), tuple(-inverse * small), True, sp.S.One, misses)
    at_base = dict(zip(highest, base, strict=True))
    inverse = inverse.xreplace(at_base)
    shifts = {symbol: pair for symbol, *pair in zip(highest, base, alpha, strict=True)}
    rise = leading.applyfunc(lambda residual: change(residual, shifts, small_shift))  # type: ignore[arg-type]
    newton = sp.Matrix(base) - inverse * leading.xreplace(at_base)
    update = sp.Matrix(alpha) - inverse * (small + rise)
    return Split(system, base, alpha, tuple(newton), tuple(update), False, determinant.xreplace(at_base), misses)
