"""The command `study`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import selfforce as sf
from selfforce.cli import options
from selfforce.cli.output import check_destinations, deliver, protect_inputs, tell


def study(
    force: Annotated[list[str] | None, Option(metavar="F", help="gaussian, sin4, or a formula in t.")] = None,
    set_: options.Set = None,
    eps: Annotated[list[str] | None, Option(metavar="E", help="The small coefficient.")] = None,
    dt: Annotated[list[str] | None, Option(metavar="H", help='A step, or a formula such as "10*eps".')] = None,
    scheme: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="two-point (the default), deadbeat, bdf1..bdf6, or reducedN for reduction of order."
        ),
    ] = None,
    gamma: Annotated[list[str] | None, Option(metavar="G", help="The weight of the two-point scheme.")] = None,
    scheme_file: Annotated[list[Path] | None, Option(metavar="FILE", help="A scheme of your own, as JSON.")] = None,
    span: options.Span = None,
    norm: Annotated[str, Option(metavar="NAME", help="max (the default), rms or mean.")] = "max",
    digits: Annotated[int | None, Option(metavar="N", help="Run in mpmath, to so many digits.")] = None,
    samples: Annotated[
        int | None, Option(metavar="N", help="With --digits, measure at N evenly spaced points; 21 by default.")
    ] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Run in so many processes.")] = None,
    checkpoint: Annotated[Path | None, Option(metavar="FILE", help="Keep finished cases here, and resume.")] = None,
    output: Annotated[
        str | None,
        Option("-o", "--output", metavar="FILE", help="Write .csv, .tex or .npz; - is CSV on standard output."),
    ] = None,
    plot: options.Plot = None,
) -> None:
    """Measure the error in alpha for every combination.

    Repeat --force, --eps, --dt, --scheme, --scheme-file or --gamma for more values.
    """
    from selfforce.results.study import STUDY_SUFFIXES

    check_destinations(output, plot, STUDY_SUFFIXES)
    protect_inputs([checkpoint, *(scheme_file or [])], output, plot)
    stopped = False
    try:
        result = sf.study(
            options.required(force or None, "--force"),
            eps=options.required(eps or None, "--eps"),
            dt=options.required(dt or None, "--dt"),
            scheme=[*(scheme or []), *(scheme_file or [])] or "two-point",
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
    deliver(result, output, plot if drawable else None)
    if output is not None:  # a file has the status alone
        rows = enumerate(result.records(), 1)
        tell(f"Row {number} ({row['status']}): {row['reason']}" for number, row in rows if row["reason"])
    if plot and not drawable:
        tell([f"No case gave an error to draw, so {plot} was not written."])
    raise typer.Exit(1 if stopped or (plot and not drawable) else 0)
