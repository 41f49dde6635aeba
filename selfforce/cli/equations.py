"""The commands for equations that depend on the state: `evolve` and `track`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, cast

import typer
from typer import Argument, Option

import selfforce as sf
from selfforce.cli import options
from selfforce.cli.output import check_destinations, deliver, finished_part, protect_inputs
from symbolic.errors import InputError

# The rows that are kept of a run whose table is not written.
PLOT_SAMPLES = 2001  # for smooth curves
CHECK_SAMPLES = 201  # for the errors along the run

Rtol = Annotated[
    str | None, Option("--rtol", metavar="R", help="The relative error allowed in a step; 1e-10 by default.")
]
Atol = Annotated[
    str | None, Option("--atol", metavar="A", help="An absolute error that is always allowed; 0 by default.")
]
MaxStep = Annotated[
    str | None,
    Option("--max-step", metavar="H", help="The largest step; by default 1/100 of the span, or 1/10 for dirac."),
]
Scheme = Annotated[
    str | None, Option("--scheme", metavar="NAME", help="gauss1..gauss8; by default the highest that the floor allows.")
]
Stop = Annotated[
    str | None, Option("--stop", metavar="CONDITION", help='End the run when this holds: "x^2 + y^2 < 1e-4".')
]
Method = Annotated[
    str,
    Option("--method", metavar="NAME", help="causal (compiled), dirac (any eps), or auto: each where it suits."),
]
Monitor = Annotated[
    list[str] | None,
    Option("--monitor", metavar="NAME=FORMULA", help="One more column, such as an energy. Repeat for more."),
]
Event = Annotated[
    list[str] | None,
    Option("--event", metavar="NAME=CONDITION", help="Record each time that this becomes true. Repeat for more."),
]
Check = Annotated[bool, Option("--check", help="Find the global errors, from a second and better run.")]
Triple = tuple[str, str, str]
ZERO_VECTOR = ("0", "0", "0")


def _run(
    call: "Callable[..., sf.Trajectory | sf.Tracks]",
    samples: int | None,
    output: str | None,
    plot: Path | None,
    *,
    check: bool,
    is_field: bool = False,
) -> None:
    """Make the run with so many samples, deliver its result, and exit. After Ctrl-C, the run so far is delivered."""
    check_destinations(output, plot)
    if samples is None and output is None and not is_field:
        samples = _samples_for_summary(plot, check)
    result, is_complete = finished_part(partial(call, samples=samples))
    remarks = []
    if output is not None and result.status in ("stopped", "interrupted"):  # no summary says why it ended
        remarks.append(result.message)
    if result.events and not str(output).lower().endswith(".npz"):
        remarks.append("The rows of the events are kept only in an .npz: give -o FILE.npz.")
    deliver(result, output, plot, remarks)
    raise typer.Exit(0 if result.ok and is_complete else 1)


def _samples_for_summary(plot: Path | None, check: bool) -> int:
    """A run that is only summarised keeps only the rows that it needs, so that its memory is flat."""
    if plot:
        return PLOT_SAMPLES
    return CHECK_SAMPLES if check else 2


def _events(texts: list[str] | None) -> dict[str, str]:
    """Read --event. The = of a bare condition such as x <= 0 must not be taken for the end of a name."""
    for text in texts or []:
        name, _, _ = text.partition("=")
        if "<" in name or ">" in name:
            raise InputError(f'--event takes a name and a condition, as in --event "crossing={text}".')
    return options.assignments(texts, "--event")


def _initial_data(texts: list[str], *outputs: str | Path | None) -> "sf.Trajectory | dict[str, str]":
    """Read --init: values by name, or one saved result."""
    files = [text for text in texts if text.lower().endswith(".npz")]
    if not files:
        return options.assignments(texts, "--init")
    if len(texts) > 1:
        raise InputError("A saved result gives all the initial values, so it must be the only --init.")
    protect_inputs([Path(files[0])], *outputs)
    return sf.load(files[0])


def evolve(
    equations: Annotated[list[str], Argument(metavar="EQUATION...", help="One for each unknown, as on paper.")],
    eps: options.Eps = None,
    init: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="An initial value; for a field, a formula in x. Repeat for each, or give a saved .npz.",
        ),
    ] = None,
    span: options.Span = None,
    set_: options.Set = None,
    data: options.Data = None,
    columns: options.Columns = None,
    outside: options.Outside = None,
    small: options.Small = None,
    variable: options.Variable = None,
    guess: options.Guess = None,
    stop: Stop = None,
    method: Method = "auto",
    dt: options.Dt = None,
    rtol: Rtol = None,
    atol: Atol = None,
    max_step: MaxStep = None,
    scheme: Scheme = None,
    domain: options.Domain = None,
    points: options.Points = None,
    left: options.Condition = None,
    right: options.Condition = None,
    parity: options.Parity = None,
    monitor: Monitor = None,
    event: Event = None,
    check: Check = False,
    samples: options.Samples = None,
    output: options.Output = None,
    plot: options.Plot = None,
) -> None:
    """Integrate equations such as "x'' = -x + eps*x'''" without runaways."""
    start = _initial_data(init or [], output, plot)
    call = partial(
        sf.evolve,
        equations,
        start,
        eps=eps,
        span=span,
        params=options.parameters(set_, options.DataFiles(data, columns, outside), output, plot),
        small=small,
        variable=variable,
        guess=options.assignments(guess, "--guess"),
        stop=stop,
        method=method,
        monitor=options.assignments(monitor, "--monitor"),
        events=_events(event),
        check=check,
        dt=dt,
        rtol=rtol,
        atol=atol,
        max_step=max_step,
        scheme=scheme,
        domain=domain,
        points=points,
        left=left or None,
        right=right or None,
        parity=options.parity(parity),
    )
    _run(call, samples, output, plot, check=check, is_field=domain is not None or isinstance(start, sf.Field))


def track(
    electric: Annotated[
        Triple, Option("--E", metavar="EX EY EZ", help="Formulas in t, x, y and z.", show_default=False)
    ] = ZERO_VECTOR,
    magnetic: Annotated[
        Triple, Option("--B", metavar="BX BY BZ", help="Likewise. Both are zero by default.", show_default=False)
    ] = ZERO_VECTOR,
    position: Annotated[
        Triple, Option(metavar="X Y Z", help="The origin by default.", show_default=False)
    ] = ZERO_VECTOR,
    momentum: Annotated[Triple | None, Option(metavar="UX UY UZ", help="u = p/mc.")] = None,
    init: Annotated[
        Path | None, Option(metavar="FILE", help="A saved .npz to go on from, in place of the position and momentum.")
    ] = None,
    span: options.Span = None,
    eps: options.Eps = None,
    particle: options.Particle = None,
    charge: options.Charge = None,
    mass: options.Mass = None,
    model: Annotated[str, Option(metavar="NAME", help="lad, landau-lifshitz or none.")] = "lad",
    set_: options.Set = None,
    data: options.Data = None,
    columns: options.Columns = None,
    outside: options.Outside = None,
    stop: Stop = None,
    method: Method = "auto",
    dt: options.Dt = None,
    rtol: Rtol = None,
    atol: Atol = None,
    max_step: MaxStep = None,
    scheme: Scheme = None,
    monitor: Monitor = None,
    event: Event = None,
    check: Check = False,
    samples: options.Samples = None,
    output: options.Output = None,
    plot: options.Plot = None,
) -> None:
    """Follow a charge through E and B by the Lorentz-Abraham-Dirac equation."""
    params = options.parameters(set_, options.DataFiles(data, columns, outside), output, plot)
    fields = {"E": electric, "B": magnetic}
    for name in fields.keys() & options.assignments(data, "--data").keys():
        if fields[name] == ZERO_VECTOR:  # data of that name are the field itself
            fields[name] = params.pop(name)
    if init is None:
        options.required(momentum, "--momentum")
    elif position != ZERO_VECTOR:
        raise InputError("A saved result gives the position, so leave out --position.")
    protect_inputs([init], output, plot)
    call = partial(
        sf.track,
        fields["E"],
        fields["B"],
        position=position if init is None else sf.load(init),
        momentum=momentum,
        span=span,
        eps=eps,
        particle=options.particle(particle, charge, mass),
        model=cast("Any", model),
        params=params,
        stop=stop,
        method=cast("Any", method),
        monitor=options.assignments(monitor, "--monitor"),
        events=_events(event),
        check=check,
        dt=dt,
        rtol=rtol,
        atol=atol,
        max_step=max_step,
        scheme=scheme,
    )
    _run(call, samples, output, plot, check=check)
