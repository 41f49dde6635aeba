"""Prepare a run: its first states, a grid that a step can carry, and a scheme that fits between floor and ceiling."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from numeric.backend.arrays import MAX_BYTES, MAX_STEPS, WIDTH, Array
from numeric.linear import step_limits
from numeric.linear.linearisation import Linearisation
from numeric.linear.step_limits import Floors, best_stages, fitting_stages
from numeric.problem import compatibility, roots
from numeric.problem.diagnostics import Diagnostic, Kind
from numeric.problem.plan import Plan, Request, Steps
from numeric.problem.problem import Problem
from symbolic.errors import InputError, UnstableStepError

BYTES_PER_NUMBER = 16  # of the rows, which are held twice while they are gathered
TRUNCATED = 1e-6  # of the initial data: a loss to a coarser grid that is reported
MOVED = 1e-5  # of a boundary condition's terms: a miss by the initial data that is reported


class IllPosed(InputError):
    """The boundary conditions do not determine the solution. The diagnostic says why."""

    def __init__(self, diagnostic: Diagnostic) -> None:
        super().__init__("The conditions at the ends do not determine the solution.")
        self.diagnostic = diagnostic


def plan(problem: Problem, request: Request) -> Plan:
    """It is an `InputError` if the run cannot be done."""
    edges = problem.edges(*request.span)
    if problem.system.is_field:
        return _for_field(problem, request, edges)
    initial = roots.consistent_states(problem, edges[0], edges[:2].mean())
    return _with_scheme(problem, request, initial, edges, Steps.EITHER)


def _first_state(problem: Problem, edges: Array) -> tuple[Problem, Array]:
    """Of a field, with A as it is at eps = 0. With a centre, the problem then knows what its constraints need."""
    start = edges[0]
    when = edges[:2].mean()
    (state,) = problem.initial_states()
    is_constrained = problem.system.is_constrained
    if problem.has_centre:
        from numeric.linear import centre

        centre.require_parity_of_equations(problem, start, when)
        if is_constrained:
            with np.errstate(all="ignore"):
                solutions = centre.regular_solutions(problem, problem.layout.at_time(state, start, when))
            problem = replace(problem, regular_solutions=solutions)
    if is_constrained:
        from numeric.implicit.lines.in_space import consistent_state

        return problem, consistent_state(problem, state, start, when)
    roots.choose_root(problem, state, start, when, is_guessed=problem.has_guess)
    return problem, state


def closed_field(problem: Problem, edges: Array) -> tuple[Problem, Array, list[Diagnostic]]:
    """A field with the closure of its ends, its first state as one lane, and what there is to say of those."""
    # Ordinary equations need not wait for these.
    from numeric.linear import well_posedness
    from numeric.linear.closure_choice import with_stable_closure

    problem, state = _first_state(problem, edges)
    miss = compatibility.worst_miss(problem, state, edges)
    with np.errstate(all="ignore"):
        states = problem.started(state, edges[0], edges[:2].mean())
    if fault := well_posedness.fault(problem, states):
        raise IllPosed(fault)
    if not np.isfinite(states).all():
        raise InputError("At the initial state, the equations do not give finite real numbers everywhere.")
    problem, diagnostics = with_stable_closure(problem, states, edges[-1] - edges[0])
    if miss > MOVED:
        diagnostics.append(Diagnostic(Kind.START_MOVED, miss))
    return problem, states, diagnostics


def _for_field(problem: Problem, request: Request, edges: Array) -> Plan:
    from numeric.driver.grid_choice import Waves, choose_grid
    from numeric.linear.closure_choice import with_stable_closure

    start = edges[0]
    when = edges[:2].mean()
    problem, states, diagnostics = closed_field(problem, edges)
    state = states[:, 0].copy()
    waves = Waves(Linearisation(problem, states), request)
    count, request, steps = choose_grid(waves)
    if count < problem.grid.fewest:
        _with_scheme(problem, request, state[None], edges, Steps.COMPILED)  # this says what is wrong with a fixed step
        raise UnstableStepError(f"No step of the {request.method} method fits even the longest waves at this eps.")
    carried = problem.on(problem.grid.resized(count))
    state = problem.moved(state, carried)
    is_coarsened = carried is not problem
    if is_coarsened:
        with np.errstate(all="ignore"):
            carried, of_closure = with_stable_closure(carried, carried.started(state, start, when), request.length)
        diagnostics = of_closure + [each for each in diagnostics if each.kind != Kind.GRID_MODE_GROWS]
    compatibility.project(carried, state, start, when)
    roots.choose_root(carried, state, start, when, is_guessed=True)

    if is_coarsened:
        diagnostics.append(Diagnostic(Kind.GRID_COARSENED))
        if problem.formulation.until is not None or problem.formulation.events:
            diagnostics.append(Diagnostic(Kind.STOP_ON_COARSER_GRID))
    if (loss := waves.loss(carried.grid)) > TRUNCATED:
        diagnostics.append(Diagnostic(Kind.START_TRUNCATED, loss))
    on_carried = _with_scheme(carried, request, state[None], edges, steps)
    return replace(on_carried, output_grid=problem.grid, diagnostics=tuple(diagnostics))


def _with_scheme(problem: Problem, request: Request, initial: Array, edges: Array, steps: Steps) -> Plan:
    def linearised(state: Array) -> Linearisation:
        return Linearisation(problem, problem.started(state, edges[0], edges[:2].mean()))

    def floors_at(state: Array) -> Array:
        if problem.ends:
            from numeric.linear.grid_modes import floors_of

            return floors_of(linearised(state)).steps
        return Floors.of(linearised(state), wavenumber).steps

    wavenumber = problem.grid.wavenumber
    may_be_causal = request.method != "dirac"
    if steps == Steps.EITHER and not _may_be_implicit(problem, request, len(initial), edges):
        steps = Steps.COMPILED
    ceilings = step_limits.ceilings()
    # Without waves, the control of the step finds the ceiling by itself.
    if may_be_causal and wavenumber and steps != Steps.IMPLICIT:
        ceilings = step_limits.ceilings(linearised(initial[0]).fastest_rate(wavenumber))

    stages = request.stages or WIDTH
    if may_be_causal and request.dt:
        floors = map(floors_at, initial)
        if len(initial) == 1:
            stages = _fixed_stages(request.dt, request.stages, next(floors), ceilings)
        elif not request.stages:
            stages = _shared_stages(request.dt, floors, ceilings)
    if request.max_step:
        ceilings[1:] = np.minimum(ceilings[1:], request.max_step)
    _require_room(request, len(initial), problem.row_layout.width)
    return Plan(problem, request, initial, edges, stages, ceilings, problem.grid, steps)


def _may_be_implicit(problem: Problem, request: Request, members: int, edges: Array) -> bool:
    """Only the compiled loop takes a batch, watches a quantity, and carries the kick of a jump at the floor."""
    formulation = problem.formulation
    has_kicks = request.method == "causal" and len(edges) > 2 and problem.has_extra_modes
    return members == 1 and formulation.watch == 0 and not (formulation.is_opaque or has_kicks)


def _fixed_stages(dt: float, asked: int | None, floors: Array, ceilings: Array) -> int:
    """The scheme that was asked for, or else the best."""
    fitting = fitting_stages(dt, floors, ceilings)
    nearest = 1 if dt <= floors[1] else WIDTH  # to fitting, where none does
    stages = asked or best_stages(dt, floors, ceilings) or nearest
    if stages in fitting:
        return stages
    other = f" It would suit gauss{fitting[-1]}." if fitting else ""
    if dt <= floors[stages]:
        raise UnstableStepError(
            f"dt = {dt:g} is under the floor: gauss{stages} damps the runaway only for "
            f"dt > {floors[stages]:.6g}.{other}"
        )
    raise UnstableStepError(
        f"dt = {dt:g} is over the ceiling that the grid sets: gauss{stages} needs dt < {ceilings[stages]:.6g}, "
        f"or fewer points.{other}"
    )


def _shared_stages(dt: float, floors_of_members: Iterable[Array], ceilings: Array) -> int:
    """The most that any member of a batch allows. Those for which that is too many end at once, and say so."""
    most = 1
    for floors in floors_of_members:
        most = max(most, best_stages(dt, floors, ceilings) or 1)
        if most == WIDTH:
            break
    return most


def _require_room(request: Request, members: int, width: int) -> None:
    steps = request.length / (request.dt or request.max_step or math.inf)
    if steps > MAX_STEPS:
        raise InputError(f"The run needs {steps:.3g} steps; the limit is {MAX_STEPS:.0e}.")
    require_rows_fit(members * (math.ceil(steps) if request.times is None else len(request.times)), width)


def require_rows_fit(rows: int, width: int) -> None:
    needed = BYTES_PER_NUMBER * rows * width
    if needed > MAX_BYTES:
        raise InputError(
            f"{rows:,} rows need {needed / 2**30:.3g} GiB; the limit is {MAX_BYTES // 2**30} GiB. "
            "Keep fewer with --samples."
        )
