"""Notice a run whose steps all meet the tolerance, but stay so short that it would never end."""

from numeric.backend.native.linking import inner
from numeric.causal.loop.batch import Batch, Member
from numeric.causal.loop.error_estimate import defect_above_round_off
from numeric.causal.loop.stepper import Stepper

# A state that chatters about a switch takes this many steps in a row, each this short against the longest so far.
CHATTER_STEPS = 3000
CHATTER_LENGTH = 1e-7
# One that has had no long step, or whose steps the floor holds up, shows by as many steps with a jump of A instead.
JUMP_DEFECT = 0.01  # of A: a step with a larger defect holds a jump
JUMP_LENGTH = 1e-5  # of the span: such a step counts only if it is shorter
# The state has left the jump behind if a step grows by this factor, or moves it by this part of its peak.
GROWN_BACK = 1000.0
REAL_MOVE = 1e-3
# In steps this short against both the longest and the extra modes' time constant, round-off hides any error.
CRAWLING_STEPS = 300
CRAWLING_LENGTH = 1e-3


@inner
def _holds_a_jump(stepper: Stepper, index: int) -> bool:
    """Whether the step just accepted does, in this group."""
    size = stepper.sizes.in_step[stepper.equations.groups[index].highest]
    return defect_above_round_off(stepper.accuracy, index, 0.0) > JUMP_DEFECT * size


@inner
def _really_moves(stepper: Stepper, index: int, h: float) -> bool:
    """Whether A moves all the state of a group in that step. Each further integral has to move by a further power."""
    group = stepper.equations.groups[index]
    reach = stepper.sizes.in_step[group.highest]
    for slot in range(group.highest - 1, group.first - 1, -1):
        reach *= h / REAL_MOVE
        if reach < stepper.sizes.so_far[slot]:
            return False
    return group.order > 0


@inner
def _count_jumps(stepper: Stepper, member: Member, h: float) -> None:
    clock = stepper.clock
    if h > GROWN_BACK * member.last_jump_step or _really_moves(stepper, member.jump_group, h):
        member.jump_steps = 0
    is_short = h < JUMP_LENGTH * (clock.edges[clock.n_segments] - clock.edges[0])
    if is_short and _holds_a_jump(stepper, stepper.accuracy.culprit):
        member.jump_steps += 1
        member.jump_group = stepper.accuracy.culprit
        member.last_jump_step = h


@inner
def count_short_steps(stepper: Stepper, batch: Batch, member: Member) -> None:
    h = stepper.clock.last_step
    member.longest_step = max(member.longest_step, h)
    is_chatter = h < CHATTER_LENGTH * member.longest_step
    is_crawl = h < CRAWLING_LENGTH * min(member.longest_step, stepper.limits.time_constant)
    member.chatter_steps = member.chatter_steps + 1 if is_chatter else 0
    member.crawling_steps = member.crawling_steps + 1 if is_crawl else 0
    if batch.may_jump:
        _count_jumps(stepper, member, h)


@inner
def is_chattering(batch: Batch, member: Member) -> bool:
    return member.jump_steps > CHATTER_STEPS or (batch.has_switches and member.chatter_steps > CHATTER_STEPS)


@inner
def is_crawling(batch: Batch, member: Member) -> bool:
    return not batch.has_switches and member.crawling_steps > CRAWLING_STEPS
