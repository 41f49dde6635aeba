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
    unknowns = (replace(unknown, in_space=paired[number]) for number, unknown in enumerate(system.unknowns))
    return replace(system, unknowns=tuple(unknowns))


def not_fixed(names: Sequence[str]) -> InputError:
    return InputError(
        f"At eps = 0 the equations do not fix {', '.join(names)}, the highest derivatives there. "
        "A constraint must be differentiated until it holds them."
    )


def _best_pairing(signature: Sequence[dict[int, int]]) -> dict[int, int] | None:
    """From the order of each unknown in each equation, its order in the one that it is paired with."""

    @cache
    def completed(taken: frozenset[int]) -> dict[int, int] | None:
        """For the other unknowns, once the first equations have taken these."""
        if len(taken) == len(signature):
            return {}
        pairings = []
        for unknown, order in signature[len(taken)].items():
            others = None if unknown in taken else completed(taken | {unknown})
            if others is not None:
                pairings.append({unknown: order, **others})
        return max(pairings, key=lambda pairing: sum(pairing.values()), default=None)

    return completed(frozenset())
