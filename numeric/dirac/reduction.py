"""Reduction of order in mpmath, measured against the Dirac solution."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any

import mpmath
import sympy as sp

from numeric.dirac.reference import dirac_alpha
from numeric.lambdify import to_mpf, to_mpmath
from symbolic import symbols
from symbolic.formulas.pieces import hold_pieces, when
from symbolic.symbols import t


@lru_cache(maxsize=4096)
def reduced_alphas(force: sp.Expr, eps: sp.Expr, time: sp.Expr, order: int, digits: int) -> list[Any]:
    """alpha = Σ eps^k F^(k) cut off at each order from 0 to `order`.

    The derivatives are finite differences at a precision that makes them exact; formulas for them grow too fast.
    """
    function = to_mpmath((t, when), hold_pieces(force.xreplace({symbols.eps: eps})))
    with mpmath.workdps(digits + 10):
        moment, scale = to_mpf(time), to_mpf(eps)
        derivatives = list(mpmath.diffs(lambda x: function(x, moment), moment, order))
        terms = (scale**count * value for count, value in enumerate(derivatives) if count)
        return list(accumulate(terms, initial=mpmath.mpf(0)))


def reduction_errors(force: sp.Expr, eps: sp.Expr, times: Sequence[sp.Expr], order: int, digits: int) -> list[Any]:
    """For each order from 0 to `order`, the largest error over `times`."""
    with mpmath.workdps(digits):
        exact = [dirac_alpha(force, eps, time, digits) for time in times]
        sums = [reduced_alphas(force, eps, time, order, digits) for time in times]
        return [
            max(abs(row[count] - value) for row, value in zip(sums, exact, strict=True)) for count in range(order + 1)
        ]
