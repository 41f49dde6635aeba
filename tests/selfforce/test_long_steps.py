"""Implicit steps: they have no ceiling, and keep the floor. And the error that a grid builds up over a run."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest

import selfforce as sf
from numeric.backend.gauss.basis import rounded_basis
from numeric.driver import planning
from numeric.implicit.lines.solving import Solver
from numeric.implicit.lines.window import Scheme, Window
from numeric.problem.plan import Request

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning")

WALLS = {"left": "u = 0", "right": "u = 0"}
CIRCLE = (0, 2 * np.pi)
CHANGES_SIGN = "u_tt = u_xx + eps cos(x) u_ttt + sin(t) cos(x)"
STANDING = {"u": "sin(x)", "u_t": 0}


def test_heat_on_a_fine_grid_takes_few_steps():
    """An explicit step would have to be shorter than the squared spacing, 6e-6."""
    eps = 1e-9
    field = sf.evolve(
        "u_t = u_xx + eps u_tt", {"u": "sin(pi x)"}, eps=eps, span=(0, 0.2), domain=(0, 1), points=401, **WALLS
    )
    rate = -2 * np.pi**2 / (1 + np.sqrt(1 + 4 * eps * np.pi**2))  # the slow root of s = −π² + eps s²
    exact = np.exp(rate * field.t)[:, None] * np.sin(np.pi * field.x)
    assert (field.ok, field.method, field.notes) == (True, "causal", ())
    assert field.steps <= 20
    assert np.abs(field["u"] - exact).max() < 5e-13
    assert np.abs(field["alpha_u"] / (eps * rate**2) - exact).max() < 1e-9


@pytest.mark.parametrize("eps", [1e-9, 1e-15])
def test_a_stiff_ordinary_equation_takes_few_steps_and_keeps_alpha(eps):
    run = sf.evolve("x' = -1e7 (x - cos(t)) + eps x''", {"x": 1}, eps=eps, span=(0, 10), samples=21)
    # After the first row, the transient has gone and the forced oscillation is left.
    exact = (1e7 / (1e7 + 1j + eps) * np.exp(1j * run.t[1:])).real
    assert (run.ok, run.method) == (True, "causal")
    assert run.steps <= 40
    assert np.abs(run["x"][1:] - exact).max() < 1e-11
    assert np.abs(run["alpha_x"][1:] / eps + exact).max() < 1e-8


def test_a_uniform_field_crosses_a_switch_as_a_particle_does():
    """Pre-acceleration brings it to u = 0 at t = 1 − eps², with the speed 1 + eps. Terms in exp(−1/eps) are 3e-10."""
    eps = 0.05
    equation = "u_tt = u_xx + Heaviside(u) + eps u_ttt"
    field = sf.evolve(equation, {"u": -1, "u_t": 1}, eps=eps, span=(0, 3), domain=CIRCLE, points=8, rtol=1e-8)
    since_switch = 2 + eps**2
    assert field["u"][-1] == pytest.approx((1 + eps) * since_switch + since_switch**2 / 2, abs=2e-9)  # 4.107628125


def test_a_runaway_that_changes_sign_ends_the_default_method_with_the_reason():
    with pytest.warns(sf.AccuracyWarning, match="runs away in some places and not in others.*causal method can"):
        field = sf.evolve(CHANGES_SIGN, STANDING, eps=0.0093, span=(0, 3), domain=CIRCLE, points=48)
    assert (field.status, field.steps) == ("failed", 0)


def test_the_causal_method_names_a_tolerance_that_its_floor_allows_there():
    options = {"eps": 0.0093, "span": (0, 3), "domain": CIRCLE, "points": 48, "method": "causal"}
    with pytest.warns(sf.AccuracyWarning, match="no step long enough to damp the extra modes"):
        failed = sf.evolve(CHANGES_SIGN, STANDING, **options)
    advised = float(re.search(r"rtol = (\S+) would pass", failed.notes[0])[1])
    field = sf.evolve(CHANGES_SIGN, STANDING, rtol=advised, **options)
    assert (failed.status, field.status, field.t[-1]) == ("failed", "done", 3)


@pytest.mark.parametrize(
    ("equation", "init", "frequency", "points", "end"),
    [
        pytest.param("u_tt = u_xx + eps u_ttt", {"u": "sin(5x)", "u_t": 0}, 5, 31, 40, id="a phase that drifts"),
        # Errors in sin x grow by exp(24).
        pytest.param("u_t = u_xx + 25u + eps u_tt", {"u": "sin(5x)"}, 0, 41, 1, id="errors that are amplified"),
    ],
)
def test_the_error_in_space_is_told_within_a_factor_of_ten(equation, init, frequency, points, end):
    with pytest.warns(sf.AccuracyWarning) as caught:
        field = sf.evolve(equation, init, eps=1e-12, span=(0, end), domain=(0, np.pi), points=points, **WALLS)
    messages = " ".join(str(warning.message) for warning in caught)
    (stated,) = re.findall(r"resolve u: its error has built up to about (\S+) of its range", messages)
    exact = np.cos(frequency * field.t)[:, None] * np.sin(5 * field.x)
    size = min(np.ptp(field["u"]), np.abs(field["u"]).max())  # a range counts for no more than the peak
    error = np.abs(field["u"] - exact).max() / size
    assert error / 10 < float(stated) < 10 * error


def floor_in_refusal(dt, **problem):
    with pytest.raises(sf.UnstableStepError, match="under the floor") as refusal:
        sf.evolve(**problem, span=(0, 1), dt=dt, scheme="gauss2")
    return float(re.search(r"only for dt > (\d+\.\d+)", str(refusal.value))[1])


def levels_after_steps(plan, given, dt, count):
    """Those of gauss2, with no regard for the floor. The axes are (step, level, point)."""
    layout = plan.problem.layout
    solver = Solver(plan)
    scheme = Scheme(layout, rounded_basis(2))
    levels = []
    for start in dt * np.arange(count):
        constant = given[layout.highest_levels, :, None, None] * np.array([1, 0])
        window, system = solver.solved(Window(scheme, start, np.array([dt]), given, constant, np.array([start])))
        solver.take(window, 0, system)
        given = window.given_after(0)
        levels.append(given)
    return np.array(levels)


def test_a_black_hole_with_a_squared_curvature_runs_away_under_its_floor_and_not_over_it(posed, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    black_hole = importlib.import_module("black_hole")
    problem = black_hole.problem(black_hole.WITH_SQUARE[1])
    analysis = sf.analyze("gauss2", **problem)
    floor = analysis.floor
    assert floor == pytest.approx(0.001817, abs=1e-6)  # as in the manual
    assert floor_in_refusal(floor / 2, **problem) == pytest.approx(floor, rel=1e-5)

    plan = planning.plan(posed(**problem), Request((0.0, 1.0), 1e-10, "causal", stages=2, dt=2 * floor))
    layout = plan.problem.layout
    start = layout.to_levels(plan.problem.started(plan.initial[0], 0.0, 0.5))[..., 0]
    curvature = [(unknown.name, count) for unknown, count in layout.levels].index(("R", 0))
    perturbed = start.copy()
    perturbed[curvature] += 1e-10 * np.random.default_rng(0).normal(size=layout.points)

    # The runaway takes some steps to stand out from the other modes.
    for floors, count, tolerance in ((0.5, 9, 0.02), (0.8, 10, 0.02), (1.25, 10, 0.02), (2, 10, 0.05)):
        dt = floors * floor
        difference = levels_after_steps(plan, perturbed, dt, count) - levels_after_steps(plan, start, dt, count)
        sizes = np.abs(difference[:, curvature]).max(axis=1)
        factor = sizes[-1] / sizes[-2]
        assert (factor > 1) == (floors < 1)
        assert factor == pytest.approx(analysis.spectral_radius(dt=dt), rel=tolerance)


def test_a_run_and_the_analysis_give_the_same_floor_with_ends():
    """The term in u_ttx ties the points together, so the floor is that of the grid and rises with their number."""
    problem = {"equations": "u_tt = u_xx + eps u_ttt + 3 eps u_ttx", "init": STANDING, "eps": 1e-3, **WALLS}
    problem["domain"] = (0, np.pi)
    floor, on_more_points = (sf.analyze("gauss2", points=points, **problem).floor for points in (41, 81))
    assert floor_in_refusal(floor / 2, points=41, **problem) == pytest.approx(floor, rel=1e-5)
    assert 6e-3 < floor < on_more_points
    # Waves alone have the floor 6 eps. This step is over that, and would follow a runaway beside the ends.
    assert floor_in_refusal(6.05e-3, points=81, **problem) > 6.05e-3
