"""alpha = eps ∫ exp(−u) F'(t + eps u) du + a term for each later jump, by adaptive quadrature in mpmath."""

import heapq
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import mpmath
import sympy as sp

from numeric.backend.lambdify import to_mpf, to_mpmath
from numeric.prescribed.reference.features import landmarks
from numeric.problem.breaks import derivative, find_breaks, jump, nudge, one_sided, precise_jump
from symbolic.errors import InputError
from symbolic.formulas.pieces import hold_pieces, when
from symbolic.symbols import t

# These are empirical. They trade the time of a reference against the forces for which one is found.
MAX_QUADRATURE_PANELS = 600  # beside those at the marks
SINGULAR_DEPTH = 8  # a panel that has been halved so often is taken to have a singularity at an end
BOUND_SAMPLES = 6  # across a panel, from which its integral is bounded before it is summed
BOUND_SAFETY = 1000  # the bound, over what those samples suggest
SEARCHED_EPS_PER_DIGIT = 20  # how far ahead breaks are searched for, if algebra does not give them
SLIVER = 1e-4  # of a panel; a whole wave in so short a part makes more waves in the panel than can be summed
SLIVER_SAMPLES = 12

SMALLEST_RELATIVE_EPS = 1e-9  # of the time: with a smaller eps, float64 tells too few times apart within it

Integrand = Callable[[mpmath.mpf, mpmath.mpf], mpmath.mpf]  # at u, on the piece that holds at another u


class _Panel(NamedTuple):
    """The first field is the error with a minus sign, so that a heap has the worst panel first."""

    minus_error: mpmath.mpf
    low: mpmath.mpf
    high: mpmath.mpf
    depth: int  # how often it has been halved
    integral: mpmath.mpf | None  # None until it is summed; the error is then a bound on all of it


def integrate(force: sp.Expr, eps: sp.Expr, time: sp.Expr) -> mpmath.mpf:
    """alpha at mpmath's precision, relative to the integral of the integrand's modulus."""
    digits = mpmath.mp.dps
    features = landmarks(force, float(time), float(time), digits, float(eps))
    if features.sampling_error or float(eps) < SMALLEST_RELATIVE_EPS * abs(time):
        # Move the origin to `time`, from where float64 can tell far more times apart.
        force = force.xreplace({t: t + time})
        time = sp.S.Zero
        features = landmarks(force, 0.0, 0.0, digits, float(eps))
    slope = to_mpmath((t, when), derivative(hold_pieces(force), 1))
    # t + eps u must keep every digit of u.
    with mpmath.extradps(digits + int(mpmath.log10(1 + (abs(to_mpf(time)) + 1) / to_mpf(eps)))):
        start = to_mpf(time)
        scale = to_mpf(eps)

        def integrand(u: mpmath.mpf, inside: mpmath.mpf) -> mpmath.mpf:
            return scale * mpmath.exp(-u) * slope(start + scale * u, start + scale * inside)

        from_jumps, breaks = _later_breaks(force, time, scale, digits)
        marks = breaks + [(mark - start) / scale for mark in features.times]
        ahead = sorted(mark for mark in marks if mark > 0)
        return from_jumps + _adaptive_quadrature(integrand, [mpmath.mpf(0), *ahead], abs(from_jumps), digits)


def _later_breaks(force: sp.Expr, time: sp.Expr, eps: mpmath.mpf, digits: int) -> tuple[mpmath.mpf, list[mpmath.mpf]]:
    """What the jumps from `time` on add to alpha, and the u of each break after it."""
    held = hold_pieces(force)
    start = to_mpf(time)
    searched_until = float(start + SEARCHED_EPS_PER_DIGIT * digits * eps)
    from_jumps = mpmath.mpf(0)
    places = []
    for point in find_breaks(held, float(start), searched_until, and_later=True):
        distance = point.precise() - start
        if distance > nudge(start):
            places.append(distance / eps)
            if jump(held, point):
                from_jumps += mpmath.exp(-places[-1]) * precise_jump(held, point)
        elif distance >= -nudge(start) and jump(held, point):  # only the part from the force's own value there is ahead
            from_jumps += one_sided(to_mpmath((t, when), held), start, 1) - to_mpf(force.subs(t, time))
    return from_jumps, places


def _adaptive_quadrature(
    integrand: Integrand, marks: list[mpmath.mpf], other_terms: mpmath.mpf, digits: int
) -> mpmath.mpf:
    """The integral from 0 to ∞, by always improving the panel with the largest error.

    A panel starts as a bound alone, so most are never summed. `other_terms` is the size of what the result is added to.
    """
    tolerance = mpmath.mpf(10) ** (3 - digits)
    panels = _first_panels(integrand, marks, tolerance, digits)
    heapq.heapify(panels)
    for _ in range(2 * MAX_QUADRATURE_PANELS + 3 * len(marks)):
        integrals = [panel.integral for panel in panels if panel.integral is not None]
        allowed = tolerance * (other_terms + mpmath.fsum(integrals, absolute=True))
        if -panels[0].minus_error <= allowed:
            total = mpmath.fsum(integrals)
            if mpmath.isfinite(total) and not mpmath.im(total):
                return mpmath.re(total)
            break
        worst = heapq.heappop(panels)
        if worst.integral is None:
            heapq.heappush(panels, _summed(integrand, worst, digits))
        elif _oscillates_too_fast(integrand, worst, allowed):
            break
        else:
            middle = (worst.low + worst.high) / 2
            heapq.heappush(panels, _bounded(integrand, worst.low, middle, worst.depth + 1))
            heapq.heappush(panels, _bounded(integrand, middle, worst.high, worst.depth + 1))
    raise InputError(
        f"Quadrature of the Dirac integral does not converge within its limit of {MAX_QUADRATURE_PANELS} panels: the "
        "force is singular, or changes or oscillates too fast for this eps."
    )


def _oscillates_too_fast(integrand: Integrand, panel: _Panel, allowed: mpmath.mpf) -> bool:
    """Whether the integrand turns more often than all the panels could follow, and by more than the error `allowed`."""
    length = panel.high - panel.low
    middle = (panel.low + panel.high) / 2
    # Square roots are spaced unevenly, so that no wave keeps in step with the samples.
    places = [middle + SLIVER * length * mpmath.sqrt(mpmath.mpf(k) / SLIVER_SAMPLES) for k in range(SLIVER_SAMPLES)]
    rises = [mpmath.re(after - before) for before, after in pairwise(integrand(u, middle) for u in places)]
    is_rising = [rise > 0 for rise in rises if abs(rise) * length > allowed]
    turns = [before != after for before, after in pairwise(is_rising)].count(True)
    return turns > 2


def _first_panels(integrand: Integrand, marks: list[mpmath.mpf], tolerance: mpmath.mpf, digits: int) -> list[_Panel]:
    """After each mark the panels grow threefold, as the weight falls. More follow for as long as the force grows."""
    offsets = [0, *(8 * 3**power for power in range(12) if 3**power < 2 * digits)]
    edges = []
    for mark, next_mark in pairwise([*marks, mpmath.inf]):
        edges += [mark + offset for offset in offsets if mark + offset < next_mark]
    panels = [_bounded(integrand, low, high, 0) for low, high in pairwise(edges)]
    largest = max(-panel.minus_error for panel in panels)
    while -panels[-1].minus_error > tolerance**2 * largest and len(panels) < MAX_QUADRATURE_PANELS + len(marks):
        panels.append(_bounded(integrand, panels[-1].high, 2 * panels[-1].high, 0))
        largest = max(largest, -panels[-1].minus_error)
    return panels


def _bounded(integrand: Integrand, low: mpmath.mpf, high: mpmath.mpf, depth: int) -> _Panel:
    length = high - low
    samples = [low + length * (k + 0.5) / BOUND_SAMPLES for k in range(BOUND_SAMPLES)]
    samples.append(low + min(1, length / 64))  # near the start, where the weight is largest
    bound = BOUND_SAFETY * length * max(abs(integrand(u, (low + high) / 2)) for u in samples)
    return _Panel(-bound, low, high, depth, None)


def _summed(integrand: Integrand, panel: _Panel, digits: int) -> _Panel:
    """mpmath's tolerance is absolute, so the integrand is scaled to about 1."""
    low = panel.low
    high = panel.high
    size = -panel.minus_error / BOUND_SAFETY
    precision = mpmath.mp.prec

    def scaled(x: mpmath.mpf) -> mpmath.mpf:
        with mpmath.workprec(precision + 60):  # whatever `quad` has set, with bits to spare
            return integrand(low + (high - low) * x, (low + high) / 2) * (high - low) / size

    rule = "gauss-legendre"
    degree = int(mpmath.log(digits, 2))
    if panel.depth >= SINGULAR_DEPTH:
        # Tanh-sinh copes with a root at the end of a piece, but then gets only half the digits that it works with.
        rule = "tanh-sinh"
        degree += 2
        digits *= 2
    with mpmath.workdps(digits):
        integral, error = mpmath.quad(scaled, [0, 1], method=rule, maxdegree=degree, error=True)
    return panel._replace(minus_error=-error * max(size, abs(integral) * size), integral=integral * size)
