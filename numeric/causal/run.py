"""Drive the stepping loop: gather its output, report progress, answer Ctrl-C, and share a batch among the cores."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

import numpy as np

from numeric.backend.arrays import MAX_BYTES, Array, Progress
from numeric.backend.native.linking import require
from numeric.causal.loop import events
from numeric.causal.loop.fixed_step import fixed_step
from numeric.causal.loop.loop import stepping_loop
from numeric.causal.loop.relaxed_tolerance import relaxed_error
from numeric.causal.loop.stepper import Stepper
from numeric.causal.outcomes import outcome_of, reporting_limits
from numeric.causal.workspace import Workspace
from numeric.problem.layout import StateLayout
from numeric.problem.outcome import CausalRun
from numeric.problem.plan import Plan
from numeric.problem.snapshots import Snapshots
from numeric.problem.status import Status
from symbolic.turns import aside

SLICE_SECONDS = 0.05  # in compiled code, between two looks at Ctrl-C
FIRST_SLICE_WORK = 2_000_000  # steps and rows, times the square of a state's slots, before any slice has been timed
MOST_SLICE_GROWTH = 10  # from one slice to the next, since a short one is timed badly
MOST_ROW_BYTES = MAX_BYTES / 2  # Joining the rows at the end takes as much again.
FIRST_ASKED = 20_000  # steps, after which a run may give way

GivesWay = Callable[[Array, float], bool]  # from the present state, and the last step


def run(plan: Plan, progress: Progress, gives_way: GivesWay | None = None) -> list[CausalRun]:
    """Run each initial state from the first of the plan's edges to the last. No number depends on the workers.

    A single run ends early if `gives_way`, which is asked whenever its steps have doubled in number.
    """
    _compile(plan)  # while Ctrl-C still works as usual
    members = len(plan.initial)
    workers = min(plan.request.workers, members)
    workspaces = [Workspace(plan, plan.initial[worker::workers]) for worker in range(workers)]
    interrupted = threading.Event()
    with _interruptible(interrupted), aside():
        if workers == 1:
            return _drive(workspaces[0], interrupted, progress, gives_way)
        shares = _drive_on_threads(workspaces, interrupted, progress)
    return [shares[member % workers][member // workers] for member in range(members)]


def _compile(plan: Plan) -> None:
    """Compile or load the loop, and those of its optional parts that this run may call."""
    stepping_loop()
    if plan.problem.formulation.has_conditions:
        require(*events.OPTIONAL)
    if plan.request.method != "auto":
        require(relaxed_error)
    if plan.request.dt:
        require(fixed_step)


@contextmanager
def _interruptible(interrupted: threading.Event) -> Iterator[None]:
    """Make Ctrl-C only raise a flag, since an exception in a callback would be lost and the run with it."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not (is_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _drive_on_threads(
    workspaces: list[Workspace], interrupted: threading.Event, progress: Progress
) -> list[list[CausalRun]]:
    with ThreadPoolExecutor(len(workspaces)) as pool:
        try:
            jobs = [pool.submit(_drive, workspace, interrupted, None) for workspace in workspaces]
            while wait(jobs, SLICE_SECONDS).not_done:
                progress(sum(map(_fraction_done, workspaces)) / len(workspaces))
        finally:
            interrupted.set()  # If this thread fails, the others must end too.
    return [job.result() for job in jobs]


def _drive(
    workspace: Workspace, interrupted: threading.Event, progress: Progress | None, gives_way: GivesWay | None = None
) -> list[CausalRun]:
    """Call the loop for a slice of time after another, until its batch has ended."""
    batch = workspace.loop.batch
    stepper = workspace.loop.stepper
    slices = _Slices(workspace)
    next_asked = FIRST_ASKED
    while batch.index < batch.count:
        if interrupted.is_set() or slices.is_full:
            if _cut_short(workspace, Status.INTERRUPTED if interrupted.is_set() else Status.FULL):
                break
            slices.budget = 1
        if gives_way:
            if stepper.clock.steps >= next_asked:
                next_asked *= 2
                if gives_way(_present_state(stepper), stepper.clock.last_step):
                    _cut_short(workspace, Status.GIVES_WAY)
            slices.budget = min(slices.budget, next_asked - stepper.clock.steps)
        slices.take_one()
        if progress:
            progress(_fraction_done(workspace))
    if interrupted.is_set() and batch.index == batch.count:  # in the last slice; another method or a check may follow
        workspace.members[batch.count - 1].status = Status.INTERRUPTED
    return slices.runs()


class _Slices:
    """The calls of the loop, and what they have given so far."""

    def __init__(self, workspace: Workspace) -> None:
        problem = workspace.plan.problem
        self._workspace = workspace
        self._chunks = [np.empty(0)]
        self._row_bytes = 0
        # A grid is judged by snapshots, for which the loop must return after every step.
        self._snapshots = Snapshots(problem) if problem.system.coordinates else None
        self.budget = 1 if self._snapshots else max(FIRST_SLICE_WORK // problem.layout.size**2, 1)

    @property
    def is_full(self) -> bool:
        return self._row_bytes + self._workspace.event_bytes > MOST_ROW_BYTES

    def take_one(self) -> None:
        loop = self._workspace.loop
        steps = loop.stepper.clock.steps
        began = time.perf_counter()
        chunk = self._workspace.advance(self.budget)
        if self._snapshots:
            if loop.stepper.clock.steps > steps:
                self._snapshots.add(_present_state(loop.stepper))
        elif loop.batch.budget == 0:
            self.budget = _next_budget(self.budget, time.perf_counter() - began)
        if chunk.size:
            self._chunks.append(chunk)
            self._row_bytes += chunk.nbytes

    def runs(self) -> list[CausalRun]:
        rows = np.concatenate(self._chunks).reshape(-1, self._workspace.plan.problem.row_layout.width)
        return _runs(self._workspace, rows, self._snapshots.states if self._snapshots else ())


def _cut_short(workspace: Workspace, status: Status) -> bool:
    """End the member in hand, and return whether it has written its last row. The first member always has a row."""
    index = workspace.loop.batch.index
    member = workspace.members[index]
    if member.status == Status.RUNNING:
        member.status = status
    return member.status == Status.NEW and index > 0


def _next_budget(budget: int, seconds: float) -> int:
    """The number of steps and rows that should fill a slice, if the last budget took so long."""
    is_far_too_short = seconds * MOST_SLICE_GROWTH < SLICE_SECONDS
    growth = MOST_SLICE_GROWTH if is_far_too_short else SLICE_SECONDS / seconds
    return max(int(budget * growth), 1)


def _present_state(stepper: Stepper) -> Array:
    """The state at the end of the step just taken, with its time."""
    state = stepper.states.now.values.array.copy()
    state[StateLayout.time] = stepper.clock.t
    state[StateLayout.when] = stepper.clock.t - stepper.clock.last_step / 2
    return state


def _fraction_done(workspace: Workspace) -> float:
    count = workspace.loop.batch.count
    index = workspace.loop.batch.index  # It is read once, since another thread may move it on.
    if index == count or workspace.members[index].status == Status.NEW:
        return index / count
    edges = workspace.plan.edges
    of_member = (workspace.members[index].reached - edges[0]) / (edges[-1] - edges[0])
    return float(index + of_member) / count


def _runs(workspace: Workspace, rows: Array, snapshots: tuple[Array, ...]) -> list[CausalRun]:
    """Share out the rows, which the members wrote one after another."""
    plan = workspace.plan
    checkpoints = workspace.loop.batch.states.array.reshape(-1, plan.problem.layout.size)
    limits = reporting_limits(plan)
    runs = []
    first = 0
    for member, checkpoint, event_rows in zip(workspace.members.copies(), checkpoints, _events(workspace), strict=True):
        outcome = outcome_of(plan, limits, member, rows[first : first + member.rows], event_rows, snapshots)
        features = bool(member.is_after_feature), bool(member.is_before_feature)
        runs.append(CausalRun(outcome, member.checkpoint_time, checkpoint, *features))
        first += member.rows
    return runs


def _events(workspace: Workspace) -> list[tuple[Array, ...]]:
    """For each member, the rows of each event."""
    problem = workspace.plan.problem
    count = workspace.loop.batch.count
    numbers = range(1, len(problem.formulation.conditions))
    if not numbers:
        return [()] * count
    width = problem.row_layout.width
    tagged = np.concatenate([np.empty(0), *workspace.event_chunks]).reshape(-1, width + events.EVENT_TAGS)
    by_member = np.split(tagged, np.searchsorted(tagged[:, width], range(1, count)))
    return [tuple(rows[rows[:, -1] == number, :width] for number in numbers) for rows in by_member]
