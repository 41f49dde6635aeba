"""Data go to standard output; progress and messages to standard error."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from selfforce.figures.style import FIGURE_SUFFIXES
from selfforce.files.atomic import check_output
from symbolic.errors import InputError

if TYPE_CHECKING:
    from selfforce.results.base import Result


def check_destinations(output: str | None, plot: Path | None, suffixes: tuple[str, ...] = (".csv", ".npz")) -> None:
    if output not in (None, "-"):
        check_output(str(output), suffixes)
    if plot is not None:
        check_output(plot, FIGURE_SUFFIXES)


def protect_inputs(inputs: Iterable[Path | None], *outputs: str | Path | None) -> None:
    for source in filter(None, inputs):
        for target in filter(None, outputs):
            if source.expanduser().resolve() == Path(target).expanduser().resolve():
                raise InputError(f"{target} is also an input, and would be lost. Write to another file.")


def show(texts: Iterable[str]) -> None:
    """A reader that has gone, as `head` does, is no error."""
    try:
        sys.stdout.writelines(texts)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def deliver(result: "Result", output: str | None, plot: Path | None) -> None:
    if output is None:
        show([result._text() + "\n"])
    elif output == "-":
        show(result._csv())
    else:
        result.save(output)
    tell(result.notes)
    if plot is not None:
        result.save(plot)
