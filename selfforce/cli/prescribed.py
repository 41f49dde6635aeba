"""The command `solve`, for a prescribed force."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import selfforce as sf
from selfforce.cli import options
from selfforce.cli.output import check_destinations, deliver, finished_part, protect_inputs
from symbolic.errors import InputError


def solve(
    force: options.Force = None,
    force_file: Annotated[Path | None, Option(metavar="FILE", help="A table of times and forces.")] = None,
    set_: options.Set = None,
    eps: options.Eps = None,
    particle: options.Particle = None,
    charge: options.Charge = None,
    mass: options.Mass = None,
    dt: options.Dt = None,
    rtol: Annotated[
        str | None, Option(metavar="R", help="Choose the step for this error in alpha; 1e-3 by default.")
    ] = None,
    span: options.Span = None,
    scheme: Annotated[
        str | None, Option(metavar="NAME", help="two-point (the default), deadbeat or bdf1..bdf6.")
    ] = None,
    gamma: options.Gamma = None,
    scheme_file: options.SchemeFile = None,
    compare: Annotated[bool, Option("--compare", help="Add the Dirac and the reduced solution.")] = False,
    allow_unstable: Annotated[
        bool, Option("--allow-unstable", help="Run a step that does not damp the runaway.")
    ] = False,
    position: Annotated[
        str | None, Option(metavar="X", help="The first position; adds motion and energy. Commas separate components.")
    ] = None,
    velocity: Annotated[str | None, Option(metavar="V", help="The first velocity, likewise.")] = None,
    columns: Annotated[
        str | None,
        Option(metavar="HEADINGS", help='The columns of the table, with - for one left out: "t (ns),-,F (pN)".'),
    ] = None,
    time_column: Annotated[
        str | None, Option(metavar="COLUMN", help="In the table: a name, or a number from 1.")
    ] = None,
    force_column: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Likewise. Repeat for more components.")
    ] = None,
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="The table's decimal mark, where it is in doubt.")
    ] = None,
    time_unit: Annotated[
        str | None, Option(metavar="UNIT", help="The table's unit of time, in place of its header's.")
    ] = None,
    force_unit: Annotated[str | None, Option(metavar="UNIT", help="The table's unit of force, likewise.")] = None,
    time_step: Annotated[str | None, Option(metavar="TIME", help="The time between rows that have no times.")] = None,
    time_start: Annotated[str | None, Option(metavar="TIME", help="The time of the table's first row.")] = None,
    smooth: Annotated[
        str | None, Option(metavar="WIDTH", help="Smooth a noisy table over this time, or choose it with auto.")
    ] = None,
    samples: options.Samples = None,
    output: options.Output = None,
    plot: options.Plot = None,
) -> None:
    """Solve A = eps A' + F(t) for a prescribed force."""
    check_destinations(output, plot)
    protect_inputs([force_file, scheme_file], output, plot)
    if (force is None) == (force_file is None):
        raise InputError("Give one of --force and --force-file.")
    reading: dict[str, Any] = {
        "columns": columns,
        "time_column": time_column,
        "force_column": force_column or None,
        "decimal": decimal,
        "time_unit": time_unit,
        "force_unit": force_unit,
        "time_step": time_step,
        "time_start": time_start,
        "smooth": smooth,
    }
    given = [name for name, value in reading.items() if value is not None]
    if given and force_file is None:
        raise InputError(f"--{given[0].replace('_', '-')} belongs to --force-file.")
    call = partial(
        sf.solve,
        sf.read_force(force_file, **reading) if force_file else str(force),
        eps=eps,
        particle=options.particle(particle, charge, mass),
        dt=dt,
        rtol=rtol,
        span=span,
        scheme=options.scheme(scheme, scheme_file) or "two-point",
        gamma=gamma,
        params=options.assignments(set_, "--set"),
        samples=samples,
        compare=compare,
        position=position.split(",") if position else position,
        velocity=velocity.split(",") if velocity else velocity,
        allow_unstable=allow_unstable,
    )
    run, _ = finished_part(call)
    deliver(run, output, plot)
    raise typer.Exit(0 if run.ok else 1)
