"""What a run has to say about its own accuracy, as data: a kind, a size and a place.

The numerics only make and filter these. `selfforce/api/equations/messages.py` has the words for each kind.
"""

import math
from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

from numeric.problem.layout import Column


class Kind(Enum):
    """The size of each is a relative error, unless its comment says otherwise."""

    # What limits the causal method.
    FLOOR = auto()  # on the step
    FLOOR_IN_ROWS = auto()  # the same for the dense output, which also starts a run
    COARSE_CAUSAL_STEP = auto()
    ROOTS_NEAR = auto()  # two roots may have met within a fixed step
    KICK_DELAYED = auto()  # that of a jump arrives over the steps after it
    NONLINEAR_KICK = auto()  # it is not delivered at all
    KICK_MISSING = auto()  # it had not yet arrived at the end
    FEATURE_BEHIND = auto()  # a jump or a pulse just before the start was left out
    FEATURE_AHEAD = auto()  # or one just after the end
    RIPPLE = auto()  # too faint to matter to the state, and too fast for the steps, which matters to alpha

    # What limits the Dirac method.
    COARSE_DIRAC_STEP = auto()
    RINGING = auto()  # extra modes that only oscillate leave the slow solution open
    RINGING_LEFT_OUT = auto()  # of a mode that dies away, but has too many turns to be followed
    UNKNOWN_PAST = auto()  # extra modes that decay remember a time before the start, which could not be solved
    UNKNOWN_START = auto()  # a field's slow solution could not be told from its extra modes there
    BEYOND_DATA = auto()  # the extra modes feel times at which a table or a map has no values
    ROUND_OFF = auto()
    ROUGH = auto()  # a formula is not smooth, on a scale that float64 cannot resolve
    OTHER_BRANCH = auto()  # the solution could not be continued from eps = 0

    # What limits either.
    SAMPLING = auto()  # the formulas have features that the steps could not be shortened for
    ALPHA_ROUND_OFF = auto()  # in the derivatives that make alpha, where there is no chain rule
    MAGNIFIED = auto()  # an error of the state, in A or alpha
    CANCELLATION = auto()  # round-off of the formulas, in the state, as a second run shows it
    TIME_ROUND_OFF = auto()  # the formulas change within the rounding of t
    DISTANT_RINGING = auto()  # from outside the span
    STOP_UNSURE = auto()  # the stop condition could not be bounded
    MISSING_ROWS = auto()
    PYTHON_FUNCTION = auto()  # it is known only where it is called

    # A field's grid.
    START_UNRESOLVED = auto()
    GRID_COARSENED = auto()  # no stable step carries the shortest waves
    STOP_ON_COARSER_GRID = auto()
    CENTRE_NOT_SEARCHED = auto()  # a condition has no value there
    STOP_WHEN_FADED = auto()  # the size is what is left of the field
    STOP_AT_END = auto()  # a condition stays on its edge there, so that round-off decides it
    START_TRUNCATED = auto()  # the initial data reach the waves that are left out
    START_MOVED = auto()  # to meet the boundary conditions on the grid
    GRID_MODE_GROWS = auto()  # with every closure of an interval; the size is its rate
    BUILT_UP = auto()  # the error in space, as a run on fewer points shows it
    AMPLIFIED = auto()  # no such run could be made; the size is the e-folds by which errors may grow
    SHORT_WAVES = auto()  # the size is that of the shortest waves against the largest
    SHORT_WAVES_LEFT_OUT = auto()  # the same on a coarsened grid
    SHORT_WAVES_GROWN = auto()  # the same where a mode of the grid grows
    SHORT_WAVES_ILL_POSED = auto()  # the same where no grid would do
    ALIASED_FORMULA = auto()  # one in x
    ALIASED_PRODUCT = auto()

    # A field's boundary conditions. With a time, they ceased to determine the solution then.
    ILL_POSED = auto()
    CONDITION_COUNT = auto()  # the size is the number that an end needs
    WAVE_NOT_FIXED = auto()
    CONDITIONS_DEPENDENT = auto()
    CONDITION_BLIND = auto()  # it holds for any wave that enters

    # The check of the global error.
    CHECK_INTERRUPTED = auto()
    CHECK_ON_COARSER_GRID = auto()
    CHECK_INCOMPLETE = auto()  # from the place's time on; the size is the time at which its own run ended
    CHECK_FAILED = auto()

    # What may help a run that failed.
    LOOSER_TOLERANCE = auto()  # the size is one that would pass
    FUTURE_NEEDED = auto()
    NONLINEAR_GAINS = auto()
    NOISY_FUNCTION = auto()
    DIRAC_HAS_NO_FLOOR = auto()
    STIFF = auto()  # all extra modes decay


class Place(NamedTuple):
    """Where a diagnostic applies, as far as that is known."""

    column: Column | None = None
    time: float = math.nan  # as the solvers count it, which is backward for a span that runs backward
    name: str = ""  # of what is no column of the solver's, such as a monitor or a group of unknowns
    side: int | None = None  # the left (0) or right (1) end of a field
    member: int | None = None  # of a batch


class Diagnostic(NamedTuple):
    kind: Enum  # a `Kind`, or one of those of a prescribed force
    size: float = 1.0
    place: Place = Place()
    peak: float = 0.0  # of the place's column, if the size is relative to it

    @property
    def is_about_alpha(self) -> bool:
        return self.place.column is not None and self.place.column.is_alpha


def worst_of_each_kind(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Round-off is far worse in alpha than in the other columns, so the worst of those is kept beside it."""

    def group(diagnostic: Diagnostic) -> tuple[Enum, bool]:
        return diagnostic.kind, diagnostic.kind in (Kind.ROUND_OFF, Kind.MAGNIFIED) and diagnostic.is_about_alpha

    ascending = sorted(diagnostics, key=lambda diagnostic: diagnostic.size)
    return list({group(diagnostic): diagnostic for diagnostic in ascending}.values())
