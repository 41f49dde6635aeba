"""`solve`: read the arguments, plan the run, refuse an unstable step, run, and report."""

from numeric.prescribed.control import instability
from numeric.prescribed.forces import ArrayForce
from numeric.prescribed.request import ForceProblem, Request
from numeric.prescribed.solve import execute, plan_run
from selfforce.api import arguments
from selfforce.api.data.tables import ForceTable
from selfforce.api.prescribed.forces import given_force
from selfforce.api.prescribed.report import report
from selfforce.api.prescribed.request import (
    array_step,
    as_body,
    read_alpha0,
    read_eps,
    read_motion,
    read_multistep,
    read_span,
    read_step,
)
from selfforce.progress import interruption, reporter, with_progress
from selfforce.results.base import Notes
from selfforce.results.solution import Solution
from selfforce.types import Count, ForceLike, Number, Parameters, Progress, Quantity, SchemeLike, Span, Vector, WithUnit
from selfforce.units.carriers import gated
from selfforce.units.particles import Particle, chosen_particle
from symbolic.errors import UnstableStepError
from symbolic.schemes.order import order


@with_progress("Solving")
@gated("force")
def solve(
    force: ForceLike | ForceTable,
    *,
    eps: Number | None = None,
    dt: Quantity | None = None,
    rtol: Number | None = None,
    span: Span | WithUnit | None = None,
    scheme: SchemeLike = "two-point",
    gamma: Number | None = None,
    params: Parameters | None = None,
    particle: str | Particle | None = None,
    samples: Count | None = None,
    compare: bool = False,
    position: Vector | None = None,
    velocity: Vector | None = None,
    alpha0: Vector | None = None,
    allow_unstable: bool = False,
    progress: Progress = None,
) -> Solution:
    """Solve A = eps A' + F(t) for a prescribed force, with the runaway damped.

    force     "gaussian", "sin4", a formula in t, a SymPy expression, a list of these, a function of t, a `ForceTable`,
              or an array of values `dt` apart. `params` gives a formula's parameters.
    eps       or a `particle`, and then every quantity is SI unless it carries a unit.
    dt        the step, or else `rtol`, the error allowed in alpha relative to its peak (1e-3 if neither is given).
    samples   keep only so many evenly spaced rows.
    compare   add alpha of the Dirac solution and of reduction of order.
    position, velocity   the start of the motion; either adds the motion and the energy ledger.
    alpha0    alpha at the first point, for a one-step scheme. The two-point scheme with a given `dt` starts from 0, as
              in the paper; every other run starts consistently.
    progress  a function that is told the fraction done. By default a terminal shows a bar, and False hides it.

    After Ctrl-C, the `KeyboardInterrupt` has the finished rows in its attribute `result`.

    >>> run = sf.solve("gaussian", eps=1e-3, dt=5e-3)
    >>> f"{run.alpha.max():.4e}"
    '6.0653e-04'
    """
    notes = Notes()
    body = chosen_particle(particle, eps)
    multistep = read_multistep(scheme, gamma, notes)
    exact_eps = read_eps(eps, body)
    tolerance = arguments.tolerance(dt, rtol)
    rows = arguments.sample_count(samples)
    step = read_step(dt, body)
    given = given_force(force, params, read_span(span, body), step, exact_eps, order(multistep), body, notes)
    if isinstance(given.force, ArrayForce):
        step = array_step(given.force, given.span, tolerance)
    has_paper_start = alpha0 is None and multistep.name == "two-point" and multistep.steps == 1 and step is not None
    first_alpha = read_alpha0(0 if has_paper_start else alpha0, multistep, given.force.components, body)
    motion = read_motion(position, velocity, given.force.components, body)
    request = Request(
        problem=ForceProblem(given.force, multistep, exact_eps, first_alpha, motion),
        span=given.span,
        dt=step,
        rtol=tolerance,
        samples=rows,
        compare=compare,
        has_paper_start=has_paper_start,
        data_error=given.error,
        body=as_body(body),
    )

    show_progress = reporter(progress)
    plan = plan_run(request, show_progress)
    if not plan.is_stable:
        reason = instability(multistep, exact_eps, plan.lattice.dt)
        if not allow_unstable:
            raise UnstableStepError(f"{reason} --allow-unstable runs it anyway.")
        notes.warn(f"{reason} The result is not the physical solution.")
    outcome = execute(request, plan, show_progress)
    solution = report(request, outcome, given, body, notes)
    if outcome.is_interrupted:
        raise interruption(solution, "the run as far as it got")
    return solution
