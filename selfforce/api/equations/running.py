"""What `evolve` and `track` share: their step options, and how a run's end is told."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from numeric.arrays import Array
from numeric.evolve.compiled import memory as m
from numeric.evolve.planning import Request
from numeric.evolve.rates import thresholds
from numeric.evolve.workspace import Plan
from numeric.outcome import Outcome
from numeric.prescribed.lattice import Lattice
from numeric.prescribed.sources import real_array
from selfforce.api import arguments
from selfforce.api.arguments import NO_SPAN
from selfforce.api.equations import dirac
from selfforce.results.base import Notes
from symbolic.equations.system import System, Unknown
from symbolic.errors import InputError
from symbolic.formulas.values import require_values
from symbolic.schemes.scheme import Gauss

METHODS = ("auto", "causal", "dirac")
DEFAULT_RTOL = 1e-10
FALLBACK_RTOL = 1e-6  # how far the default gives way, with a warning, where the floor on the step demands it
LEAST_RTOL = 1e-15
SHORTEST_STEP = 1e-4  # of the physical time scale, that a scheme of low order may need in the Dirac method
COARSE = 1e-3  # the relative error of one fixed step above which a run gets a warning

STATUSES = {m.DONE: "done", m.STOPPED: "stopped", m.INTERRUPTED: "interrupted"}


def interruption(result: Any) -> KeyboardInterrupt:
    stop = KeyboardInterrupt()
    stop.add_note("This exception's `result` holds the run as far as it got.")
    vars(stop)["result"] = result
    return stop


def request(
    method: str,
    span: Any,
    dt: Any,
    rtol: Any,
    atol: Any,
    max_step: Any,
    scheme: Any,
    samples: Any,
    t: Any,
    guessed: bool = False,
) -> Request:
    if method not in METHODS:
        raise InputError(f"The method must be one of {', '.join(METHODS)}.")
    if span is None:
        raise InputError(NO_SPAN)
    start, end = arguments.interval(span)
    wanted, count = arguments.tolerance(dt, rtol), arguments.sample_count(samples)
    if wanted is not None and wanted < LEAST_RTOL:
        raise InputError(f"rtol = {wanted:g} is beyond float64; the least is {LEAST_RTOL:g}.")
    if dt is not None and (atol is not None or max_step is not None):
        raise InputError("atol and max_step belong to an adaptive run, not to one with a fixed dt.")
    chosen = None if scheme is None else arguments.any_scheme(scheme)
    if chosen is not None and not isinstance(chosen, Gauss):
        raise InputError(f"{chosen.name} would damp the motion along with the runaway. Use one of gauss1 to gauss8.")
    if (
        method == "dirac"
        and chosen
        and dt is None
        and (wanted or DEFAULT_RTOL) < (least := SHORTEST_STEP**chosen.stages)
    ):
        raise InputError(
            f"The Dirac method keeps every row to rtol, for which {chosen.name} would need very many steps. Give dt, "
            f"more stages, or an rtol of {least:g} or more."
        )
    if count is not None and t is not None:
        raise InputError("Give samples or the times t, not both.")
    times = None if count is None else Lattice(start, (end - start) / (count - 1), count - 1).times()
    if t is not None:
        times = np.atleast_1d(real_array(t, "The times t"))
        if not (
            times.ndim == 1
            and times.size
            and (np.diff(times) > 0).all()
            and float(start) <= times[0] <= times[-1] <= float(end)
        ):
            raise InputError("The times t must ascend and lie within the span.")

    def number(value: Any, what: str, or_zero: bool = False) -> float | None:
        return None if value is None else float(arguments.positive(value, what, or_zero=or_zero))

    step = number(dt, "dt")
    if step is not None:
        Lattice.within(start, end, arguments.fraction(dt, "dt"))  # refuses a step that is too small to count or to add
    return Request(
        (float(start), float(end)),
        times,
        chosen.stages if chosen else None,
        step,
        wanted or DEFAULT_RTOL,
        number(atol, "atol", or_zero=True) or 0.0,
        1.0 if wanted else FALLBACK_RTOL / DEFAULT_RTOL,
        number(max_step, "max_step"),
        "dirac" if method == "dirac" else "causal",
        guessed,
    )


def constant_values(wanted: tuple[sp.Symbol, ...], values: Mapping[str, Any]) -> dict[sp.Symbol, float]:
    require_values(sp.Tuple(*wanted), {symbol for symbol in wanted if symbol.name in values})
    return {symbol: float(values[symbol.name]) for symbol in wanted}


def settings_record(plan: Plan) -> dict[str, Any]:
    return {
        "span": [float(plan.stops[0]), float(plan.stops[-1])],
        "method": plan.method,
        "scheme": f"gauss{plan.stages}",
        "dt": plan.dt or None,
        "rtol": None if plan.dt else plan.rtol,
        "atol": plan.atol,
        "max_step": None if plan.dt else plan.max_step,
    }


def _names(system: System, unknown: Unknown) -> list[str]:
    return [*(system.jet(unknown, count).name for count in range(unknown.order + 1)), f"alpha_{unknown.name}"]


def column_names(system: System) -> list[str]:
    return ["t", *(name for unknown in system.unknowns for name in _names(system, unknown))]


def columns(plan: Plan, rows: Array) -> dict[str, Array]:
    """The output rows by name. A field's have a last axis of points."""
    system, points = plan.layout.program.system, plan.layout.points
    found, first = {"t": rows[..., 0]}, 1
    for unknown in system.unknowns:
        names = _names(system, unknown)
        for index, name in enumerate(names):
            values = rows[..., first + index : first + points * len(names) : len(names)]
            found[name] = values if system.is_field else values[..., 0]
        first += points * len(names)
    return found


def message(plan: Plan, outcome: Outcome) -> str:
    """Why a run ended where it did."""
    if plan.method == "dirac" and outcome.status not in (*STATUSES, m.FULL):
        return dirac.message(plan, outcome)
    name = plan.layout.leaders[outcome.culprit].name
    reach = outcome.shortfall * plan.rtol
    advice = f" rtol = {3 * reach:.0e} would pass this point." if not plan.dt and 0 < reach < 1e-2 else ""
    reasons = {
        m.DONE: "the end of the span",
        m.STOPPED: "the stop condition holds",
        m.INTERRUPTED: "interrupted",
        m.UNDER_FLOOR: f"the step is now under the floor, since the runaway's time scale is {outcome.tau:.3g}",
        m.NOT_SEPARATE: (
            f"the time scales are not separate: no step long enough to damp the extra modes (time scale "
            f"{outcome.tau:.3g}) resolves {name} to the tolerance.{advice}"
        ),
        m.DIVERGED: "the iteration does not converge: the step is too long, or the solution is singular or not real",
        m.SINGULAR: f"the solution is singular or not real, or {name} is only round-off (then give atol)",
        m.UNRESOLVED: f"the fixed step no longer resolves {name}; the solution may be singular",
        m.FULL: "the output has reached the limit on memory; keep fewer rows with --samples",
    }
    # Steps that fail however short they are, from a start that is itself sound, failed to find the smooth solution.
    status = m.NOT_SEPARATE if outcome.status == m.SINGULAR and outcome.tau and not outcome.steps else outcome.status
    gap = min((stop - outcome.reached for stop in plan.stops if stop > outcome.reached), default=0)
    if (
        status in (m.SINGULAR, m.NOT_SEPARATE)
        and len(plan.stops) > 2
        and outcome.reached in plan.stops
        and 0 < gap < 3 * outcome.tau
    ):
        reasons[status] = (
            f"the next break point or the end is only {gap:.3g} away, which is under the floor on the step"
        )
    return f"Ended at t = {outcome.reached:.12g}: {reasons[status].removesuffix('.')}."


def note_accuracy(notes: Notes, plan: Plan, outcomes: list[Outcome]) -> None:
    if plan.method == "dirac":
        dirac.note_doubts(notes, outcomes)
    else:
        _note_floor(notes, plan, outcomes)
    if plan.layout.program.state_switches > 1 and not plan.dt and np.isinf(plan.ceilings[1]):
        gap = "a fifth" if plan.method == "causal" else "a fortieth"
        notes.warn(
            f"The equations switch with the state at several places. A region that is crossed in under {gap} of a "
            f"step can be missed, and steps may be {plan.max_step:.3g} long: give max_step."
        )
    sound = [
        outcome.rows
        for outcome in outcomes
        if outcome.status in STATUSES and (outcome.steps or outcome.status != m.INTERRUPTED)
    ]
    if sound and np.isnan(np.concatenate(sound)).any():
        notes.warn("Some rows are NaN: the equations could not be solved around those times.")


def _note_floor(notes: Notes, plan: Plan, outcomes: list[Outcome]) -> None:
    worst, tau = max(outcome.worst for outcome in outcomes), max(outcome.tau for outcome in outcomes)
    if plan.dt and worst > COARSE:
        notes.warn(f"dt is coarse: the error of a single step reaches about {worst:.1g} of the solution's size.")
    if not plan.dt and worst > 1.5:
        notes.warn(
            f"The floor on the step allows an error per step of about {worst * plan.rtol:.0e}, not {plan.rtol:g}."
        )
    if len(plan.stops) > 2 and tau:
        notes.append(
            "The force is piecewise. Where it jumps, the kick that Dirac's solution gets just before the jump arrives "
            "over the next few steps, and rows among those are off at second order in eps."
        )
        step = max(plan.max_step, 2 * thresholds()[plan.stages] * tau * (not plan.dt))
        left = min(16 * tau / step, 0.6) ** max((plan.stops[-1] - plan.stops[-2]) / step, 1)
        if left * tau / step > plan.rtol and any(outcome.status == m.DONE for outcome in outcomes):
            notes.warn(
                f"The span ends soon after the break point at t = {plan.stops[-2]:.9g}. If the force jumps there, part "
                "of the kick is missing from the last rows: run further, and read the state off a sample."
            )
