"""Consistent initial values for implicit equations: the root of the equations at eps = 0 that a run is to follow."""

import numpy as np
import sympy as sp

from numeric.backend.arrays import Array
from numeric.problem.initial import InitialFormula
from numeric.problem.layout import gathered
from numeric.problem.problem import Problem
from symbolic.errors import InputError
from symbolic.formulas.values import exact

NEWTON_STEPS = 200  # from far away, each may do no more than halve the distance
CONVERGED = 1e-13  # the last step over the root; only a simple root is reached so closely
DISTINCT = 1e-7  # roots that differ by less, relatively, are one
SHOWN = 4  # roots, in a message

# Without a guess, the search starts from random points. Most have sizes near 1, and the rest lie far from it.
STARTS = 400
FIELD_STARTS = 20
NEAR_SHARE = 0.75
NEAR_DECADES = 2
FAR_DECADES = 25

CLOSE_TO_GUESS = 0.1  # a root that is relatively so close to the guess is taken without a look at others
AROUND_GUESS = np.linspace(-1, 1, 20)  # of the way from a guess to the root that it led to


def consistent_states(problem: Problem, time: float, when: float) -> Array:
    """The problem's initial states, with the axes (member, slot), each on its root."""
    states = problem.initial_states()
    for state in states:
        choose_root(problem, state, time, when, is_guessed=problem.has_guess)
    return states


def exact_start(problem: Problem, time: float, when: float) -> tuple[list[sp.Expr], Array]:
    """Of an ordinary system, for work in mpmath: the physical state exactly, and in float64 the root to follow."""
    (state,) = consistent_states(problem, time, when)
    physical = []
    for symbol in problem.system.state:
        given = problem.initial[symbol]
        value = given.formula if isinstance(given, InitialFormula) else problem.initial_values[symbol].item()
        physical.append(problem.sign_of(symbol) * exact(value, f"The initial value of {symbol}"))
    return physical, gathered(state, problem.layout.base).ravel()


def choose_root(problem: Problem, state: Array, time: float, when: float, *, is_guessed: bool) -> None:
    """Put A at eps = 0 into the state. Unless the A that it holds is a guess, there must be only one root."""
    if problem.formulation.parts.is_explicit or problem.system.is_constrained:
        return
    layout = problem.layout
    with np.errstate(all="ignore"):
        if is_guessed:
            roots = _nearest(problem, layout.at_time(layout.with_highest_as_base(state), time, when))
        else:
            roots = _newton(problem, _random_starts(problem, state, time, when))
    root = _only_root(problem, _distinct(roots), is_guessed)
    for base, highest, values in zip(layout.base, layout.highest, root.reshape(-1, layout.points), strict=True):
        state[base] = state[highest] = values


def _random_starts(problem: Problem, state: Array, time: float, when: float) -> Array:
    lanes = STARTS if problem.grid.points == 1 else FIELD_STARTS
    states = problem.layout.at_time(state, time, when, lanes)
    random = np.random.default_rng(0)
    for base in problem.layout.base:
        decades = np.where(random.random(lanes) < NEAR_SHARE, NEAR_DECADES, FAR_DECADES)
        exponents = decades * random.uniform(-1, 1, lanes)
        states[base] = random.choice([-1, 1], lanes) * 10**exponents
    return states


def _bases(problem: Problem, states: Array) -> Array:
    """With the axes (unknown and point, lane)."""
    return np.concatenate([states[base] for base in problem.layout.base])


def _newton(problem: Problem, states: Array) -> Array:
    """Iterate in every lane. Gives A, for all unknowns and points, for each lane that reached a simple root."""
    iterate = _bases(problem, states)
    for _ in range(NEWTON_STEPS):
        previous = iterate
        problem.fill_base(states)
        iterate = _bases(problem, states)
        step = np.abs(iterate - previous).max(axis=0)
        has_converged = step <= CONVERGED * np.abs(iterate).max(axis=0)
        if (has_converged | ~np.isfinite(step)).all():
            break
    is_root = has_converged & np.isfinite(iterate).all(axis=0)
    # Far up an exponential, a step of one e-fold is lost against A, as if it had converged. The slope overflows there.
    determinants = problem.tabulate((problem.formulation.parts.determinant,), states)
    is_sound = is_root & np.isfinite(determinants).all(axis=(0, 1))
    return np.asarray(iterate.T[is_sound if is_sound.any() else is_root])


def _nearest(problem: Problem, states: Array) -> Array:
    """The root nearest to the guess, or none. Newton's method may leap over it, so it also starts from all around."""
    guess = _bases(problem, states)[:, 0]
    around = np.repeat(states, len(AROUND_GUESS), axis=1)
    roots = _newton(problem, states)
    if len(roots) and not np.allclose(roots[0], guess, rtol=CLOSE_TO_GUESS, atol=0):
        leaps = (roots[0] - guess).reshape(-1, problem.grid.points)
        for base, leap in zip(problem.layout.base, leaps, strict=True):
            around[base] += leap[:, None] * AROUND_GUESS
        roots = np.vstack([roots, _newton(problem, around)])
    distances = np.abs(roots - guess).max(axis=1)
    is_nearest = distances <= distances.min(initial=np.inf) * (1 + 1e-6)  # in a tie, the first one counts
    return np.asarray(roots[is_nearest][:1])


def _distinct(roots: Array) -> list[Array]:
    """The smallest first, and only one more than a message shows."""
    distinct: list[Array] = []
    for root in sorted(roots, key=lambda root: float(np.abs(root).max())):
        tolerance = DISTINCT * np.abs(root).max()
        if len(distinct) <= SHOWN and not any(np.allclose(root, other, DISTINCT, tolerance) for other in distinct):
            distinct.append(root)
    return distinct


def _only_root(problem: Problem, roots: list[Array], is_guessed: bool) -> Array:
    if len(roots) == 1:
        return roots[0]
    names = [symbol.name for symbol in problem.system.highest]
    advice = f'with a guess, such as --guess "{names[0]}=1" (in Python, guess={{...}})'
    if not roots:
        ending = " from the guess." if is_guessed else f". If there is one, point to it {advice}."
        raise InputError(
            f"At eps = 0 and the initial state, no simple real root for {', '.join(names)} was found{ending}"
        )
    shown = [", ".join(f"{value:.6g}" for value in root[:: problem.grid.points]) for root in roots[:SHOWN]]
    if len(names) > 1:
        shown = [f"({values})" for values in shown]
    if len(roots) > SHOWN:
        shown.append("more")
    raise InputError(
        f"At eps = 0 the equations have several roots for {', '.join(names)}: {' or '.join(shown)}. Pick one {advice}."
    )
