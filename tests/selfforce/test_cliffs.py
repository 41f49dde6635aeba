"""Ordinary problems that are easily a thousand times slower than their neighbours. Work is counted, and not timed."""

import re
import warnings

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import selfforce as sf
from numeric.driver import methods
from numeric.implicit.march import March


@pytest.fixture
def dirac_steps(monkeypatch):
    """The number of steps in each window that the Dirac method solves."""
    lengths = []
    solved = March._solved

    def counted(*arguments):
        accepted = solved(*arguments)
        lengths.append(len(accepted.window))
        return accepted

    monkeypatch.setattr(March, "_solved", counted)
    return lengths


def test_a_check_on_noisy_data_does_not_resolve_every_knot_by_the_dirac_method(dirac_steps):
    z = np.linspace(0, 1, 201)
    field = np.zeros((201, 3))
    field[:, 1] = 2 * np.sin(10 * np.pi * z) + 1e-5 * np.random.default_rng(0).normal(size=201)
    options = {"particle": "electron", "momentum": (0, 0, 4000), "span": (0, 3e-9)}
    run = sf.track(B=sf.FieldMap({"z": z}, field), check=True, **options)
    assert dirac_steps == []
    assert 0 < run.error_estimate < 1e-7


def test_a_stiff_rate_takes_long_steps():
    rate = 1e7
    run = sf.evolve("x' = -1e7 (x - cos(t)) + eps x''", {"x": 1}, eps=1e-12, span=(0, 10))
    assert run.steps < 1000
    assert run["x"][-1] == pytest.approx(np.cos(10) + np.sin(10) / rate, abs=1e-10)


def riding(amplitude, momentum, **options):
    """A run of three periods in a plane wave, and its error in ux against the classical solution, over the peak."""
    k = 1 / (momentum + np.hypot(1, momentum))  # gamma - uz, which is conserved

    def time_at(phase):
        quiver = amplitude**2 * (1.5 * phase - 2 * np.sin(phase) + np.sin(2 * phase) / 4)
        return ((1 + k**2) * phase + quiver) / (2 * k**2)

    wave = "a sin(t - z)"
    options |= {"params": {"a": amplitude}, "momentum": (0, 0, momentum), "span": (0, time_at(6 * np.pi))}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.AccuracyWarning)
        run = sf.track((wave, 0, 0), (0, wave, 0), eps=0, **options)
    phases = np.array([brentq(lambda phase, t=t: time_at(phase) - t, -1, 30, xtol=1e-14) for t in run.t])
    return run, np.abs(run["ux"] / amplitude - (1 - np.cos(phases))).max() / 2


@pytest.mark.parametrize("samples", [None, 101])
@pytest.mark.parametrize(("amplitude", "momentum"), [(45, 180), (1, 1e4)])
def test_the_round_off_of_a_phase_is_reported_and_not_refined_for(amplitude, momentum, samples):
    run, error = riding(amplitude, momentum, samples=samples)
    (note,) = run.notes
    reported = float(re.match(r"Round-off limits this run: .* by about (\S+) ", note)[1])
    assert error / 30 < reported < 0.03  # Either of the two runs may be by far the worse.
    assert run.steps < 400


def test_round_off_that_no_second_run_measures_is_still_reported():
    wave = "sin(t - z)"
    options = {"momentum": (0, 0, 1e4), "eps": 0, "span": (0, 4e8), "method": "dirac", "dt": 1e8, "scheme": "gauss8"}
    with pytest.warns(sf.AccuracyWarning, match="Round-off in the formulas"):
        sf.track((wave, 0, 0), (0, wave, 0), **options)


def test_a_phase_with_little_round_off_is_solved_once_and_in_silence(monkeypatch):
    plans = []
    run_plan = methods.run
    monkeypatch.setattr(methods, "run", lambda plan, *rest: plans.append(plan) or run_plan(plan, *rest))
    run, error = riding(1, 3)
    assert (len(plans), run.notes) == (1, ())
    assert error < 1e-9


def test_the_dirac_method_crosses_a_thin_and_distant_slab_in_few_steps(dirac_steps):
    slab = "Piecewise((1, 1000 < z < 1000.004), (0, True))"
    run = sf.track(B=(0, slab, 0), momentum=(0, 0, 975), eps=1e-9, span=(0, 2000), method="dirac")
    assert run["ux"][-1] == pytest.approx(-0.004, rel=1e-7)  # the field's integral
    assert sum(dirac_steps) < 300


def test_a_guess_that_has_gained_energy_in_a_strong_slab_is_not_trusted(dirac_steps):
    """Continued beyond the slab, the field would turn the particle thousands of times in one step."""
    slab = "4e5 Heaviside(1 - ((x - 0.7424)/2.5e-6)^2)"
    run = sf.track(B=(0, 0, slab), momentum=(4.653, 0, 0), eps=1e-32, span=(0, 2), method="dirac")
    assert run["uy"][-1] == pytest.approx(-2, rel=1e-9)
    assert sum(dirac_steps) < 300


def test_the_guess_for_a_fast_damped_oscillator_does_not_blow_up():
    """The damping feeds A back after one integral, and not after two."""
    equation = "x'' = -k^2 (x - sin(t)) - k (x' - cos(t)) - sin(t) + eps (x''' + cos(t))"
    options = {"params": {"k": 120}, "eps": 1e-10, "span": (0, 4), "method": "dirac", "samples": 41}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*alpha_x")  # It vanishes on this solution.
        run = sf.evolve(equation, {"x": 0, "x'": 1}, **options)
    assert run["x"] == pytest.approx(np.sin(run.t), abs=1e-9)


def test_a_reference_with_layers_of_very_different_widths():
    equations = ["x'' = -x + y/3 + eps x'''", "y' = x - y + eps^2 y''"]
    exact = sf.reference(equations, {"x": 1, "x'": 0, "y": 0}, eps="1e-16", t=1, digits=40)
    with mpmath.workdps(60):  # The slow solution is the sum of three modes.
        eps = mpmath.mpf("1e-16")
        third = mpmath.mpf(1) / 3

        def y_over_x(rate):
            return 1 / (1 + rate - eps**2 * rate**2)

        def residual(rate):
            return rate**2 + 1 - eps * rate**3 - third * y_over_x(rate)

        rates = [mpmath.findroot(residual, guess) for guess in mpmath.polyroots([1, 1, 1, 1 - third])]
        modes = mpmath.matrix([[1, 1, 1], rates, [y_over_x(rate) for rate in rates]])
        weights = mpmath.lu_solve(modes, [1, 0, 0])
        x = sum(weight * mpmath.exp(rate) for weight, rate in zip(weights, rates, strict=True))
        assert abs(exact["x"] - x) < 1e-40


def test_rows_are_solved_where_round_off_fades_slowly():
    grid = {"domain": (0, "pi"), "points": 33, "left": "u = 0", "right": "u = 0", "method": "causal"}
    run = sf.evolve("u_tt = u_xx + eps u_ttt", {"u": "sin(x)", "u_t": 0}, eps=1e-13, span=(0, 30), **grid)
    assert run["u"] == pytest.approx(np.outer(np.cos(run.t), np.sin(run.x)), abs=1e-6)


def ions(count):
    """In a trap, with Coulomb forces and a dipole term that they share."""
    rng = np.random.default_rng(0)
    equations = []
    init = {}
    for i in range(count):
        squares = {j: " + ".join(f"({q}{i} - {q}{j})^2" for q in "xyz") for j in range(count) if j != i}
        for q in "xyz":
            coulomb = " + ".join(f"({q}{i} - {q}{j})/({square})^(3/2)" for j, square in squares.items())
            dipole = " + ".join(f"{q}{j}'''" for j in range(count))
            equations.append(f"{q}{i}'' = -{q}{i} + {coulomb} + eps*({dipole})")
            init |= {f"{q}{i}": 3 * rng.normal(), f"{q}{i}'": 0}
    return equations, init


def test_set_up_grows_no_faster_than_the_text(monkeypatch):
    """The work is counted in the sums and products that SymPy builds."""
    built = []
    for operation in (sp.Add, sp.Mul):
        flatten = operation.flatten
        monkeypatch.setattr(operation, "flatten", lambda terms, flatten=flatten: built.append(0) or flatten(terms))

    def work_per_character(count):
        equations, init = ions(count)
        sp.core.cache.clear_cache()
        built.clear()
        run = sf.evolve(equations, init, eps=1e-9, span=(0, 1))
        centre = sum(run[f"x{i}"] for i in range(count))  # The Coulomb forces cancel in it.
        assert centre[-1] == pytest.approx(centre[0] * np.cos(1), rel=1e-7)
        return len(built) / len("".join(equations))

    few = work_per_character(3)
    assert work_per_character(7) < 1.2 * few
