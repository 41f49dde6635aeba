"""End values that evolve. A condition such as m_t = … gives the rate of a constrained unknown at one end.

The unknown is then written as m = M(t) + μ(t, x), with μ = 0 at that end. M is a further unknown, whose constraint says
that it is the same at every point, and which takes the condition. So nothing else needs to know of rates, and μ keeps
its digits however much smaller than M it is.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from symbolic.equations.system import EndValue, System, Unknown, eps, jet, x
from symbolic.errors import InputError

SIDES = ("left", "right")


class GivenCondition(NamedTuple):
    residual: sp.Expr
    side: int  # an index into SIDES
    text: str


def with_end_values(
    system: System, conditions: Sequence[GivenCondition], places: Sequence[sp.Expr]
) -> tuple[System, list[GivenCondition]]:
    """The same problem with an unknown for each such value. `places` are those of the two ends."""
    orders = _rates_given(system, conditions)
    if not orders:
        return system, list(conditions)

    taken = {symbol.name for symbol in sp.Tuple(*system.residuals).free_symbols}
    end_values = []
    uniform = []
    for (owner, side), order in orders.items():
        name = f"{owner.name}At{SIDES[side].title()}"
        while name in taken:
            name += "0"
        needs_zero = (owner, 1 - side) in orders or owner.parity < 0  # at the other end
        shape = (x - places[1 - side]) / (places[side] - places[1 - side]) if needs_zero else sp.S.One
        end_values.append(EndValue(name, owner.name, side, shape))
        uniform.append(Unknown(name, order, order, in_space=1, parity=abs(owner.parity)))

    larger = replace(system, unknowns=(*system.unknowns, *uniform), end_values=tuple(end_values), given=system)
    residuals = [*map(larger.with_end_values, system.residuals)]
    residuals += [larger.jet(unknown, unknown.order, 1) for unknown in uniform]
    larger = replace(larger, residuals=tuple(residuals))

    rewritten = []
    for condition in conditions:
        residual = larger.with_end_values(condition.residual).xreplace({x: places[condition.side]})
        remainders = {
            symbol: sp.S.Zero
            for symbol, derivative in system.derivatives_in(residual).items()
            if (derivative.unknown, condition.side) in orders and not derivative.in_space
        }
        rewritten.append(condition._replace(residual=residual.xreplace(remainders)))
    rewritten += [GivenCondition(system.jet(owner, 0), side, "") for owner, side in orders]
    return larger, rewritten


def name_as_given(system: System, symbol: sp.Symbol) -> str:
    """Of a derivative in time. An end value goes by the name of its field."""
    ((unknown, in_time, _),) = system.derivatives_in(symbol).values()
    end_value = system.end_value_of(unknown)
    return str((jet(end_value.owner, in_time, is_field=True) if end_value else symbol).name)


def _rates_given(system: System, conditions: Sequence[GivenCondition]) -> dict[tuple[Unknown, int], int]:
    """For each constrained unknown and side, the order in time that a condition there has at eps = 0."""
    orders: dict[tuple[Unknown, int], int] = {}
    for condition in conditions:
        leading = condition.residual.xreplace({eps: sp.S.Zero})
        rates = [
            derivative
            for derivative in system.derivatives_in(leading).values()
            if derivative.unknown.in_space and derivative.excess > 0
        ]
        if not rates:
            continue
        highest = max(rates, key=lambda derivative: derivative.in_time)
        is_plain = all(rate.unknown == highest.unknown and not rate.in_space for rate in rates)
        if not is_plain or highest.unknown.order or (highest.unknown, condition.side) in orders:
            raise InputError(
                f"The {SIDES[condition.side]} condition, {condition.text}, may give the rate of only one constrained "
                "unknown, which has no time derivative in the equations at eps = 0 and no other rate at that end."
            )
        orders[highest.unknown, condition.side] = highest.in_time
    return orders
