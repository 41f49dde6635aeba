"""Fit a run between the floor and the ceiling on its step, or say why it cannot be done."""

import math
from copy import copy

import numpy as np

from numeric.arrays import MAX_BYTES, Array
from numeric.evolve import rates
from numeric.evolve.compiled import rows as r
from numeric.evolve.gridded import Evaluator
from numeric.evolve.plan import Plan, Request, inner_breaks
from numeric.evolve.start import choose_root, started
from numeric.prescribed.lattice import MAX_STEPS
from symbolic.errors import InputError, UnstableStepError

MARGIN = 1.3  # a little more than the stepping loop keeps over the floor
OWN_FEEDBACK = 0.5  # of A on itself through space derivatives, above which the iteration is too slow


def plan(evaluate: Evaluator, initial: Array, request: Request, guessed: bool = False) -> Plan:
    """Also completes `initial` with the root that an implicit equation is to follow, from its A if `guessed`."""
    program, (start, end) = evaluate.layout.program, request.span
    breaks = inner_breaks(evaluate, start, end)
    piece = (start + [*breaks, end][0]) / 2
    if not program.parts.is_explicit:
        for vector in initial:
            choose_root(evaluate, vector, start, piece, guessed)
    ceilings, stages = np.full(r.WIDTH + 1, np.inf), request.stages or r.WIDTH
    if request.method == "causal" and (program.system.is_field or request.dt):
        rows = started(evaluate, initial[0], start, piece)
        if program.system.is_field:
            floors, ceilings = _field_limits(evaluate, rows, request)
        else:
            matrices = rates.feedback(evaluate, rows)
            usable = program.excess and np.isfinite(matrices).all() and len(initial) == 1
            floors = rates.extra_modes(matrices)[1] if usable else np.zeros(r.WIDTH + 1)
        if request.dt:
            stages = _fixed_stages(request, floors, ceilings)
    if request.max_step:
        ceilings[1:] = np.minimum(ceilings[1:], request.max_step)
    _require_room(request, len(initial), evaluate.layout.width)
    return Plan(request, evaluate, breaks, stages, ceilings)


def _require_room(request: Request, members: int, width: int) -> None:
    steps = (request.span[1] - request.span[0]) / (request.dt or request.max_step or math.inf)
    if steps > MAX_STEPS:
        raise InputError(f"The run needs {steps:.3g} steps; the limit is {MAX_STEPS:.0e}.")
    count = members * (math.ceil(steps) if request.times is None else len(request.times))
    if 16 * count * width > MAX_BYTES:
        raise InputError(
            f"{count:,} rows need {16 * count * width / 2**30:.3g} GiB; the limit is {MAX_BYTES // 2**30} GiB. "
            "Keep fewer with --samples."
        )


def require_real_start(made: Plan, vector: Array) -> None:
    """For a run that could not take its first step."""
    rows = started(made.evaluator, vector, made.stops[0], (made.stops[0] + made.stops[1]) / 2)
    for symbol, place in zip(made.program.system.highest, made.layout.spare(r.BASE), strict=True):
        if not np.isfinite(rows[place]).all():
            raise InputError(f"At the initial state, {symbol} is not a finite real number.")


def best_stages(dt: float, floors: Array, ceilings: Array) -> int | None:
    """The most that the step allows, if possible with room to spare."""
    fitting = [count for count in range(1, r.WIDTH + 1) if floors[count] < dt <= ceilings[count]]
    return max([count for count in fitting if MARGIN * floors[count] <= dt] or fitting[:1], default=None)


def _fixed_stages(request: Request, floors: Array, ceilings: Array) -> int:
    """The scheme that was asked for, or else the best."""
    dt = request.dt or 0.0
    fitting = [count for count in range(1, r.WIDTH + 1) if floors[count] < dt <= ceilings[count]]
    if (count := request.stages or best_stages(dt, floors, ceilings) or (1 if dt <= floors[1] else r.WIDTH)) in fitting:
        return count
    other = f" It would suit gauss{fitting[-1]}." if fitting else ""
    if dt <= floors[count]:
        raise UnstableStepError(
            f"dt = {dt:g} is under the floor: gauss{count} damps the runaway only for dt > {floors[count]:.6g}.{other}"
        )
    raise UnstableStepError(
        f"dt = {dt:g} is over the ceiling that the grid sets: gauss{count} needs dt < {ceilings[count]:.6g}, "
        f"or fewer points.{other}"
    )


def _field_limits(evaluate: Evaluator, rows: Array, request: Request) -> tuple[Array, Array]:
    from numeric.evolve.compiled.floor import time_constant
    from numeric.evolve.compiled.records import Rows

    grid, coarser, rows = evaluate.grid, copy(evaluate), np.repeat(rows, r.WIDTH, axis=1)
    excess = evaluate.layout.program.excess

    def limits(points: int) -> tuple[Array, Array, bool]:
        coarser.wavenumber = grid.wavenumbers[points // 2]
        coarser.run("monitors", rows)
        floors = rates.thresholds() * time_constant(Rows(rows[: r.GAINS + excess]), excess)
        rate, own = rates.fastest_wave(evaluate, rows[:, :1], coarser.wavenumber)
        ceilings = rates.ceilings(rate)
        room = ceilings[1:] > (1 if request.dt else MARGIN) * floors[1:]
        fits = room[request.stages - 1] if request.stages and request.dt else room[: request.stages].any()
        return floors, ceilings, bool(fits) and own < OWN_FEEDBACK

    floors, ceilings, fits = limits(grid.points)
    if fits:
        return floors, ceilings
    low, high = 0, grid.points
    while high - low > 1:
        low, high = ((low + high) // 2, high) if limits((low + high) // 2)[2] else (low, (low + high) // 2)
    count = request.stages if request.stages and request.dt else 1
    reason = (
        f"gauss{count} needs dt > {floors[count]:.3g} for the runaway, and dt < {ceilings[count]:.3g} for short waves"
        if ceilings[count] <= MARGIN * floors[count]
        else "the terms with eps are not small for the shortest wave"
    )
    cure = f"At most {low:,} points would do" if low >= 4 else "No grid would do at this eps"
    raise UnstableStepError(f"No step fits {grid.points:,} points: {reason}. {cure}.")
