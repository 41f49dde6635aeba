"""What a solver gives back for one initial state."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from numeric.backend.arrays import Array
from numeric.problem.diagnostics import Diagnostic
from numeric.problem.layout import times_of
from numeric.problem.status import Status

Method = Literal["causal", "dirac"]

SAME_EVENT = 16  # spacings of floats, by which two searches for one time may differ


class Stretch(NamedTuple):
    """A stretch of time that one method solved."""

    start: float
    end: float
    method: Method


class Ringing(NamedTuple):
    """That of an extra mode, which the Dirac method has followed and which goes on beyond its stretch."""

    direction: int  # toward later times (1), or earlier ones (−1)
    rate: complex
    if_left_out: tuple[Diagnostic, ...]


class Outcome(NamedTuple):
    rows: Array  # see `RowLayout`
    status: Status
    reached: float  # the time
    stretches: tuple[Stretch, ...]
    steps: int
    watched: float = 0.0  # the peak of the formulation's `watch`
    time_constant: float = 0.0  # the longest of the extra modes, at the end
    diagnostics: tuple[Diagnostic, ...] = ()
    round_off: float = 0.0  # of the formulas: the most that it adds to the state in a compiled step, relatively
    longest_step: float = 0.0  # of a causal run
    is_implicit: bool = False  # whether that took implicit steps
    ringing: Ringing | None = None
    snapshots: tuple[Array, ...] = ()  # of a field: see `Snapshots`
    events: tuple[Array, ...] = ()  # for each of the formulation's, the rows at which it became true

    # What is known about a failure.
    obstacle: float = math.nan  # the time of what ended the run, if that is ahead of where it ended
    culprit: str = ""  # the unknown with the largest error in a causal run, or the data that were left
    least_error: float = math.inf  # of the causal steps that were refused there
    advice: tuple[Diagnostic, ...] = ()

    @property
    def times(self) -> Array:
        """Of the rows."""
        return times_of(self.rows)

    def converted(self, convert: Callable[[Array], Array]) -> "Outcome":
        """With its own rows and those of its events converted, as to another grid."""
        return self._replace(rows=convert(self.rows), events=tuple(map(convert, self.events)))

    def without_later_events(self) -> "Outcome":
        """A solver may look for them a little further than its run turns out to go."""
        last = self.reached + SAME_EVENT * math.ulp(self.reached)
        return self._replace(events=tuple(rows[times_of(rows) <= last] for rows in self.events))


class CausalRun(NamedTuple):
    outcome: Outcome
    checkpoint_time: float  # well before the end: see `numeric/causal/loop/checkpoints.py`
    checkpoint: Array
    is_after_feature: bool  # whether one lies just before the start
    is_before_feature: bool  # or just after the end
