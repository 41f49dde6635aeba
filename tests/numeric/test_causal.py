"""The parts of the stepping loop, each called alone as plain Python, and the whole of it both compiled and not."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest

from numeric.backend.arrays import WIDTH
from numeric.backend.native.records import Reals
from numeric.causal.loop.adaptive_step import adaptive_end
from numeric.causal.loop.collocation import advance_state
from numeric.causal.loop.error_estimate import estimate_error, find_defects
from numeric.causal.loop.events import find_events
from numeric.causal.loop.fixed_point import solve_stages
from numeric.causal.loop.fixed_step import fixed_end
from numeric.causal.loop.loop import begin, step
from numeric.causal.loop.output import write_row
from numeric.causal.loop.step_size_control import STEP_SAFETY, Controller, after_acceptance, after_rejection
from numeric.causal.workspace import Workspace
from numeric.driver import planning
from numeric.problem.plan import Request


@pytest.fixture
def begun(posed):
    """A workspace whose loop stands at the start of a run."""

    def workspace(equations="x'' = -x + eps x'''", init=None, eps=0, **others):
        problem = posed(equations, init or {"x": 1, "x'": 0}, eps=eps, **others)
        plan = planning.plan(problem, Request((0.0, 200.0), 1e-10, "causal", relaxation=1e4))
        made = Workspace(plan, plan.initial)
        begin(made.loop, made.members[0])
        return made

    return workspace


def test_a_proposed_step_clears_the_floor_and_leaves_no_sliver(begun):
    stepper = begun(eps=0.01).loop.stepper
    gauss2 = stepper.schemes[1]
    assert adaptive_end(stepper, gauss2, 1e-3, 200) == pytest.approx(1.25 * 6 * 0.01)
    assert adaptive_end(stepper, gauss2, 0.9, 2) == pytest.approx(2 / 3)
    assert math.isnan(adaptive_end(stepper, stepper.schemes[7], 1, 0.5))
    assert fixed_end(stepper, gauss2, 0.1, 0.25) == 0.1
    assert fixed_end(stepper, gauss2, 0.1, 0.15) == 0.15


def test_the_controller_aims_at_the_tolerance_and_follows_a_shrinking_step():
    """The local error of two stages is of order 5, so an error of 2^-5 allows twice the step."""
    controller = Controller(dt=0.0, most_stages=2, least_stages=2, stages=2)
    after_acceptance(controller, 1.0, 2.0**-5, 0)
    assert controller.wanted == pytest.approx(STEP_SAFETY * 2)
    after_acceptance(controller, 1.5, 1.0, 0)
    assert controller.wanted == pytest.approx(STEP_SAFETY * 1.5 * (1.5 / 2))
    after_rejection(controller, 1.0, math.inf)
    assert 0.1 < controller.wanted < 0.5


@pytest.mark.parametrize(("stages", "h"), [(2, 0.1), (4, 0.5), (6, 1.5)])
def test_a_solved_step_is_the_pade_approximant_and_its_error_estimate_is_a_bound(begun, stages, h):
    stepper = begun().loop.stepper
    equations = stepper.equations
    states = stepper.states
    scheme = stepper.schemes[stages - 1]
    assert solve_stages(stepper, scheme, 0.0, h, states.now, True)
    advance_state(equations, scheme, h, states.now, states.next)
    x = equations.groups[0].first
    phasor = states.next.values[x] - 1j * states.next.values[x + 1]
    numerator = sum(math.comb(stages, k) / math.perm(2 * stages, k) * (1j * h) ** k for k in range(stages + 1))
    assert phasor == pytest.approx(numerator / numerator.conjugate(), abs=1e-15)

    find_defects(equations, scheme, stepper.sizes, stepper.accuracy, 0.0, h, states.now)
    estimate = estimate_error(equations, stepper.sizes, stepper.accuracy, stages, h) * stepper.accuracy.rtol
    assert 1 < estimate / abs(phasor - np.exp(1j * h)) < 1e4


def test_a_stop_is_located_and_a_row_is_written_inside_the_last_step(begun):
    workspace = begun(stop="x < 0.5")
    loop = workspace.loop
    loop.batch.has_stop = False
    step(loop, workspace.members[0])
    time = find_events(loop.stepper, loop.dense, loop.search, True, 0)
    write_row(loop.stepper, loop.dense, loop.output, time)
    assert loop.output.buffer.array[:5] == pytest.approx([math.pi / 3, 0.5, -(0.75**0.5), -0.5, 0], abs=1e-12)


def first_row(workspace):
    """The row that the loop writes for the initial state, as the columns that `RowLayout` finds in it."""
    loop = workspace.loop
    step(loop, workspace.members[0])
    write_row(loop.stepper, loop.dense, loop.output, 0.0)
    layout = workspace.plan.problem.row_layout
    assert loop.output.filled == layout.width
    return {column.name: loop.output.buffer.array[column.entries] for column in layout.columns}


def test_a_row_of_unknowns_of_mixed_orders_follows_the_row_layout(begun):
    """The expected values are the equations at t = 0, to first order in eps."""
    eps = 1e-6
    equations = ["x'' = -3x + eps x'''", "y' = 5x + eps y''", "w = 7y + eps w'"]
    columns = first_row(begun(equations, {"x": 1, "x'": 2, "y": 4}, eps))
    expected = {"x": 1, "x'": 2, "x''": -3, "y": 4, "y'": 5, "w": 28}
    expected |= {"alpha_x": -6 * eps, "alpha_y": 10 * eps, "alpha_w": 35 * eps}
    assert {name: values.item() for name, values in columns.items()} == pytest.approx(expected, rel=1e-4)


def test_a_row_of_a_field_follows_the_row_layout(begun):
    """The expected values are the equations at t = 0, to first order in eps."""
    eps = 1e-6
    equations = ["u_tt = u_xx + eps u_ttt", "v_t = u_x + eps v_tt"]
    init = {"u": "sin(x)", "u_t": "cos(2x)", "v": "sin(3x)"}
    columns = first_row(begun(equations, init, eps, domain=(0, "2 pi"), points=16))
    x = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    expected = {"u": np.sin(x), "u_t": np.cos(2 * x), "u_tt": -np.sin(x), "v": np.sin(3 * x), "v_t": np.cos(x)}
    expected |= {"alpha_u": -4 * eps * np.cos(2 * x), "alpha_v": -2 * eps * np.sin(2 * x)}
    assert columns.keys() == expected.keys()
    for name, values in expected.items():
        assert columns[name] == pytest.approx(values, abs=1e-4 * np.abs(values).max()), name


def test_indices_are_checked_in_python(begun):
    stepper = begun().loop.stepper
    for array, index in ((Reals([1.0]), 1), (stepper.equations.slots, -1), (stepper.schemes, WIDTH)):
        with pytest.raises(IndexError):
            array[index]


RUNS = """
import json, warnings, selfforce as sf
warnings.simplefilter("ignore")
rest, duffing = {"x": 1, "x'": 0}, "x'' = -x - x^3 + eps x'''"
runs = [
    sf.evolve(duffing, rest, eps=1e-3, span=(0, 3), max_step=1, samples=4, stop="x < -0.9"),
    sf.evolve(duffing, rest, eps=-0.02, span=(0, 1), dt=0.1, samples=2),
    sf.evolve(duffing + " + sign(t - 1)", rest, eps=1e-4, span=(0, 2), max_step=0.5, samples=2, method="causal"),
    sf.evolve("N'^2 = exp(-3N) + eps N'''", {"N": 0}, guess={"N'": 1}, eps=1e-6, span=(0, 1), max_step=1, samples=2),
]
numbers = [[float(value) for name in run for value in run[name]] for run in runs]
from numeric.causal.loop import loop
print(json.dumps([loop.stepping_loop() is loop.advance, numbers]))
"""


def test_the_loop_gives_the_same_numbers_compiled_and_not():
    def run(disabled):
        environment = os.environ | {"NUMBA_DISABLE_JIT": str(int(disabled))}
        output = subprocess.run([sys.executable, "-c", RUNS], env=environment, stdout=subprocess.PIPE, check=True)
        is_plain, numbers = json.loads(output.stdout)
        assert is_plain == disabled
        return numbers

    for compiled, plain in zip(run(False), run(True), strict=True):
        assert plain == pytest.approx(compiled, abs=1e-11)
