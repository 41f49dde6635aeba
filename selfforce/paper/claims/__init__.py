"""Each checkable statement of the paper. Only the expected values are typed: they are what the paper prints."""

from selfforce.paper.claims import accuracy, scales, scheme, solutions
from selfforce.paper.claims.claim import Claim
from symbolic.schemes.scheme import Multistep
from symbolic.schemes.two_point import derive_two_point


def check_claims(stencil: Multistep | None = None) -> tuple[Claim, ...]:
    """`stencil` stands in for the paper's, with its weight γ free, to show that the checks can fail."""
    derived = derive_two_point(stencil)
    checks = (*scales.CHECKS, *scheme.CHECKS, *solutions.CHECKS, *accuracy.CHECKS)
    return tuple(check(derived) for check in checks)
