"""Step-size control: the length that the next attempt should have, from the error of the last."""

from numeric.backend.native.linking import inner
from numeric.backend.native.records import Record
from numeric.problem.thresholds import TINY

STEP_SAFETY = 0.72  # of the step that would just meet the tolerance; it trades rejected steps against short ones
MOST_STEP_GROWTH = 3.0  # from one step to the next
MOST_STEP_SHRINKING = 0.2  # from one attempt to the next
STEEPEST_TREND = 0.5  # the least factor by which the ideal step is expected to shrink again
# The sweeps grow with the step, so that beyond about so many a longer step saves nothing, and more often fails.
ECONOMICAL_SWEEPS = 20
LEAST_STEP_GROWTH = 1.1  # It is allowed all the same, since near the floor a longer step takes fewer sweeps.
SLOW_SWEEPS = 30  # A step that takes more is near the limit of the iteration, and the next is no longer.

# Outside these errors, in units of the tolerance, an error says little about the step that would meet it.
LEAST_USEFUL_ERROR = 1e-9
MOST_USEFUL_ERROR = 1e3


class Controller(Record):
    dt: float  # a fixed step, or 0
    most_stages: int
    least_stages: int
    stages: int = 0
    wanted: float = 0.0  # the length of the next attempt
    ideal: float = 0.0  # the length at which the last step would just have met the tolerance


@inner
def after_rejection(controller: Controller, h: float, error: float) -> None:
    """Shorten the step. One that is too long shows less than its scheme's full order."""
    order = controller.stages + 4
    factor = STEP_SAFETY * min(error, MOST_USEFUL_ERROR) ** (-1 / order)
    controller.wanted = h * max(MOST_STEP_SHRINKING, factor)


@inner
def after_acceptance(controller: Controller, h: float, error: float, sweeps: int) -> None:
    """Choose the next step. Where the ideal one is shrinking, as toward a pericentre, it is taken to go on so."""
    order = 2 * controller.stages + 1  # of the local error
    ideal = h * (error + TINY) ** (-1 / order)
    trend = 1.0
    if controller.ideal and error > LEAST_USEFUL_ERROR:
        trend = min(max(ideal / controller.ideal, STEEPEST_TREND), 1.0)
    growth = min(max(ECONOMICAL_SWEEPS / (sweeps + 1), LEAST_STEP_GROWTH), MOST_STEP_GROWTH)
    longest = h if sweeps > SLOW_SWEEPS else growth * h
    controller.ideal = min(ideal, MOST_STEP_GROWTH * h)
    controller.wanted = min(STEP_SAFETY * ideal * trend, longest)
