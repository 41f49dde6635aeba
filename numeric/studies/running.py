"""Run cases in this process or on an executor, with the same numbers each way."""

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle

from numeric.studies.case import Row
from symbolic.errors import InputError
from symbolic.turns import aside, turn

WINDOW = 512  # tasks in flight on an executor of unknown size

# A user's own function may use mpmath, and its warnings are caught for the whole process. So cases never overlap.
_ONE_CASE = threading.Lock()
_thread = threading.local()


@dataclass(frozen=True)
class Batch:
    """Cases by row number. Each is called with what `shared` gives, which is computed once."""

    cases: dict[int, Callable[[Any], Row]]
    shared: Callable[[], Any] | None = None


class _Task:
    """A call that any executor can send, lambdas included. It is unpickled only in its turn, since SymPy evaluates."""

    def __init__(self, call: Callable[[], Any] | bytes) -> None:
        self.call = call

    def __reduce__(self) -> tuple[Any, ...]:
        return _Task, (self.call if isinstance(self.call, bytes) else cloudpickle.dumps(self.call),)


def _perform(task: _Task) -> Any:
    with _ONE_CASE, turn():
        try:
            call = cloudpickle.loads(task.call) if isinstance(task.call, bytes) else task.call
        except (ImportError, AttributeError) as error:
            raise InputError(f"A worker cannot load the case ({error}). Install the same code there.") from None
        _thread.busy = True
        try:
            return call()
        finally:
            _thread.busy = False


def run_batches(
    batches: Iterable[Batch], finished: Callable[[int, Row], None], workers: int, executor: Executor | None
) -> None:
    """Tell `finished` of each row as soon as it is known."""
    if getattr(_thread, "busy", False):  # a study within a case is part of that case
        _in_order(batches, finished, lambda call: call())
        return
    with aside():
        if executor is not None:
            _spread(iter(batches), finished, executor, WINDOW, cancel=True)
        elif workers > 1 and not multiprocessing.current_process().daemon:  # a daemon may not have children
            with _pool(workers) as pool:
                _spread(iter(batches), finished, pool, 2 * workers, cancel=False)  # loky fails what it kills
        else:
            _in_order(batches, finished, lambda call: _perform(_Task(call)))


def _in_order(batches: Iterable[Batch], finished: Callable[[int, Row], None], perform: Callable[[Any], Any]) -> None:
    for batch in batches:
        shared = batch.shared and perform(batch.shared)
        for number, case in batch.cases.items():
            finished(number, perform(partial(case, shared)))


def _spread(
    batches: Iterator[Batch], finished: Callable[[int, Row], None], executor: Executor, window: int, *, cancel: bool
) -> None:
    """Cases go before new references, so that few references are held at once."""
    ready: deque[tuple[int, Callable[[], Row]]] = deque()
    flying: dict[Future[Any], int | Batch] = {}

    def release(batch: Batch, shared: Any) -> None:
        ready.extend((number, partial(case, shared)) for number, case in batch.cases.items())

    try:
        while True:
            while len(flying) < window:
                if ready:
                    number, call = ready.popleft()
                    flying[executor.submit(_perform, _Task(call))] = number
                elif (batch := next(batches, None)) is None:
                    break
                elif batch.shared:
                    flying[executor.submit(_perform, _Task(batch.shared))] = batch
                else:
                    release(batch, None)
            if not flying:
                return
            for future in wait(flying, return_when=FIRST_COMPLETED).done:
                if isinstance(owner := flying.pop(future), Batch):
                    release(owner, future.result())
                else:
                    finished(owner, future.result())
    finally:
        for future, owner in flying.items():
            if future.done() and not future.cancelled() and not future.exception() and isinstance(owner, int):
                finished(owner, future.result())
            elif cancel:
                future.cancel()


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    """loky, unlike multiprocessing, does not run the user's script again in each worker."""
    from loky import ProcessPoolExecutor  # type: ignore[import-untyped, unused-ignore]

    pool, stopped_early = ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),)), True
    try:
        yield pool
        stopped_early = False
    finally:
        pool.shutdown(kill_workers=stopped_early)


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive a parent that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
