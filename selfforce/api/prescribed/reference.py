"""`reference` for a force, and `best_order`: numbers in mpmath."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import mpmath
import numpy as np
import sympy as sp

from numeric.backend.arrays import Progress
from numeric.prescribed.precise import scheme_alpha
from numeric.prescribed.reference.reduction import reduction_errors
from numeric.prescribed.reference.reference import METHODS, dirac_alpha
from selfforce.api.arguments import fraction, listed, multistep_scheme, positive
from selfforce.progress import interruption
from selfforce.results.base import Notes
from selfforce.types import Count, ForceFormula, Number, Numbers, Parameters, SchemeLike
from selfforce.units.carriers import gated
from symbolic.errors import InputError
from symbolic.forces.force import Force, default_span, is_formula, read_force
from symbolic.formulas.values import exact, whole_number
from symbolic.turns import in_turn

MAX_DIGITS = 100_000  # more are refused, for the time that they would take
MAX_REDUCTION_ORDER = 400  # likewise
DEFAULT_TIMES = 41  # across the span of one of the paper's forces
FIRST_DIGITS = 20  # at which the errors of reduction of order are first sought
UNSURE_DIGITS = 8  # the last of the working digits, in which such an error is taken for zero
TIED = 1e-9  # errors that differ by less than this share are equal, and the lower order wins

Answer = TypeVar("Answer")


def _formula(force: object, params: Parameters | None) -> Force:
    if not is_formula(force):
        raise InputError("A reference needs the force as a formula; a function or an array has only float64 digits.")
    return read_force(force, params)


def force_reference(
    force: object,
    eps: Number,
    t: Any,
    digits: Count,
    params: Parameters | None,
    method: str,
    dt: Number | None,
    scheme: SchemeLike | None,
    gamma: Number | None,
    progress: Progress,
) -> Any:
    """alpha of the Dirac solution, or with `dt` of the scheme. Several times or components give nested lists."""
    components = _formula(force, params).components
    digits = whole_number(digits, "digits", 1, MAX_DIGITS)
    exact_eps = exact(eps, "eps")
    if exact_eps < 0:
        raise InputError(f"eps must be zero or positive, not {float(exact_eps):g}.")
    if method not in METHODS:
        raise InputError(f"The method must be one of {', '.join(METHODS)}.")
    if dt is not None:
        positive(dt, "dt")
    elif scheme is not None or gamma is not None:
        raise InputError("A scheme needs a step: give dt too.")

    def alpha(component: sp.Expr, time: Number) -> mpmath.mpf:
        if dt is None:
            return dirac_alpha(component, exact_eps, exact(time, "t"), digits, method)
        return scheme_alpha(
            component,
            multistep_scheme(scheme or "two-point", gamma),
            _rational(eps, "eps", digits),
            _rational(dt, "dt", digits),
            _rational(time, "t", digits),
            digits,
        )

    times = listed(t)
    for time in times:
        if math.isinf(exact(time, "t")):  # the features of the force are sought in float64
            raise InputError(f"t = {exact(time, 't').evalf(3)} is beyond the limit of 1.8e308. Shift the origin of t.")

    def answer(time: Number) -> mpmath.mpf | list[mpmath.mpf]:
        row = [alpha(component, time) for component in components]
        return row if len(components) > 1 else row[0]

    answers = _at_each(times, answer, progress)
    return answers if np.ndim(t) else answers[0]


def _at_each(times: list[Number], answer: Callable[[Number], Answer], progress: Progress) -> list[Answer]:
    """After Ctrl-C, the interruption holds the answers so far."""
    answers: list[Answer] = []
    try:
        for time in times:
            progress(len(answers) / len(times))
            answers.append(answer(time))
    except KeyboardInterrupt:
        if not answers:
            raise
        raise interruption(answers, f"the answers for the first {len(answers):,} of the times") from None
    progress(1.0)
    return answers


def _rational(value: Number, what: str, digits: int) -> Fraction:
    """The number itself, or for one such as pi, a fraction that is right to far more than `digits` digits."""
    number = exact(value, what)
    if not number.is_Rational:
        number = sp.Rational(number.evalf(3 * digits + 50))
    return Fraction(number.p, number.q)


class BestOrder(NamedTuple):
    order: int
    error: mpmath.mpf  # the largest error in alpha at that order
    errors: list[mpmath.mpf]  # the same for each order from 0


@in_turn
@gated()
def best_order(
    force: ForceFormula,
    *,
    eps: Number,
    t: Numbers | None = None,
    max_order: Count = 60,
    params: Parameters | None = None,
) -> BestOrder:
    """The order at which reduction of order comes closest to the Dirac solution, over the times `t`.

    For the paper's forces `t` defaults to 41 times across the span. A warning says when the error is still falling
    at `max_order`.

    >>> sf.best_order("gaussian", eps=0.2).order
    25
    """
    formula = _formula(force, params)
    max_order = whole_number(max_order, "max_order", 1, MAX_REDUCTION_ORDER)
    if t is None:
        span = default_span(formula)
        if span is None:
            raise InputError("Give the times at which to measure the error (t, or --span on the command line).")
        t = np.linspace(*span, DEFAULT_TIMES)
    exact_eps = sp.Rational(positive(eps, "eps"))
    times = [sp.Rational(fraction(time, "t")) for time in listed(t)]
    if not times:
        raise InputError("Give at least one time.")
    errors = _resolved_errors(formula.single, exact_eps, times, max_order)
    least = min(errors)
    best = next(order for order, error in enumerate(errors) if error <= least * (1 + TIED))
    if best >= max_order - 1:
        Notes().warn(f"The error is still falling at order {max_order}; raise max_order to find where it turns.")
    return BestOrder(best, errors[best], errors)


def _resolved_errors(force: sp.Expr, eps: sp.Expr, times: list[sp.Expr], max_order: int) -> list[mpmath.mpf]:
    """The error at each order, with the digits raised until none is lost in the reference's own, or it must be zero."""
    digits_per_order = max(-float(mpmath.log10(float(eps))), 0.5)  # the errors can fall as fast as eps^order
    most_digits = FIRST_DIGITS + int(max_order * digits_per_order)
    digits = FIRST_DIGITS
    while True:
        errors = reduction_errors(force, eps, times, max_order, digits)
        noise = errors[0] * mpmath.mpf(10) ** (UNSURE_DIGITS - digits)
        errors = [error if error > noise else mpmath.mpf(0) for error in errors]
        if all(errors) or digits == most_digits:
            return errors
        digits = min(3 * digits, most_digits)
