"""Fit a run between the floor and the ceiling on its step, or say why it cannot be done."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from numeric.arrays import MAX_BYTES, Array
from numeric.breaks import zeros_between
from numeric.evolve import rates
from numeric.evolve.compiled import memory as m
from numeric.evolve.gridded import Evaluator, Grid
from numeric.evolve.program import Layout
from numeric.evolve.start import at_time, choose_root
from numeric.evolve.workspace import Plan
from numeric.mirror import STAGES as DIRAC_STAGES
from numeric.prescribed.lattice import MAX_STEPS
from symbolic.errors import InputError, UnstableStepError

# By default, so that a quiet start cannot jump over a pulse. A step of the Dirac method is looked at in more places.
STEPS_AT_LEAST = {"causal": 100, "dirac": 10}
STAGES = {"causal": m.WIDTH, "dirac": DIRAC_STAGES}
MARGIN = 1.3  # a little more than the stepping loop keeps over the floor
OWN_FEEDBACK = 0.5  # of A on itself through space derivatives, above which the iteration is too slow


@dataclass(frozen=True)
class Request:
    span: tuple[float, float]
    times: Array | None
    stages: int | None
    dt: float | None
    rtol: float
    atol: float
    slack: float
    max_step: float | None
    method: str  # "causal" or "dirac"
    guessed: bool = False


def plan(layout: Layout, grid: Grid, constants: dict[sp.Symbol, float], initial: Array, request: Request) -> Plan:
    """Also completes `initial` with the root that an implicit equation is to follow."""
    program, (start, end) = layout.program, request.span
    stops = np.array([start, *_breaks(layout, constants, start, end), end])
    piece, evaluate = (stops[0] + stops[1]) / 2, Evaluator(layout, grid, constants)
    if not program.parts.is_explicit:
        for vector in initial:
            choose_root(evaluate, vector, start, piece, request.guessed)
    ceilings, stages = np.full(m.WIDTH + 1, np.inf), request.stages or STAGES[request.method]
    if request.method == "causal" and (program.system.is_field or request.dt):
        rows = at_time(initial[0], start, piece)
        evaluate.leading(rows)
        for unknown, base in zip(layout.unknowns, layout.spare(m.BASE), strict=True):
            rows[layout.rows(unknown, unknown.order)] = rows[base]
        if program.system.is_field:
            floors, ceilings = _field_limits(evaluate, rows, request)
        else:
            matrices = rates.feedback(evaluate, rows)
            usable = program.excess and np.isfinite(matrices).all() and len(initial) == 1
            floors = rates.extra_modes(matrices)[1] * (1 + 1e-10) if usable else np.zeros(m.WIDTH + 1)
        if request.dt:
            stages = _fixed_stages(request, floors, ceilings)
    if request.max_step:
        ceilings[1:] = np.minimum(ceilings[1:], request.max_step)
    longest = request.dt or request.max_step
    if longest and (end - start) / longest > MAX_STEPS:
        raise InputError(f"The run needs {(end - start) / longest:.3g} steps; the limit is {MAX_STEPS:.0e}.")
    max_step = max(request.dt or 0, request.max_step or (end - start) / STEPS_AT_LEAST[request.method])
    made = Plan(
        layout,
        grid,
        constants,
        stops,
        request.times,
        stages,
        request.dt or 0.0,
        request.rtol,
        request.atol,
        request.slack,
        max_step,
        ceilings,
        request.method,
    )
    count = len(initial) * (
        len(request.times) if request.times is not None else math.ceil((end - start) / (longest or math.inf))
    )
    if 16 * count * made.width > MAX_BYTES:
        raise InputError(
            f"{count:,} rows need {16 * count * made.width / 2**30:.3g} GiB; the limit is {MAX_BYTES // 2**30} GiB. "
            "Keep fewer with --samples."
        )
    return made


def require_real_start(made: Plan, vector: Array) -> None:
    """For a run that could not take its first step."""
    rows = at_time(vector, made.stops[0], (made.stops[0] + made.stops[1]) / 2)
    made.evaluator.leading(rows)
    for symbol, place in zip(made.layout.program.system.highest, made.layout.spare(m.BASE), strict=True):
        if not np.isfinite(rows[place]).all():
            raise InputError(f"At the initial state, {symbol} is not a finite real number.")


def _breaks(layout: Layout, constants: dict[sp.Symbol, float], start: float, end: float) -> list[float]:
    values = {symbol: sp.Rational(repr(value)) for symbol, value in constants.items()}
    near, times = 1e-14 * max(abs(start), abs(end)), [start]
    for point in zeros_between(layout.program.time_switches, values, start, end):
        if times[-1] + near < point.time < end - near:
            times.append(point.time)
    return times[1:]


def _fixed_stages(request: Request, floors: Array, ceilings: Array) -> int:
    """The scheme that was asked for, or else the one of highest order that the step allows."""
    dt = request.dt or 0.0
    fitting = [count for count in range(1, m.WIDTH + 1) if floors[count] < dt <= ceilings[count]]
    if request.stages in fitting or (fitting and not request.stages):
        roomy = [count for count in fitting if MARGIN * floors[count] <= dt]
        return request.stages or max(roomy or fitting[:1])
    count = request.stages or (1 if dt <= floors[1] else m.WIDTH)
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
    program, grid = evaluate.layout.program, evaluate.grid
    terms = [float(np.max(np.abs(term))) for term in evaluate(tuple(gain[-1] for gain in program.gains), rows)]

    def limits(points: int) -> tuple[Array, Array, bool]:
        wavenumber = grid.wavenumbers[points // 2]
        sums = np.zeros((program.excess, len(program.system.unknowns)))
        for (k, i, spatial, _), term in zip(program.gains, terms, strict=True):
            sums[k - 1, i] += term * wavenumber**spatial
        floors = rates.thresholds() * sum(row.max() ** (1 / k) for k, row in enumerate(sums, 1))
        rate, own = rates.fastest_wave(evaluate, rows, wavenumber)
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
