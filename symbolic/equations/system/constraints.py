"""The order in x of each constraint: of the equations at eps = 0, taken as differential equations in x for the A's.

Each unknown is paired with an equation, so that its orders in those add up to the most. That sum is the degree of the
equations' determinant in d/dx, and so the number of conditions that they need.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from symbolic.equations.system.model import System
from symbolic.errors import InputError


def with_orders_in_space(system: System) -> System:
    """With constraints, the equations are also put in the order of the unknowns that they are paired with."""
    if not system.is_constrained:
        return system
    signature = []
    for residual in system.leading:
        orders: dict[int, int] = {}
        for derivative in system.derivatives_in(residual).values():
            if derivative.excess == 0:
                number = system.unknowns.index(derivative.unknown)
                orders[number] = max(orders.get(number, 0), derivative.in_space)
        signature.append(orders)
    paired = _best_pairing(signature)
    if paired is None:
        raise not_fixed([symbol.name for symbol in system.highest])
    equations = [paired.index(number) for number in range(len(paired))]
    unknowns = (
        replace(unknown, in_space=signature[equations[number]][number])
        for number, unknown in enumerate(system.unknowns)
    )
    return replace(system, residuals=tuple(system.residuals[number] for number in equations), unknowns=tuple(unknowns))


def not_fixed(names: Sequence[str]) -> InputError:
    return InputError(
        f"At eps = 0 the equations do not fix {', '.join(names)}, the highest derivatives there. "
        "A constraint must be differentiated until it holds them."
    )


def _best_pairing(signature: Sequence[dict[int, int]]) -> tuple[int, ...] | None:
    """From the order of each unknown in each equation, the unknown that each equation is paired with."""

    @cache
    def completed(taken: frozenset[int]) -> tuple[int, tuple[int, ...]] | None:
        """The sum of orders and the unknowns for the other equations, once the first have taken these."""
        if len(taken) == len(signature):
            return 0, ()
        pairings = []
        for unknown, order in signature[len(taken)].items():
            others = None if unknown in taken else completed(taken | {unknown})
            if others is not None:
                pairings.append((order + others[0], (unknown, *others[1])))
        return max(pairings, key=lambda pairing: pairing[0], default=None)

    best = completed(frozenset())
    return None if best is None else best[1]
