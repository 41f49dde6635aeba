"""The command `study`."""

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import selfforce as sf
from selfforce.cli import options
from selfforce.cli.output import check_destinations, deliver, protect_inputs, tell


def _reasons(result: "sf.Study") -> Iterator[str]:
    """A file has the status alone. Reasons that differ only in their numbers are told once."""
    reasons, alike = result["reason"].tolist(), dict[tuple[str, str], list[int]]()
    for row, (status, reason) in enumerate(zip(result["status"].tolist(), reasons, strict=True), 1):
        if reason:
            alike.setdefault((status, re.sub(r"-?\b\d[\d.,]*(e[-+]?\d+)?", "", reason)), []).append(row)
    for (status, _), rows in alike.items():
        example = f", such as row {rows[0]}" * (len({reasons[row - 1] for row in rows}) > 1)
        yield f"Row{'s' * (len(rows) > 1)} {_ranges(rows)} ({status}){example}: {reasons[rows[0] - 1]}"


def _ranges(rows: list[int]) -> str:
    runs = [[row for _, row in run] for _, run in groupby(enumerate(rows), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def study(
    equations: options.Equations = None,
    force: Annotated[list[str] | None, Option(metavar="F", help="gaussian, sin4, or a formula in t.")] = None,
    set_: options.Set = None,
    eps: Annotated[list[str] | None, Option(metavar="E", help="The small coefficient.")] = None,
    dt: Annotated[list[str] | None, Option(metavar="H", help='A step, or a formula such as "10*eps".')] = None,
    scheme: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="two-point (the default), deadbeat or bdf1..bdf6; for equations, gauss1..gauss8; or reducedN.",
        ),
    ] = None,
    gamma: Annotated[list[str] | None, Option(metavar="G", help="The weight of the two-point scheme.")] = None,
    scheme_file: Annotated[list[Path] | None, Option(metavar="FILE", help="A scheme of your own, as JSON.")] = None,
    span: options.Span = None,
    init: options.Init = None,
    guess: options.Guess = None,
    small: options.Small = None,
    variable: options.Variable = None,
    norm: Annotated[str, Option(metavar="NAME", help="max (the default), rms or mean.")] = "max",
    digits: Annotated[int | None, Option(metavar="N", help="Run in mpmath, to so many digits.")] = None,
    samples: Annotated[
        int | None, Option(metavar="N", help="With --digits or equations, measure at N evenly spaced times.")
    ] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Run in so many processes.")] = None,
    checkpoint: Annotated[Path | None, Option(metavar="FILE", help="Keep finished cases here, and resume.")] = None,
    output: Annotated[
        str | None,
        Option("-o", "--output", metavar="FILE", help="Write .csv, .tex or .npz; - is CSV on standard output."),
    ] = None,
    plot: options.Plot = None,
) -> None:
    """Measure the error for every combination, on a force or on your own equations.

    Repeat --force, --eps, --dt, --scheme, --scheme-file or --gamma for more values.
    """
    from selfforce.results.study import STUDY_SUFFIXES

    check_destinations(output, plot, STUDY_SUFFIXES)
    protect_inputs([checkpoint, *(scheme_file or [])], output, plot)
    stopped = False
    try:
        result = sf.study(
            None if equations and not force else options.required(force or None, "An equation or --force"),
            equations=equations or None,
            init=options.assignments(init, "--init"),
            guess=options.assignments(guess, "--guess"),
            small=small,
            variable=variable,
            eps=eps or None if equations else options.required(eps or None, "--eps"),
            dt=dt or None if equations else options.required(dt or None, "--dt"),
            scheme=[*(scheme or []), *(scheme_file or [])] or None,
            gamma=gamma or None,
            span=span,
            params=options.assignments(set_, "--set"),
            norm=norm,
            digits=digits,
            samples=samples,
            workers=workers,
            checkpoint=checkpoint,
        )
    except (KeyboardInterrupt, RuntimeError) as stop:  # the latter is a worker that died
        if not hasattr(stop, "result"):
            raise
        result, stopped = stop.result, True
        tell([f"The study stopped early ({type(stop).__name__}). The cases that were finished are kept."])
    drawable = bool({"ok", "round-off"} & set(result["status"].tolist()))
    deliver(result, output, plot if drawable else None, () if output is None else _reasons(result))
    if plot and not drawable:
        tell([f"No case gave an error to draw, so {plot} was not written."])
    raise typer.Exit(1 if stopped or (plot and not drawable) else 0)
