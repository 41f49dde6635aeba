"""Equal forms of a formula that float64 can evaluate wherever the formula's own value is ordinary.

This is the last thing done to a formula before it becomes code. The choices that it adds are not switches, since the
formula is the same on both sides of each.
"""

from functools import lru_cache

import sympy as sp

from symbolic.formulas.overflow import may_overflow, regrouped, without_overflow
from symbolic.formulas.removable import without_removable_pole


@lru_cache(maxsize=4096)
def safe(node: sp.Basic) -> sp.Basic:
    if not node.args or (isinstance(node, sp.Expr) and node.is_number):
        return node
    return without_removable_pole(node, _scaled) if node.is_Add or node.is_Mul else _scaled(node)


def _scaled(node: sp.Basic) -> sp.Basic:
    node = regrouped(node)
    return without_overflow(node, safe) if may_overflow(node) else _by_parts(node)


def _by_parts(node: sp.Basic) -> sp.Basic:
    parts = tuple(map(safe, node.args))
    if parts == node.args:
        return node
    return node.func(*parts, evaluate=False) if isinstance(node, sp.Expr) or node.is_Relational else node.func(*parts)
