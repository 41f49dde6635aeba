"""Which conditions the constraints in x need, and where each takes the place of a constraint on the grid.

A constraint of order n needs n conditions, at either end. With a centre it needs one for each of its homogeneous
solutions that is regular there: `numeric/linear/centre.py` counts those.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symbolic.equations.boundary_conditions import Condition
from symbolic.equations.system import Unknown
from symbolic.errors import InputError


class Replaced(NamedTuple):
    condition: Condition
    unknown: int  # whose constraint gives way to it
    point: int


def replaced_constraints(
    unknowns: Sequence[Unknown], needed: Sequence[int], conditions: Sequence[Condition], points: int
) -> list[Replaced]:
    """Each unknown has so many conditions. As far as can be, those are the ones that hold it."""
    owners = [number for number, count in enumerate(needed) for _ in range(count)]
    if len(owners) != len(conditions):
        raise InputError(_wrong_count(unknowns, needed, conditions))
    if not conditions:
        return []
    from scipy.optimize import linear_sum_assignment

    is_foreign = np.array([[unknowns[owner] not in each.unknowns for owner in owners] for each in conditions])
    replaced: list[Replaced] = []
    for condition, place in zip(conditions, linear_sum_assignment(is_foreign)[1], strict=True):
        # The rows between the ends of a second-order constraint leave just its two smooth solutions. So it gives up
        # one row at each end, even if both its conditions are at one.
        point = -condition.side % points
        is_taken = any((each.unknown, each.point) == (owners[place], point) for each in replaced)
        replaced.append(Replaced(condition, owners[place], points - 1 - point if is_taken else point))
    return replaced


def _wrong_count(unknowns: Sequence[Unknown], needed: Sequence[int], conditions: Sequence[Condition]) -> str:
    """An end value has an unknown and a condition of its own, of which the user knows nothing."""
    given = [condition.text for condition in conditions if condition.text]
    shown = unknowns[: len(unknowns) - (len(conditions) - len(given))]
    shares = [f"{count} for {unknown.name}" for unknown, count in zip(shown, needed, strict=False) if unknown.in_space]
    total = sum(needed[: len(shown)])
    regularity = " Regularity at the centre takes the place of the others." if unknowns[0].parity else ""
    return (
        f"The constraints in x need {total} condition{'' if total == 1 else 's'} ({', '.join(shares)}), and have "
        f"{len(given)}{': ' if given else ''}{'; '.join(given)}.{regularity}"
    )
