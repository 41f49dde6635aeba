"""The model of a posed problem, without any solver: its layouts, its formulas and its initial data."""

import math

import numpy as np
import pytest

from numeric.problem import roots
from numeric.problem.layout import gathered
from numeric.space.grids import Grid

MIXED = ["x'' = -x + y + eps x'''", "y' = x - w", "w = 2y + eps y''"]  # of the physical orders 2, 1 and 0


@pytest.fixture
def mixed(posed):
    return posed(MIXED, {"x": 1, "x'": 2, "y": 3}, eps=0.5)


@pytest.fixture
def field(posed):
    init = {"u": "sin(x)", "u_t": "cos(2x)", "v": 0}
    return posed(["u_tt = u_xx + v + eps u_ttt", "v_t = u_x"], init, eps=0.1, domain=(0, "2 pi"), points=16)


@pytest.mark.parametrize("name", ["mixed", "field"])
def test_every_slot_and_every_entry_of_a_row_holds_one_quantity(name, request):
    problem = request.getfixturevalue(name)
    layout, rows = problem.layout, problem.row_layout
    slots = [slot for place in layout.quantities for slot in layout.indices(place)]
    assert sorted(slots) == list(layout.indices(layout.of_points))
    entries = [entry for column in rows.columns for entry in range(rows.width)[column.entries]]
    assert sorted([rows.time, *entries]) == list(range(rows.width))


def test_a_state_becomes_a_row_and_that_a_state_again(mixed):
    (state,) = mixed.initial_states()
    layout, rows = mixed.layout, mixed.row_layout
    states = mixed.started(state, 7.0)
    states[layout.derivative(mixed.system.unknowns[0], 3)] = 4
    mixed.fill_update(states)
    for highest, alpha, update in zip(layout.highest, layout.alpha, layout.update, strict=True):
        states[alpha] = states[update]
        states[highest] += states[update]
    (row,) = rows.from_states(states)
    # By hand: x'' = −1 + 3 + 0.5·4, w = 2·3, and y' = 1 − w.
    expected = {"t": 7, "x": 1, "x'": 2, "x''": 4, "alpha_x": 2, "y": 3, "y'": -5, "alpha_y": 0, "w": 6, "alpha_w": 0}
    assert rows.named(row, 1) == pytest.approx(expected)
    again = rows.to_state(row)
    assert gathered(again, layout.physical).ravel().tolist() == [1, 2, 3]
    assert gathered(again, layout.base).ravel().tolist() == [2, -5, 6]


def test_backward_time_turns_the_odd_derivatives_round(posed):
    problem = posed(MIXED, {"x": 1, "x'": 2, "y": 3}, eps=0.5, direction=-1)
    (state,) = problem.initial_states()
    assert gathered(state, problem.layout.physical).ravel().tolist() == [1, -2, 3]
    table = problem.table(problem.row_layout.from_states(problem.started(state, 7.0)))
    assert [table[name][0] for name in ("t", "x'", "x''", "y'")] == [-7, 2, 2, -5]


def test_a_field_takes_its_initial_formulas_on_any_grid(field):
    finer = field.on(Grid(0, 2 * math.pi, 40))
    states = finer.started(finer.initial_states()[0], 0.0)
    x = finer.grid.x
    assert gathered(states, finer.layout.base)[..., 0] == pytest.approx(np.array([-np.sin(x), np.cos(x)]), abs=1e-12)
    assert field.moved(field.initial_states()[0], finer) == pytest.approx(finer.initial_states()[0], abs=1e-14)


def test_the_edges_are_the_ends_and_the_break_points_between_them(posed):
    problem = posed("x' = Heaviside(t - a) + abs(t - 2) + sign(t - 9)", {"x": 0}, params={"a": "1/3"})
    assert problem.edges(0, 5).tolist() == [0, 1 / 3, 2, 5]
    assert problem.edges(1 / 3, 2).tolist() == [1 / 3, 2]


@pytest.mark.parametrize(("guess", "root"), [(1.2, 1), (1.7, 2), (-100, -3)])
def test_a_guess_picks_the_nearest_root(posed, guess, root):
    problem = posed("(x' - 1)(x' - 2)(x' + 3) = x", {"x": 0}, guess={"x'": guess})
    (state,) = roots.consistent_states(problem, 0.0, 0.0)
    assert state[problem.layout.highest[0]] == pytest.approx(root)


def test_boundary_conditions_are_met_by_an_orthogonal_projection(posed):
    ends = {"left": "u = t^2", "right": "u_x = 0", "domain": (0, 1), "points": 30}
    problem = posed("u_tt = u_xx", {"u": "x^4", "u_t": 0}, **ends)
    acceleration = problem.started(problem.initial_states()[0], 0.0)[problem.layout.base[0]]
    assert acceleration[0] == pytest.approx(2)
    conditions = np.array([np.eye(problem.grid.points)[0], problem.grid.matrix(1).toarray()[-1]])
    normals = problem.grid.inverse_norm @ conditions.T
    change = acceleration[:, 0] - 12 * problem.grid.x**2
    assert change == pytest.approx(normals @ np.linalg.lstsq(normals, change)[0], abs=1e-8)
    assert problem.grid.differentiate(acceleration, 1)[-1] == pytest.approx(0, abs=1e-9)
