"""The symbols of a formula, found once for each of its parts."""

from functools import lru_cache

import sympy as sp

MOST_PARTS_KEPT = 2**17  # by each cache that has an entry for every part of the equations


@lru_cache(maxsize=MOST_PARTS_KEPT)
def symbols_in(node: sp.Basic) -> frozenset[sp.Symbol]:
    """SymPy's `free_symbols` walks the whole tree at each call, so that set-up would grow faster than the text."""
    if node.is_Symbol or hasattr(node, "bound_symbols"):
        return frozenset(node.free_symbols)
    return frozenset().union(*map(symbols_in, node.args))
