"""A bound on the time that exact algebra may take. No limit on the size of the input predicts it."""

import ctypes
import threading
import time
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from symbolic.errors import InputError

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class TooSlow(InputError):
    """The work was given up."""


def limited(seconds: float, cure: str) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """Make a function without side effects raise `TooSlow` after so much processor time."""

    def decorate(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        @wraps(function)
        def bounded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
            return _within(seconds, cure, lambda: function(*args, **kwargs))

        return bounded

    return decorate


def _within(seconds: float, cure: str, compute: Callable[[], Value]) -> Value:
    # A timer signal would work only in the main thread and not on Windows, and a tracing hook would slow SymPy down.
    class Expired(BaseException):
        """One class for each call, so that nested limits do not catch one another's."""

    worker, deadline = ctypes.c_ulong(threading.get_ident()), time.process_time() + seconds
    done, lock = threading.Event(), threading.Lock()

    def watch() -> None:
        while not done.wait(0.05):
            with lock:
                if time.process_time() > deadline and not done.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(Expired))
                    return

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return compute()
        finally:
            with lock:
                done.set()
    except Expired:
        raise TooSlow(f"The exact algebra takes more than {seconds:g} s. {cure}") from None
