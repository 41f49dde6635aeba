"""What the Dirac method has to say, in words."""

from numeric.evolve.workspace import Plan
from numeric.outcome import Cause, Doubt, Outcome, Status
from selfforce.results.base import Notes

OBSTACLES = {
    Status.SINGULAR: "the solution or a formula is singular near t = {time}",
    Status.UNDEFINED: "the formulas are infinite or not real near t = {time}",
    Status.NO_SOLUTION: "Newton's method finds no solution that goes on beyond t = {time} without running away",
    Status.MODES_MERGE: "the extra modes are not apart from the physical ones, so no one solution is free of them",
    Status.STICKS: "near t = {time} the state sticks to a switch of the formulas, or chatters about it",
    Status.TOO_MANY_STEPS: "near t = {time} the solution needs more steps than fit in one window",
    Status.UNRESOLVED: "near t = {time} the fixed step no longer resolves the solution, which may be singular",
}
DOUBTS = {
    Cause.RINGING: "Extra modes that only oscillate leave the slow solution open by a remainder, which is {size}.",
    Cause.UNKNOWN_PAST: (
        "Extra modes that decay remember the time before the start, where the equations could not be solved far enough "
        "back. The first rows are uncertain by {size}."
    ),
    Cause.ROUND_OFF: "Round-off in the formulas leaves an error of {size}.",
    Cause.ROUGH: "A formula is not smooth on a scale that float64 cannot resolve, which leaves an error of {size}.",
    Cause.COARSE: "dt is coarse: within a step the error reaches {size}.",
    Cause.OTHER_BRANCH: "The solution could not be continued from eps = 0, so there may be others without a runaway.",
}


def obstacle(status: int, time: float) -> str:
    return OBSTACLES[Status(status)].format(time=f"{time:.9g}")


def message(plan: Plan, outcome: Outcome) -> str:
    """For a run that could not go on."""
    text = f"Ended at t = {outcome.reached:.12g}: {obstacle(outcome.status, outcome.obstacle)}."
    if outcome.status != Status.MODES_MERGE and outcome.obstacle - outcome.reached > 1e-3 * (
        plan.stops[-1] - plan.stops[0]
    ):
        text += " The solution depends on its future, so later rows would not be right."
    return text


def doubt(found: Doubt) -> str:
    return DOUBTS[found.cause].format(size=f"about {found.size:.0e} of the peak of {found.column}")


def note_doubts(notes: Notes, outcomes: list[Outcome], opening: str = "") -> None:
    """The worst of each cause, unless it has been said."""
    ordered = sorted((found for outcome in outcomes for found in outcome.doubts), key=lambda found: found.size)
    for found in {found.cause: found for found in ordered}.values():
        words = DOUBTS[found.cause].partition("{")[0]
        if not any(words in note for note in notes):
            notes.warn(opening + doubt(found))
