"""Drive the stepping loop: gather its output, report progress, answer Ctrl-C, and share a batch among the cores."""

import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

import numpy as np

from numeric.arrays import MAX_BYTES, Array, Progress
from numeric.evolve.compiled import memory as m
from numeric.evolve.workspace import LOST, Plan, Workspace
from numeric.outcome import Outcome

SLICE = 0.05  # seconds in compiled code between two looks at Ctrl-C


@contextmanager
def _interruptible(interrupted: threading.Event) -> Iterator[None]:
    """Ctrl-C only raises a flag, since an exception in a callback would be lost and the run with it."""
    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _done(space: Workspace) -> float:
    w, stops = space.w, space.plan.stops
    within = (w["t"] - stops[0]) / (stops[-1] - stops[0]) if w["status"] != m.NEW else 0.0
    return float((w["member"] + within) / w["members"])


def _drive(space: Workspace, interrupted: threading.Event, progress: Progress | None) -> list[Outcome]:
    from numeric.evolve.compiled.loop import stepping_loop

    w, loop, parts, kept = space.w, stepping_loop(), [], 0
    budget = max(2_000_000 // space.plan.layout.size**2, 1)  # of steps and rows; then set by the clock
    while w["member"] < w["members"]:
        if interrupted.is_set() or kept > MAX_BYTES / 2:
            budget = 1
            if w["status"] == m.RUNNING:
                w["status"] = m.INTERRUPTED if interrupted.is_set() else m.FULL
            elif w["status"] == m.NEW and w["member"]:
                break
        w["budget"], w["filled"], began = budget, 0, time.perf_counter()
        loop(space.record)
        if space.failure:
            raise space.failure
        if w["budget"] == 0:
            budget = max(int(budget * min(SLICE / (time.perf_counter() - began + 1e-9), 10)), 1)
        if w["filled"]:
            parts.append(space.arrays["output"][: w["filled"]].copy())
            kept += parts[-1].nbytes
        if progress:
            progress(_done(space))
    rows = np.concatenate([np.empty(0), *parts]).reshape(-1, space.plan.width)
    return _outcomes(space.plan, rows, dict(zip(m.OUTCOME, space.arrays["outcomes"].T, strict=True)))


def _outcomes(plan: Plan, rows: Array, record: dict[str, Array]) -> list[Outcome]:
    status, start, debt = record["status"], plan.stops[0], record["debt"]
    # After a bad debt, nothing from the first step taken on credit can be trusted.
    void = (debt > (LOST if plan.dt else plan.slack)) & (status != m.INTERRUPTED)
    record["reached"][status == m.NEW] = start
    record["reached"][void], record["shortfall"][void] = record["owing"][void], debt[void]
    status[void], status[status == m.NEW] = m.UNRESOLVED if plan.dt else m.NOT_SEPARATE, m.INTERRUPTED
    record["worst"] = np.maximum(record["worst"], debt)
    ends = np.cumsum(record["rows"], dtype=int).tolist()
    own = [rows[first:last] for first, last in zip([0, *ends], ends, strict=False)]
    for index in np.flatnonzero(void):
        own[index] = own[index][own[index][:, 0] <= record["owing"][index]]
    fields = (record[name].astype(kind).tolist() for name, kind in list(Outcome.__annotations__.items())[1:-2])
    return list(map(Outcome, own, *fields))


def run(plan: Plan, initial: Array, workers: int = 1, progress: Progress | None = None) -> list[Outcome]:
    """One outcome for each row of `initial`. They do not depend on `workers`."""
    from numeric.evolve.compiled.loop import stepping_loop

    stepping_loop()  # compile while Ctrl-C still works as usual
    workers, interrupted = min(workers, len(initial)), threading.Event()
    spaces = [Workspace(plan, initial[share::workers]) for share in range(workers)]
    with _interruptible(interrupted):
        if workers == 1:
            return _drive(spaces[0], interrupted, progress)
        with ThreadPoolExecutor(workers) as pool:
            try:
                jobs = [pool.submit(_drive, space, interrupted, None) for space in spaces]
                while wait(jobs, SLICE).not_done:
                    if progress:
                        progress(sum(map(_done, spaces)) / workers)
            finally:
                interrupted.set()
    shares = [job.result() for job in jobs]
    return [shares[member % workers][member // workers] for member in range(len(initial))]
