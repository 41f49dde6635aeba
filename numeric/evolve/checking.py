"""A second and better run, from which the global error of the first is known."""

from dataclasses import replace

import numpy as np

from numeric.arrays import Array, Progress
from numeric.evolve import methods
from numeric.evolve.compiled import memory as m
from numeric.evolve.workspace import Plan
from numeric.outcome import Outcome, Status

TIGHTER = 1e-4  # of the first run's tolerance
RTOLS = 1e-15, 1e-13  # the range of the second's
STAGES = 20  # of the Dirac method, which are more than a first run has
OTHER_MESH = 0.77  # of the largest step, so that the two meshes share no error
LONG = 20_000  # steps, which take the Dirac method about ten seconds


def second_run(plan: Plan, initial: Array, first: list[Outcome], workers: int, progress: Progress) -> list[Outcome]:
    """Its rows match those of `first`, and are NaN where it has none.

    It is made by the Dirac method, which has no floor and shares no stepping code with the causal one. Only a long
    causal run is checked by its own method, and only if that meets a far smaller tolerance without forgiveness.
    """
    tight = _tightened(plan, first)
    if tight.stops[0] == tight.stops[-1]:
        return first
    smooth = len(plan.stops) == 2 and not plan.layout.program.state_switches
    if plan.method == "causal" and smooth and sum(outcome.steps for outcome in first) > LONG:
        second = methods.run(replace(tight, stages=m.WIDTH), initial, workers, progress)
        ends = [(a.status, b.status) for a, b in zip(first, second, strict=True)]
        sound = all(b in (Status.DONE, a) for a, b in ends) and max(outcome.worst for outcome in second) <= 1.5
        if (sound and sum(x.steps for x in second) > LONG) or Status.INTERRUPTED in (b for _, b in ends):
            return list(map(_matched, first, second))
    second = methods.run(replace(tight, method="dirac", stages=STAGES), initial, workers, progress)
    return list(map(_matched, first, second))


def _tightened(plan: Plan, first: list[Outcome]) -> Plan:
    times, stops = plan.times, plan.stops
    if len(first) == 1:  # at the very times of its rows, and no further than it got
        (rows, status, reached, *_), start = first[0], stops[0]
        times = np.union1d(rows[: len(rows) - (status == Status.STOPPED), 0], start)
        if status not in (Status.DONE, Status.STOPPED):
            stops = np.append(stops[: max(np.count_nonzero(stops < reached), 1)], reached)
    # A fixed step sees any pulse that is wider than the gaps between its nodes, and so must the second run.
    longest = (
        min(plan.max_step, (stops[-1] - stops[0]) / 10)
        if not plan.dt
        else min((stops[-1] - stops[0]) / 10, 48 * plan.dt / plan.stages)
    )
    return replace(
        plan,
        times=times,
        stops=stops,
        dt=0.0,
        rtol=float(np.clip(TIGHTER * plan.rtol, *RTOLS)),
        atol=TIGHTER * plan.atol,
        slack=1.0,
        max_step=OTHER_MESH * longest,
    )


def _matched(first: Outcome, second: Outcome) -> Outcome:
    """Two runs that stop on the condition are compared there, each at its own time."""
    rows, times = np.full_like(first.rows, np.nan), first.rows[:, 0]
    _, here, there = np.intersect1d(times, second.rows[:, 0], return_indices=True)
    rows[:, 0], rows[here] = times, second.rows[there]
    if first.status == second.status == Status.STOPPED:
        rows[-1] = second.rows[-1]
    return second._replace(rows=rows)
