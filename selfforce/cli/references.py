"""The command `reference`."""

import warnings
from collections.abc import Iterable
from functools import partial
from typing import Annotated, Any

from typer import Argument, Exit, Option

import selfforce as sf
from selfforce.cli import options
from selfforce.cli.output import finished_part, show, tell
from symbolic.errors import AccuracyWarning, InputError


def reference(
    equations: Annotated[
        list[str] | None, Argument(metavar="[EQUATION...]", help="As for evolve, in place of --force.")
    ] = None,
    force: options.Force = None,
    set_: options.Set = None,
    eps: options.Eps = None,
    at: Annotated[list[str] | None, Option(metavar="T", help="A time. Repeat for more.")] = None,
    digits: Annotated[int, Option(metavar="N", help="How many significant digits.")] = 30,
    method: Annotated[str, Option(metavar="NAME", help="For a force: auto, closed-form or quadrature.")] = "auto",
    init: options.Init = None,
    start: Annotated[str | None, Option(metavar="T0", help="The time of the initial values; 0 by default.")] = None,
    guess: options.Guess = None,
    small: options.Small = None,
    variable: options.Variable = None,
) -> None:
    """Print the Dirac solution to any number of digits: alpha for a force, and every column for equations."""
    if bool(equations) == (force is not None):
        raise InputError("Give either equations or --force.")
    call = partial(
        sf.reference,
        force,
        equations=equations or None,
        eps=eps if equations else options.required(eps, "--eps"),
        t=options.required(at or None, "--at"),
        digits=digits,
        params=options.assignments(set_, "--set"),
        method=method,
        init=options.assignments(init, "--init"),
        start=0 if start is None else start,
        guess=options.assignments(guess, "--guess"),
        small=small,
        variable=variable,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        answer, is_complete = finished_part(call)
    if equations:
        columns = _real_columns(answer)
        show([",".join(columns) + "\n"])
        rows = list(zip(*columns.values(), strict=True))
    else:  # at each time, alpha is one number or a list of components
        rows = [tuple(alpha) if isinstance(alpha, list | tuple) else (alpha,) for alpha in answer]
    show(_csv_line(row, digits) for row in rows)
    tell(str(warning.message) for warning in caught)
    raise Exit(0 if is_complete else 1)


def _real_columns(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """With each vector and each complex column in its parts, as in the CSV of a run."""
    real: dict[str, list[Any]] = {}
    for name, values in columns.items():
        stem = name.rstrip("'")
        primes = name.removeprefix(stem)
        if values and isinstance(values[0], list):
            by_component = enumerate(zip(*values, strict=True), 1)
            real |= _real_columns({f"{stem}_{number}{primes}": list(entries) for number, entries in by_component})
        elif values and hasattr(values[0], "_mpc_"):
            real[f"{stem}_re{primes}"] = [value.real for value in values]
            real[f"{stem}_im{primes}"] = [value.imag for value in values]
        else:
            real[name] = values
    return real


def _csv_line(numbers: Iterable[object], digits: int) -> str:
    import mpmath

    return ",".join(mpmath.nstr(number, digits, strip_zeros=False) for number in numbers) + "\n"
