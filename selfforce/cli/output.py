"""Data go to standard output; progress and messages to standard error."""

import errno
import io
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import typer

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


def prepare_streams() -> None:
    """What is redirected has the bytes that -o would write, whatever the system's code page and line ending."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            if not stream.isatty():
                stream.reconfigure(encoding="utf-8", newline="\n")
            stream.reconfigure(errors="backslashreplace")


def _write(stream: TextIO, texts: Iterable[str]) -> None:
    """A reader that has gone, as `head` does, is no error. Windows calls that an invalid argument."""
    try:
        stream.writelines(texts)
        stream.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # or what is left would fail again at exit
        if not (isinstance(error, BrokenPipeError) or (error.errno == errno.EINVAL and sys.platform == "win32")):
            raise


def show(texts: Iterable[str]) -> None:
    _write(sys.stdout, texts)


def tell(notes: Iterable[str], kind: str = "Note") -> None:
    _write(sys.stderr, (f"{kind}: {note}\n" for note in dict.fromkeys(notes)))


def deliver(result: "Result", output: str | None, plot: Path | None, remarks: Iterable[str] = ()) -> None:
    """Trouble with the table's file costs neither the notes nor the plot. `remarks` are further notes."""
    failure = None
    try:
        if output is None:
            show([result._text() + "\n"])
        elif output == "-":
            show(result._csv())
        else:
            result.save(output)
    except OSError as error:
        failure = error
    tell([*result.notes, *remarks])
    if failure:
        tell([str(failure)], "Error")
    if plot is not None:
        result.save(plot)
    if failure:
        raise typer.Exit(1)
