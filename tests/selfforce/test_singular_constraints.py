"""Constraints that have no single solution, at the start or later."""

import math

import pytest

import selfforce as sf

GRID = {"span": (0, 1), "domain": (0, 1), "points": 41, "samples": 6}


@pytest.mark.parametrize(
    ("constraint", "data", "options"),
    [
        ("V_xx = u", "cos(pi x)", {"left": "V_x = 0", "right": "V_x = 0"}),
        ("V_xx = u", "cos(x)", {"left": "V_x = 0", "right": "V_x = 0", "domain": (0, "pi"), "points": 61}),
        ("V_xx = u", "cos(pi x)", {"left": "V_x = 0", "right": "V_x = 0", "points": 1001}),
        ("V_xx + 2 V_x/x = u", 1, {"parity": "even", "right": "V_x = 0"}),
        ("V_xx + 2 V_x/x = u", 1, {"parity": "even", "right": "V_x = u/3"}),
        ("V_x = u", 1, {"left": "V_x = 0"}),
        ("V_x = u", 1, {}),
        ("V_xx = u", "cos(2 pi x)", {}),
    ],
)
def test_a_constraint_that_leaves_a_constant_open_is_refused(constraint, data, options):
    with pytest.raises(ValueError, match=r"V cannot be found.*leave the solution open"):
        sf.evolve(["u_t = -u", constraint], {"u": data}, **GRID | options)


def test_a_fine_grid_is_not_taken_for_a_singular_constraint():
    options = GRID | {"points": 4001, "left": "V_x = 0", "right": "V = 0", "span": (0, 0.1), "samples": 2}
    run = sf.evolve(["u_t = -u", "V_xx = u"], {"u": 1}, **options)
    assert run["V"][0, 0] == pytest.approx(-0.5, rel=1e-6)


def test_a_run_ends_where_a_constraint_meets_a_resonance():
    """The solution is V = exp(-t) sin(x)/(2t - 1)."""
    options = GRID | {"domain": (0, "pi"), "left": "V = 0", "right": "V = 0"}
    with pytest.warns(sf.AccuracyWarning) as caught:
        run = sf.evolve(["u_t = -u", "V_xx + 2 t V = u"], {"u": "sin(x)"}, **options)
    assert not run.ok
    assert any("singular" in str(warning.message) for warning in caught)
    assert run.t[-1] == pytest.approx(0.5, abs=1e-6)
    assert run["V"][2, 20] == pytest.approx(-5 * math.exp(-0.4), rel=1e-7)
