"""The pulses and fronts of a formula. Sampling alone would step over a narrow one."""

from functools import lru_cache

import numpy as np
import sympy as sp

from numeric.breaks import MAX_BREAKS, derivative, sign_changes
from numeric.lambdify import evaluate
from symbolic.formulas.pieces import exact_zeros, hold_pieces, when
from symbolic.symbols import t

REACH = 64  # widths, beyond which a feature is gone or smooth
NARROW = 1 / 20  # of the distance to the next feature; wider ones merge into a wave, which sampling sees

Feature = tuple[float, float]  # centre and width

_WITHOUT_A_CENTRE = (sp.sin, sp.cos, sp.log, sp.Abs, sp.sign, sp.Heaviside, sp.floor, sp.Piecewise)


@lru_cache(maxsize=256)
def features(force: sp.Expr, low: float, high: float) -> list[Feature]:
    """Those that reach the stretch from `low` to `high`, and the later ones that algebra gives.

    A centre is a zero or a turning point of a function's argument, or a turning point of the base of a denominator or
    of a high power. Within the width, that argument changes by 1, and that power by its own size.
    """
    found: set[Feature] = set()
    arguments = {call.args[-1] for call in force.atoms(sp.Function) if call.func not in _WITHOUT_A_CENTRE}
    for power in force.atoms(sp.Pow):
        if power.exp.has(t):
            arguments.add(power.exp * sp.log(power.base))
        elif power.base.has(t) and not 0 < power.exp <= REACH:
            found |= _around(_slope(power.base), power.exp * sp.log(power.base), low, high)
    for argument in arguments:
        if argument.has(t):
            found |= _around(argument, argument, low, high) | _around(_slope(argument), argument, low, high)
    return sorted((centre, width) for centre, width in found if centre + REACH * width >= low)


def _slope(expression: sp.Expr) -> sp.Expr:
    return derivative(hold_pieces(expression), 1).xreplace({when: t})


def _around(marker: sp.Expr, argument: sp.Expr, low: float, high: float) -> set[Feature]:
    """A feature at each zero of `marker`, with its width from the first derivatives of `argument`."""
    zeros = exact_zeros(marker)
    centres = np.array(sign_changes(marker, low, high) if zeros is None else [float(zero) for zero in zeros])
    if not 0 < len(centres) <= MAX_BREAKS:
        return set()
    held = hold_pieces(argument)
    degree = poly.degree() if zeros is not None and (poly := argument.as_poly(t)) is not None else 2
    rates = [
        np.abs(evaluate((t, when), derivative(held, count) / sp.factorial(count), centres, centres)) ** (1 / count)
        for count in range(1, degree + 1)
    ]
    with np.errstate(all="ignore"):
        widths = 1 / np.max(rates, axis=0)
    kept = (widths > 0) & (widths < np.inf)
    if zeros is None:  # a scan also stops at poles, where the width is lost in the round-off of the centre
        gaps = np.diff(centres, prepend=-np.inf, append=np.inf)
        kept &= (widths > 64 * np.spacing(np.abs(centres))) & (widths < NARROW * np.maximum(gaps[1:], gaps[:-1]))
    return set(zip(centres[kept].tolist(), widths[kept].tolist(), strict=True))


def landmarks(force: sp.Expr, low: float, high: float) -> list[float]:
    """Times around each feature, at which quadrature cuts its panels."""
    offsets = (0, 1, -1, 4, -4, 16, -16, REACH, -REACH)
    return sorted({centre + k * width for centre, width in features(force, low, high) for k in offsets})
