"""What the user of `solve` is told about how far to trust a run."""


import numpy as np

from numeric.arrays import Array
from numeric.prescribed import control
from numeric.prescribed.lattice import Lattice
from numeric.prescribed.rule import make_rule
from numeric.prescribed.run import Problem, Watch
from numeric.prescribed.sources import Spline
from selfforce.api.forces import GivenForce
from selfforce.results.base import Notes
from selfforce.units.particles import Particle

UNRESOLVED = 0.1  # an estimated error above which a run gets a warning
NOT_SMALL = 0.01  # self-force over force, above which a real particle gets a warning


def note_roughness(notes: Notes, rough: list[tuple[float, int]], power: int) -> None:
    for count in sorted({count for _, count in rough}):
        times = sorted({time for time, other in rough if other == count})
        where = ", ".join(f"{time:.9g}" for time in times[:4]) + ", ..." * (len(times) > 4)
        what = ["a jump", "a kink"][count] if count <= 1 else f"a jump in derivative {count}"
        left_out = " The error estimate leaves out the points beside it." * (count <= 1)
        notes.append(
            f"The force has {what} at t = {where}, so the scheme's order {power} does not hold there.{left_out}"
        )


def note_accuracy(
    notes: Notes, given: GivenForce, choice: control.Choice, watch: Watch, wanted: float | None, power: int
) -> None:
    lattice = choice.lattice
    if choice.obstacle:
        notes.warn(
            f"The tolerance {wanted or control.DEFAULT_RTOL:g} is out of reach because of {choice.obstacle}. The estimated "
            f"error is {watch.error:.2g}." + " A scheme of higher order, such as bdf4, may do better." * (power < 4)
        )
    elif wanted is not None and given.error > wanted:
        notes.warn(f"The tolerance {wanted:g} is out of reach: the table fixes alpha only to about {given.error:.2g}.")
    elif watch.error > UNRESOLVED:
        notes.warn(
            f"The error in alpha may be {min(watch.error, 1):.0%} of its peak: dt does not resolve the force, "
            "or is so small that round-off rules."
        )
    elif not isinstance(given.source, Spline) and lattice.dt > 2 * given.source.finest_detail(
        float(lattice.start), float(lattice.end)
    ):
        notes.warn("The force has features narrower than dt, and the lattice may have missed them.")


def note_validity(notes: Notes, body: Particle, watch: Watch) -> None:
    if watch.alpha > NOT_SMALL * watch.force:
        notes.warn(
            f"theta = {body.theta:.3g} s is not small against the time scale of the force (the self-force reaches "
            f"{watch.alpha / watch.force:.0%} of it), so the Abraham-Lorentz equation itself cannot be trusted."
        )


def note_start(
    notes: Notes, problem: Problem, lattice: Lattice, columns: dict[str, Array], watch: Watch | None
) -> None:
    rule = make_rule(problem.scheme, float(problem.eps / lattice.dt))
    forces = problem.source.on(lattice, 0, rule.start_points)
    assert forces is not None
    missed = max(abs(rule.first_values(row)[0]) for row in forces)
    alpha = columns["alpha"]
    peak = watch.alpha if watch else np.abs(alpha[:, :: max(alpha.shape[1] // 1000, 1)]).max()
    if missed > 1e-3 * peak:
        notes.append(
            "The paper's start, alpha = 0, is wrong for a force that is already changing, and so are the first rows. "
            "bdf1 is the scheme with gamma = 1 and a consistent start."
        )
