"""alpha of the Dirac solution in float64, at many times at once.

alpha(t) = ∫ exp((t − s)/eps) F'(s) ds + jumps has no cancellation at any eps. The time axis is cut into panels on which
F' is a polynomial to round-off. One sweep from the right gives alpha at their edges, and then each time needs only the
integral to the end of its own panel, for which a fixed rule is exact.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev, laguerre, legendre

from numeric.backend.arrays import Array
from numeric.backend.lambdify import evaluate
from numeric.prescribed.reference.convergence import require_convergence
from numeric.prescribed.reference.features import landmarks
from numeric.problem.breaks import derivative, find_breaks, jump
from symbolic.errors import InputError
from symbolic.formulas.pieces import hold_pieces, when
from symbolic.symbols import t

Slope = Callable[[Array, Array], Array]  # F' at some times, on the pieces that hold at some others

PANEL_DEGREE = 13  # of the polynomial that the slope must be on a panel; it trades panels against nodes
TAIL_TOLERANCE = 3e-14  # of the slope's peak, in the next two Chebyshev coefficients: a little over their round-off
WEIGHT_REACH = 42  # in eps: exp(−42) is below round-off
MAX_WEIGHT_REACH = 700  # in eps: a little further, the weight underflows
REACH_INCREMENT = 8  # in eps: by so much the reach is extended, for a force that grows
NEGLIGIBLE = 1e-17  # of the slope's peak: below its round-off
MAX_SWEEP_PANELS = 500_000  # to bound the time and the memory
TIMES_AT_ONCE = 2**13  # to bound the memory for their nodes
FIRST_PANELS = 256  # across the times, before any is halved
FIRST_LATER_PANELS = 8  # beyond the last time

_LAGUERRE = laguerre.laggauss(PANEL_DEGREE // 2 + 1)  # exact for the polynomial, where the panel outlasts the weight
# For a shorter panel the rule must integrate the weight too. Each is for lengths in a range, in eps.
_LEGENDRE = [((0, 3), legendre.leggauss(12)), ((3, WEIGHT_REACH), legendre.leggauss(32))]


def formula_alpha(force: sp.Expr, eps: sp.Expr, times: Array) -> tuple[Array, float]:
    """alpha at ascending `times` for a force in t alone, and an estimate of its error relative to its peak."""
    if eps == 0:
        return np.zeros(len(times)), 0.0
    first = float(times[0])
    latest = float(times[-1])
    require_convergence(force, eps, first)
    rounded_eps = float(eps)
    held = hold_pieces(force)
    slope = partial(_formula_slope, held)
    end = _end_of_integral(slope, rounded_eps, times)

    breaks = find_breaks(held, first, end)
    break_times = [point.time for point in breaks]
    features = landmarks(force, first, latest, 16, rounded_eps)
    first_edges = [
        np.linspace(first, latest, FIRST_PANELS + 1),
        np.linspace(latest, end, FIRST_LATER_PANELS + 1),
        np.array(break_times),
        np.array([mark for mark in features.times if first < mark < end]),
    ]
    edges, misfit = _refine_panels(slope, rounded_eps, np.unique(np.concatenate(first_edges)), latest)

    jumps = np.zeros(len(edges))
    np.add.at(jumps, np.searchsorted(edges, break_times), [jump(held, point) for point in breaks])
    alpha = sweep(slope, rounded_eps, edges, jumps, 0.0, times)
    _correct_on_jumps(alpha, held, edges, jumps, times)
    if not np.isfinite(alpha).all():
        raise InputError(f"The Dirac solution is not finite at t = {times[~np.isfinite(alpha)][-1]:.6g}.")
    return alpha, max(misfit, features.sampling_error)


def sweep(slope: Slope, eps: float, edges: Array, jumps: Array, last: float, times: Array) -> Array:
    """alpha just after each of `times`, given the jumps of F at the edges and alpha just before the last edge."""
    middles = (edges[:-1] + edges[1:]) / 2
    from_panels = _to_panel_end(slope, eps, edges[:-1], edges[1:], middles) + jumps[:-1]
    decays = np.exp(-np.diff(edges) / eps)
    backwards = [last]
    for from_panel, decay in zip(from_panels[::-1].tolist(), decays[::-1].tolist(), strict=True):
        backwards.append(from_panel + decay * backwards[-1])
    before_edges = np.array(backwards[::-1])
    next_edge = np.minimum(np.searchsorted(edges, times, side="right"), len(edges) - 1)
    ends = edges[next_edge]
    from_later_panels: Array = np.exp((times - ends) / eps) * before_edges[next_edge]
    return _to_panel_end(slope, eps, times, ends, middles[next_edge - 1]) + from_later_panels


def _to_panel_end(slope: Slope, eps: float, times: Array, ends: Array, pieces: Array) -> Array:
    """The weighted integral of the slope, from each time to the end of its panel."""
    parts = [slice(first, first + TIMES_AT_ONCE) for first in range(0, len(times), TIMES_AT_ONCE)]
    integrals = np.zeros(len(times))
    for part in parts:
        lengths = (ends[part] - times[part]) / eps
        integrals[part] = _gauss_quadrature(slope, eps, times[part, None], lengths, pieces[part, None])
    return eps * integrals


def _gauss_quadrature(slope: Slope, eps: float, starts: Array, lengths: Array, pieces: Array) -> Array:
    """∫ exp(−u) F'(start + eps u) du from 0 to each length. `starts` and `pieces` are columns."""
    integrals = np.zeros(len(lengths))
    is_long = lengths > WEIGHT_REACH
    if is_long.any():
        nodes, weights = _LAGUERRE
        integrals[is_long] = slope(starts[is_long] + eps * nodes, pieces[is_long]) @ weights
    for (shortest, longest), (nodes, weights) in _LEGENDRE:
        chosen = (lengths > shortest) & (lengths <= longest)
        if chosen.any():
            u = lengths[chosen, None] * (nodes + 1) / 2
            values = slope(starts[chosen] + eps * u, pieces[chosen]) * np.exp(-u)
            integrals[chosen] = values @ weights * lengths[chosen] / 2
    return integrals


def _formula_slope(held: sp.Expr, times: Array, pieces: Array) -> Array:
    slope = derivative(held, 1)
    values = evaluate((t, when), slope, times, pieces)
    is_undefined = np.isnan(values)
    if is_undefined.any():  # a node can round to the end of its piece, where the slope of exp(−1/t) is 0/0
        just_inside = evaluate((t, when), slope, np.nextafter(times, pieces), pieces)
        return np.where(is_undefined, just_inside, values)
    return values


def _end_of_integral(slope: Slope, eps: float, times: Array) -> float:
    """A time after the last of `times`, by which the weighted slope has died away."""
    first = float(times[0])
    latest = float(times[-1])

    def weighted_peak(reach: float) -> float:
        u = np.linspace(reach - REACH_INCREMENT, reach, 4 * REACH_INCREMENT + 1)
        later = latest + eps * u
        return float(np.max(np.abs(slope(later, later)) * np.exp(-u)))

    peak = max(weighted_peak(REACH_INCREMENT), float(np.nanmax(np.abs(slope(times, times)), initial=0)))
    reach = float(WEIGHT_REACH)
    while (remaining := weighted_peak(reach)) > NEGLIGIBLE * peak:
        peak = max(peak, remaining)
        reach += REACH_INCREMENT
        if reach > MAX_WEIGHT_REACH:
            raise InputError(
                "The force grows so nearly as fast as exp(t/eps) that float64 cannot sum its Dirac integral."
            )
    # The last panels have a length even where eps is below the spacing of floats.
    shortest = 16 * FIRST_LATER_PANELS * float(np.spacing(max(abs(first), abs(latest))))
    return latest + max(reach * eps, shortest)


def _refine_panels(slope: Slope, eps: float, edges: Array, latest: float) -> tuple[Array, float]:
    """Halve panels until the slope is a polynomial on each. Return the edges, and the largest relative misfit left.

    Panels after the time `latest` count with Dirac's weight.
    """
    nodes = chebyshev.chebpts1(PANEL_DEGREE + 3)
    to_tail = np.linalg.inv(chebyshev.chebvander(nodes, PANEL_DEGREE + 2))[-2:].T  # from values to two coefficients
    extent = latest - edges[0] + eps
    low = edges[:-1]
    high = edges[1:]
    all_edges = [edges]
    peak = misfit = 0.0
    parents_error = np.full(len(low), np.inf)
    while len(low):
        middle = (low + high) / 2
        values = slope(middle[:, None] + (high - middle)[:, None] * nodes, middle[:, None])
        _require_finite_slope(values, middle)
        weight = np.exp(np.minimum(latest - low, 0) / eps)
        peak = max(peak, float(np.max(np.abs(values).max(axis=1) * weight)))
        error = np.abs(values @ to_tail).max(axis=1) * weight
        # A small error that halving no longer reduces is the round-off of the formula or of t.
        possible_noise = peak * np.clip(np.spacing(np.abs(middle)) / (high - low), 1e-9, 1e-3)
        is_noise = (error < possible_noise) & (error > parents_error / 8)
        is_finest = high - low < 64 * np.spacing(np.maximum(np.abs(middle), extent))  # its nodes would merge
        has_room = sum(map(len, all_edges)) <= MAX_SWEEP_PANELS
        split = (error > TAIL_TOLERANCE * peak) & ~is_noise & ~is_finest & has_room
        misfit = max(misfit, float(np.max(error[~split], initial=0)))
        all_edges.append(middle[split])
        low = np.concatenate([low[split], middle[split]])
        high = np.concatenate([middle[split], high[split]])
        parents_error = np.tile(error[split], 2)
    return np.unique(np.concatenate(all_edges)), misfit / peak if peak else 0.0


def _require_finite_slope(values: Array, middles: Array) -> None:
    is_finite = np.isfinite(values).all(axis=1)
    if not is_finite.all():
        raise InputError(
            f"The Dirac solution needs the slope of the force near t = {middles[~is_finite].min():.6g}, "
            "where it is not a finite real number."
        )


def _correct_on_jumps(alpha: Array, held: sp.Expr, edges: Array, jumps: Array, times: Array) -> None:
    """On a jump, or within round-off of it, F may have either value, or one between. A = F + alpha has only one.

    So alpha gets the difference between the F that the sweep assumed and the F that the formula gives.
    """
    for edge, size in zip(edges[jumps != 0], jumps[jumps != 0], strict=True):
        round_off = 16 * np.spacing(abs(edge))
        near = slice(*np.searchsorted(times, [edge - round_off, edge + round_off]))
        next_edge = np.searchsorted(edges, times[near], side="right")
        middle = (edges[next_edge - 1] + edges[next_edge]) / 2
        assumed = evaluate((t, when), held, np.nextafter(times[near], middle), middle)
        difference = assumed - evaluate((t, when), held, times[near], times[near])
        is_same_piece = np.abs(difference) < 1e-6 * abs(size)  # and the difference is then round-off
        alpha[near] += np.where(is_same_piece, 0, difference)
