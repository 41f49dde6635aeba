"""The `progress` argument of the functions that can run for long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

from selfforce import types
from symbolic.errors import InputError

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

DELAY = 0.5  # seconds before a bar appears
_SCREEN = threading.Lock()  # held by the outermost call, such as a sweep that calls evolve


def with_progress(title: str) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """Users give a function of the fraction done, False for silence, or nothing for a bar on a terminal.

    The decorated function always gets a function.
    """

    def decorate(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        @wraps(function)
        def reporting(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
            given = kwargs.get("progress")
            if callable(given):
                return function(*args, **kwargs)
            if not isinstance(given, bool | None):
                raise InputError("progress must be a function that is told the fraction done, or False for no bar.")
            with _bar(title, given is not False) as kwargs["progress"]:
                return function(*args, **kwargs)

        return reporting

    return decorate


def reporter(progress: types.Progress) -> Callable[[float], None]:
    """The argument as it is inside `with_progress`. A signature can state only what the user may give."""
    return cast("Callable[[float], None]", progress)


@contextmanager
def _bar(title: str, wanted: bool) -> Iterator[Callable[[float], None]]:
    workers = sys.modules.get("multiprocessing")
    on_screen = sys.stderr is not None and sys.stderr.isatty() and not (workers and workers.parent_process())
    if not (wanted and on_screen and _SCREEN.acquire(blocking=False)):
        yield lambda done: None
        return
    bars: list[Any] = []
    began = time.monotonic()

    def update(done: float) -> None:
        if not bars and time.monotonic() - began >= DELAY:
            from rich.console import Console
            from rich.progress import Progress

            bars.append(Progress(console=Console(stderr=True), transient=True, redirect_stdout=False))
            bars[0].add_task(title, total=1)
            bars[0].start()
        for bar in bars:
            bar.update(bar.task_ids[0], completed=done)

    try:
        yield update
    finally:
        for bar in bars:
            bar.stop()
        _SCREEN.release()
