"""Equal forms of a formula that float64 can evaluate wherever the formula's own value is ordinary.

This is the last thing done to a formula before it becomes code. The choices that it adds are not switches, since the
formula is the same on both sides of each.
"""

from functools import lru_cache

import sympy as sp

from symbolic.formulas.marks import Rewrite, Select
from symbolic.formulas.overflow import grows, may_overflow, regrouped, without_overflow
from symbolic.formulas.removable import without_removable_pole
from symbolic.formulas.symbols_in import MOST_PARTS_KEPT

FLAT_BEYOND = 750  # exp(−750) is zero in float64, so beyond this argument the functions below are constant
# For each function, its limit toward −∞ (side −1) and toward +∞ (side 1), where that is finite.
_LIMITS = {
    sp.exp: {-1: 0},
    sp.tanh: {-1: -1, 1: 1},
    sp.erf: {-1: -1, 1: 1},
    sp.erfc: {-1: 2, 1: 0},
    sp.sech: {-1: 0, 1: 0},
}


@lru_cache(maxsize=MOST_PARTS_KEPT)
def safe(node: sp.Basic) -> sp.Basic:
    """The formula without removable poles, and without parts that overflow although the whole does not."""
    if _is_leaf(node):
        return node
    if node.is_Add or node.is_Mul:
        return without_removable_pole(node, _scaled)
    return _scaled(node)


def safe_to_differentiate(formula: sp.Expr) -> sp.Expr:
    """Like `safe`, for a formula whose graph is going to be differentiated."""
    return _with_flat_tails(safe(formula))


def _scaled(node: sp.Basic) -> sp.Basic:
    node = regrouped(node)
    return without_overflow(node, safe) if may_overflow(node) else _by_parts(node, safe)


@lru_cache(maxsize=MOST_PARTS_KEPT)
def _with_flat_tails(node: sp.Basic) -> sp.Basic:
    """Where a function of a huge argument is constant, select that constant. Or its slope would be 0 times infinity."""
    if _is_leaf(node):
        return node
    result = _by_parts(node, _with_flat_tails)
    if node.func in _LIMITS and grows(node.args[0]):
        argument = result.args[0]
        for side, limit in _LIMITS[node.func].items():
            beyond = sp.Gt if side > 0 else sp.Lt
            result = Select(beyond(argument, side * FLAT_BEYOND, evaluate=False), limit, result)
    return result


def _is_leaf(node: sp.Basic) -> bool:
    return not node.args or (isinstance(node, sp.Expr) and node.is_number)


def _by_parts(node: sp.Basic, rewrite: Rewrite) -> sp.Basic:
    """Rewrite the arguments, and keep SymPy from rearranging the result."""
    parts = tuple(map(rewrite, node.args))
    if parts == node.args:
        return node
    if isinstance(node, sp.Expr) or node.is_Relational:
        return node.func(*parts, evaluate=False)
    return node.func(*parts)
