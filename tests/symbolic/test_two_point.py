import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from symbolic.schemes.families import deadbeat, two_point
from symbolic.schemes.scheme import Multistep
from symbolic.schemes.two_point import derive_two_point
from symbolic.symbols import dt, eps, gamma, ratio


def test_the_papers_results_follow_from_its_stencil():
    derived = derive_two_point()
    assert derived.factor == 1 - 1 / (gamma - ratio)
    assert derived.region == (gamma > ratio + sp.S.Half)
    assert (derived.best_fixed, derived.best_varying) == (1, 1 + ratio)
    assert derived.stable_ratios(1) == (ratio < sp.S.Half)
    assert derived.stable_steps(1) == (dt > 2 * eps)
    assert derived.scheme(derived.best_fixed) == two_point(sp.S.One)
    assert derived.scheme(derived.best_varying).sigma == deadbeat().sigma


@given(st.fractions(-3, 3, max_denominator=8), st.fractions("1/8", 3, max_denominator=8))
def test_the_region_is_where_one_step_by_hand_shrinks_a_difference(weight, r):
    shrinks = weight != r and abs((r + 1 - weight) / (r - weight)) < 1  # γ x + (1 − γ) = r (x − 1), solved for x
    assert derive_two_point().region.subs({gamma: weight, ratio: r}) == shrinks


@pytest.mark.parametrize(
    ("stencil", "region", "best"),
    [
        (Multistep([1, -1], [1 - gamma, gamma]), gamma < sp.S.Half - ratio, 0),
        (Multistep([1, -1], [gamma / 2, 1 - gamma / 2]), gamma > 2 * ratio + 1, 2),
    ],
)
def test_another_stencil_gives_other_results(stencil, region, best):
    derived = derive_two_point(stencil)
    assert (derived.region, derived.best_fixed) == (region, best)
    assert derived.factor_at(derived.best_varying) == 0
