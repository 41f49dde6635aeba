"""The differences of an interval, and the spectra of fields on it, against the theorem that energy is conserved."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh

from numeric.linear.closure_choice import rates_of_change, with_stable_closure
from numeric.space import differences
from numeric.space.grids import Interval
from selfforce.api.equations.given import Given, given_system
from selfforce.api.equations.posing import pose
from selfforce.results.base import Notes
from symbolic.equations.notation import OwnNames

NAMES = "uvwp"
POINTS = (12, 19, 40, 130)  # on the first the blocks overlap, and the last is more than a closure is tried on


def rates(equations, left, right, points):
    """Of the modes of linear equations on (0, 1), from the routines that a run uses, with the closure that it takes."""
    init = dict.fromkeys(map(str, given_system(Given(equations, None, None, None, None, OwnNames()), None).state), 0)
    problem = pose(Given(equations, init, None, None, None, OwnNames(), None, (0, 1), points, left, right), Notes())
    with np.errstate(all="ignore"):
        start = problem.started(problem.initial_states()[0], 0)
        problem, diagnostics = with_stable_closure(problem, start, 1000)
        layout = problem.layout
        slots = [slot for place in layout.physical for slot in layout.indices(place)]
        states = problem.complete(np.eye(layout.size)[:, slots])
        predicted = rates_of_change(problem, start)
    for highest, base in zip(layout.highest, layout.base, strict=True):
        states[highest] = states[base]
    matrix = states[np.add(slots, 1)]  # each derivative in time follows the one before
    assert not diagnostics
    assert np.abs(predicted - matrix).max() < 1e-9 * np.abs(matrix).max()
    spectrum = np.linalg.eigvals(matrix)
    return spectrum[np.abs(spectrum) > 0.1]  # the zeros are the differentiated conditions


def combination(weights, suffix=""):
    return " + ".join(f"({weight:.17g}) {name}{suffix}" for weight, name in zip(weights, NAMES, strict=False))


def orthogonal(random, size):
    return np.linalg.qr(random.normal(size=(size, size))).Q


def positive(random, size):
    axes = orthogonal(random, size)
    return axes @ np.diag(random.uniform(0.3, 3, size)) @ axes.T


@pytest.mark.parametrize("points", [12, 17, 50])
def test_the_first_two_derivatives_sum_by_parts_and_are_exact_to_the_eighth_degree(points):
    grid = Interval(-1, 1, points)
    norm = grid.spacing * differences.norm(grid.points).toarray()
    first, second = grid.matrix(1).toarray(), grid.matrix(2).toarray()
    ends = np.diag([-1, *[0] * points, 1])
    stiffness = ends @ first - norm @ second
    assert np.linalg.eigvalsh(norm).min() > 0
    assert norm @ first + first.T @ norm == pytest.approx(ends, abs=1e-13)
    assert stiffness == pytest.approx(stiffness.T, abs=1e-11)
    free_string = (np.pi / 2 * np.arange(3)) ** 2  # its lowest modes, with no sawtooth among them
    assert eigvalsh(stiffness, norm)[:3] == pytest.approx(free_string, rel=1e-6, abs=1e-10)
    power = np.polynomial.Polynomial([0.3, 1]) ** 8
    assert first @ power(grid.x) == pytest.approx(power.deriv()(grid.x), abs=1e-11)
    assert second @ power(grid.x) == pytest.approx(power.deriv(2)(grid.x), abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_random_first_order_systems_do_not_grow(seed):
    """The waves w carry the flux Σ ±w², and each end reflects them by part of an orthogonal matrix."""
    random = np.random.default_rng(seed)
    size = 2 + seed % 3
    rightward = random.integers(1, size)
    speeds = random.uniform(0.2, 2, size) * np.where(np.arange(size) < rightward, 1, -1)
    waves = positive(random, size) @ orthogonal(random, size)
    matrix = np.linalg.solve(waves, speeds[:, None] * waves)
    equations = [f"{name}_t + {combination(row, '_x')} = 0" for name, row in zip(NAMES, matrix, strict=False)]

    def conditions(entering, leaving):
        reflection = orthogonal(random, max(len(entering), len(leaving)))[: len(entering), : len(leaving)]
        return [f"{combination(row)} = 0" for row in entering - reflection @ leaving]

    left = conditions(waves[:rightward], waves[rightward:])
    right = conditions(waves[rightward:], waves[:rightward])
    assert rates(equations, left, right, POINTS[seed % 4]).real.max() < 1e-8


@pytest.mark.parametrize("seed", range(8))
def test_random_second_order_systems_keep_their_energy(seed):
    """M u_tt = C u_xx + 2 B u_tx with symmetric matrices. An end holds some directions, and is free in the others."""
    random = np.random.default_rng(seed)
    size = 1 + seed % 3
    mass, tension = positive(random, size), positive(random, size)
    flow = positive(random, size) - positive(random, size)
    equations = [
        f"{combination(m, '_tt')} = {combination(c, '_xx')} + {combination(2 * b, '_tx')}"
        for m, c, b in zip(mass, tension, flow, strict=True)
    ]

    def conditions():
        held, free = np.split(orthogonal(random, size), [random.integers(size + 1)])
        forces = [f"{combination(row @ tension, '_x')} + {combination(row @ flow, '_t')} = 0" for row in free]
        return [f"{combination(row)} = 0" for row in held] + forces

    assert np.abs(rates(equations, conditions(), conditions(), POINTS[seed % 4]).real).max() < 1e-7


@pytest.mark.parametrize("points", [40, 130])
@pytest.mark.parametrize(
    ("equations", "left", "right"),
    [
        (["u_tt = u_xx + 2(1 + x^2) u_tx + 2x u_t"], "u = 0", "u = 0"),
        (["u_tt = ((2 + sin(5x)) u_x)_x + u_tx"], "u = 0", "2u_x + sin(5) u_x + u_t/2 = 0"),
        (["u_t = (1 + x) v_x", "v_t = (2 + sin(5x)) u_x"], "u = 0", "v = 0"),
        (["u_t = -x u_x/2 - u/4 - v_x", "v_t = -x v_x/2 - v/4 - u_x"], "u = 0", "u + (2 + sqrt(3)) v = 0"),
        (["u_t = v_x + 2v/x", "v_t = u_x"], "v = 0", "u = 0"),
        (["u_tt = u_xx + 6u_x/x"], "u_x = 0", "u = 0"),
        (["u_tt = u_xx + u_tx"], "u_x = 0", "u_x = 0"),
    ],
)
def test_where_there_is_no_theorem_growth_is_within_the_error_of_the_grid(equations, left, right, points):
    """Each has only modes that oscillate. A wave of one radian between two points errs by about 1e-4 of its rate."""
    spectrum = rates(equations, left, right, points)
    assert (spectrum.real / np.abs(spectrum)).max() < 1e-5
