"""Data go to standard output; progress and messages to standard error."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from selfforce.figures.style import FIGURE_SUFFIXES
from selfforce.files.atomic import check_output

if TYPE_CHECKING:
    from selfforce.results.base import Result


def check_destinations(output: str | None, plot: Path | None, suffixes: tuple[str, ...] = (".csv", ".npz")) -> None:
    if output not in (None, "-"):
        check_output(str(output), suffixes)
    if plot is not None:
        check_output(plot, FIGURE_SUFFIXES)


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
