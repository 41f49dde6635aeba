"""Notice a run whose steps all meet the tolerance, but stay so short that it would never end."""

from numeric.backend.native.linking import inner
from numeric.causal.loop.batch import Batch, Member
from numeric.causal.loop.error_estimate import defect_above_round_off
from numeric.causal.loop.stepper import Stepper

# A state that chatters about a switch takes this many steps in a row, each this short against the longest so far.
CHATTER_STEPS = 3000
CHATTER_LENGTH = 1e-7
# One that sticks from the start has had no long step, and shows by the jumps of A in its steps instead.
JUMP_DEFECT = 0.01  # of A: a step with a larger defect holds a jump
JUMP_MOVE = 1e-6  # of the state: such a step counts only if it moves that less
GROWN_BACK = 1000.0  # times the length of that step: the state has then left the jump behind
# In steps this short against both the longest and the extra modes' time constant, round-off hides any error.
CRAWLING_STEPS = 300
CRAWLING_LENGTH = 1e-3


@inner
def _is_held_by_jump(stepper: Stepper, h: float) -> bool:
    """Whether the step just accepted was, in the group with the largest error."""
    culprit = stepper.accuracy.culprit
    group = stepper.equations.groups[culprit]
    size = stepper.sizes.in_step[group.highest]
    hardly_moves = h * size < JUMP_MOVE * stepper.sizes.so_far[group.last_judged]
    return hardly_moves and defect_above_round_off(stepper.accuracy, culprit, 0.0) > JUMP_DEFECT * size


@inner
def count_short_steps(stepper: Stepper, batch: Batch, member: Member) -> None:
    h = stepper.clock.last_step
    member.longest_step = max(member.longest_step, h)
    is_chatter = h < CHATTER_LENGTH * member.longest_step
    is_crawl = h < CRAWLING_LENGTH * min(member.longest_step, stepper.limits.time_constant)
    member.chatter_steps = member.chatter_steps + 1 if is_chatter else 0
    member.crawling_steps = member.crawling_steps + 1 if is_crawl else 0

    if batch.may_jump and h < CHATTER_LENGTH * stepper.accuracy.max_step and _is_held_by_jump(stepper, h):
        member.jump_steps += 1
        member.last_jump_step = h
    elif h > GROWN_BACK * member.last_jump_step:
        member.jump_steps = 0


@inner
def is_chattering(batch: Batch, member: Member) -> bool:
    return member.jump_steps > CHATTER_STEPS or (batch.has_switches and member.chatter_steps > CHATTER_STEPS)


@inner
def is_crawling(batch: Batch, member: Member) -> bool:
    return not batch.has_switches and member.crawling_steps > CRAWLING_STEPS
