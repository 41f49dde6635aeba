"""`solve`."""

from selfforce.api.prescribed.request import read
from selfforce.api.prescribed.running import run
from selfforce.api.prescribed.tables import ForceTable
from selfforce.api.prescribed.telling import tell
from selfforce.progress import reporter, with_progress
from selfforce.results.base import Notes
from selfforce.results.solution import Solution
from selfforce.types import Count, ForceLike, Number, Parameters, Progress, Quantity, SchemeLike, Span, Vector, WithUnit
from selfforce.units.particles import Particle


@with_progress("Solving")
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

    >>> run = sf.solve("gaussian", eps=1e-3, dt=5e-3)
    >>> f"{run.alpha.max():.4e}"
    '6.0653e-04'
    """
    notes = Notes()
    request = read(
        force,
        eps=eps,
        dt=dt,
        rtol=rtol,
        span=span,
        scheme=scheme,
        gamma=gamma,
        params=params,
        particle=particle,
        samples=samples,
        compare=compare,
        position=position,
        velocity=velocity,
        alpha0=alpha0,
        allow_unstable=allow_unstable,
        notes=notes,
    )
    outcome = run(request, notes, reporter(progress))
    return tell(request, outcome, notes)
