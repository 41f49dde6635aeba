"""Conditions at the ends of a field's domain.

A condition is differentiated in time until it holds an A. It then either fixes a wave that enters at that end, or is
one of those that the constraints in x need.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symbolic.equations.end_values import SIDES, GivenCondition, with_end_values
from symbolic.equations.split import held
from symbolic.equations.system import Derivative, Parameters, System, Unknown, eps, read_formula, x
from symbolic.errors import InputError
from symbolic.formulas.composites import real_parts
from symbolic.formulas.data import Opaque
from symbolic.formulas.parser import parse_equation
from symbolic.formulas.pieces import smooth_derivative, when
from symbolic.symbols import t


@dataclass(frozen=True)
class Condition:
    """A boundary condition and its derivatives in time, the `levels`, which vanish at the end.

    For a wave, the last level is linear in the A's and their space derivatives. All have their switches `held`.
    """

    system: System
    side: int  # an index into SIDES
    text: str
    levels: tuple[sp.Expr, ...]
    is_for_constraint: bool = False

    def beyond_state(self, *formulas: sp.Expr) -> dict[sp.Symbol, Derivative]:
        """The derivatives from A on, of the kind of unknown that it is a condition for."""
        return {
            symbol: derivative
            for symbol, derivative in self.system.derivatives_in(*formulas).items()
            if derivative.excess >= 0 and bool(derivative.unknown.in_space) == self.is_for_constraint
        }

    @cached_property
    def slopes(self) -> dict[sp.Symbol, sp.Expr]:
        """The coefficient, in the last level, of each such A or space derivative of one."""
        last = self.levels[-1]
        symbols = [symbol for symbol, derivative in self.beyond_state(last).items() if not derivative.excess]
        return {symbol: smooth_derivative(last, symbol) for symbol in symbols}

    @cached_property
    def rest(self) -> sp.Expr:
        """The last level without the terms that have `slopes`."""
        return self.levels[-1].xreplace(dict.fromkeys(self.slopes, sp.S.Zero))

    @cached_property
    def unknowns(self) -> set[Unknown]:
        """Of that kind, whose A it holds at eps = 0."""
        leading = self.levels[-1].xreplace({eps: sp.S.Zero})
        return {derivative.unknown for derivative in self.beyond_state(leading).values()}

    @cached_property
    def has_extra_derivatives(self) -> bool:
        return any(derivative.excess > 0 for derivative in self.system.derivatives_in(self.levels[-1]).values())

    @cached_property
    def all_levels(self) -> tuple[sp.Expr, ...]:
        """With further derivatives in time, one for each extra derivative of the equations."""
        levels = list(self.levels)
        for _ in range(self.system.excess):
            levels.append(_time_derivative(self.system, levels[-1]))
        return tuple(levels)

    @property
    def reversed(self) -> "Condition":
        levels = (self.system.backward(level.xreplace({when: t})) for level in self.levels)
        return replace(self, system=self.system.reversed, levels=tuple(held(self.system, level) for level in levels))


def read_conditions(
    system: System, given: object, side: int, place: sp.Expr, parameters: Parameters
) -> list[GivenCondition]:
    """The boundary condition `given` at the end where x = `place`. One on complex unknowns is two."""
    subject = _subject(side, str(given))
    if not isinstance(given, str | sp.Equality | sp.Expr):
        raise InputError(f'{subject} must be text such as "u = 0", or a SymPy Eq.')
    written = given.lhs - given.rhs if isinstance(given, sp.Equality) else given
    residual = read_formula(system, written, parameters, parse_equation).xreplace({x: place})
    if not system.derivatives_in(residual) or residual.has(sp.zoo, sp.nan):
        raise InputError(f"{subject} says nothing of the unknowns at x = {float(place):g}.")
    if system.derivatives_in(*held(system, residual).atoms(sp.Rel, sp.floor)) or residual.has(Opaque):
        raise InputError(f"{subject} must be smooth in the unknowns, and cannot call a Python function.")
    parts = real_parts(residual, is_complex=True) if system.composites else [residual]
    return [GivenCondition(part, side, str(given)) for part in parts if part != 0]


def with_conditions(
    system: System, given: Sequence[GivenCondition], places: Sequence[sp.Expr]
) -> tuple[System, tuple[Condition, ...]]:
    """The conditions, and the system with all the unknowns and derivatives that they need."""
    system, given = with_end_values(system, given, places)
    for_constraints = _for_constraints(system, given)
    conditions = [
        _differentiated(Condition(system, side, text, (held(system, residual),), number in for_constraints))
        for number, (residual, side, text) in enumerate(given)
    ]
    system = system.with_room_for(*system.residuals, *(condition.levels[-1] for condition in conditions))
    return system, tuple(replace(condition, system=system) for condition in conditions)


def require_second_order(system: System) -> None:
    if any(derivative.in_space > 2 for derivative in system.derivatives_in(*system.leading).values()):
        raise InputError("With ends, the equations at eps = 0 may have space derivatives up to the second.")


def _subject(side: int, text: str) -> str:
    return f"The {SIDES[side]} condition, {text},"


def _for_constraints(system: System, given: Sequence[GivenCondition]) -> list[int]:
    """The numbers of the conditions that have a term in constrained unknowns alone, at eps = 0.

    One that also holds other unknowns, as u = V does, is left to the waves if the constraints have enough without it.
    """

    def is_only_constrained(formula: sp.Expr) -> bool:
        derivatives = system.derivatives_in(formula).values()
        return bool(derivatives) and all(derivative.unknown.in_space for derivative in derivatives)

    plain = []
    mixed = []
    for number, condition in enumerate(given):
        leading = condition.residual.xreplace({eps: sp.S.Zero})
        if is_only_constrained(leading):
            plain.append(number)
        elif any(map(is_only_constrained, sp.Add.make_args(leading))):
            mixed.append(number)
    wanted = sum(unknown.in_space for unknown in system.unknowns)
    return plain + mixed[: max(wanted - len(plain), 0)]


def _differentiated(condition: Condition) -> Condition:
    """With all its levels, from the first alone."""
    subject = _subject(condition.side, condition.text)
    levels = list(condition.levels)
    if condition.system.is_constrained and not condition.system.derivatives_in(levels[0].xreplace({eps: sp.S.Zero})):
        raise InputError(f"{subject} says nothing of the unknowns at eps = 0.")
    while not condition.beyond_state(levels[-1]):
        levels.append(_time_derivative(condition.system, levels[-1]))
    condition = replace(condition, levels=tuple(levels))

    def has_extra_derivatives(formula: sp.Expr) -> bool:
        return any(derivative.excess for derivative in condition.beyond_state(formula).values())

    is_linear = condition.is_for_constraint or not condition.beyond_state(*condition.slopes.values())
    if has_extra_derivatives(levels[-1].xreplace({eps: sp.S.Zero})) or not is_linear:
        raise InputError(f"{subject} may hold time derivatives up to the physical order, and that one only linearly.")
    if (condition.is_for_constraint or has_extra_derivatives(levels[-1])) and not condition.unknowns:
        raise InputError(
            f"{subject} reaches the physical order in time only in its terms with eps. Differentiate it until it "
            "does so at eps = 0 too."
        )
    return condition


def _time_derivative(system: System, formula: sp.Expr) -> sp.Expr:
    total = smooth_derivative(formula, t)
    for symbol, (unknown, in_time, in_space) in system.derivatives_in(formula).items():
        total += smooth_derivative(formula, symbol) * system.jet(unknown, in_time + 1, in_space)
    return total
