"""Measure selfforce beside its peers, in one run and at equal error. heyoka comes with the extra `benchmark`.

Each solver gets the loosest tolerance that reaches the error, as must the next one, so that luck does not count.
The two are then timed in turns. A ratio is the median of the peer's time over ours: above 1, selfforce is faster.
"""

import argparse
import importlib.util
import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from scipy import fft, sparse
from scipy.integrate import solve_bvp, solve_ivp
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.signal import lfilter

import selfforce as sf

Work = Callable[[], Any]
Curve = list[tuple[float, float]]  # (error, seconds)

HAS_HEYOKA = importlib.util.find_spec("heyoka") is not None
TOLERANCES = [10 ** (-k / 2) for k in range(8, 31)]
curves: dict[str, dict[str, Curve]] = {}


def timed(work: Work) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def loosest(job: str, solver: str, error_at: Callable[[Any], float], ladder: Iterable[Any], goal: float) -> Any:
    """The first setting at which `error_at` is within `goal`, or None."""
    curve, settings = curves.setdefault(job, {}).setdefault(solver, []), list(ladder)
    error_at(settings[0])  # to compile
    for index, setting in enumerate(settings):
        seconds, error = timed(partial(error_at, setting))
        curve.append((error, seconds))
        if index and max(error, curve[-2][0]) <= goal:
            return settings[index - 1]
        if seconds > 20:
            break
    return settings[len(curve) - 1] if curve[-1][0] <= goal else None


def settled(job: str, name: str, solver: Callable[[float], Any], goal: float) -> Any:
    """The loosest tolerance at which a solver is within `goal` of its own best, for peers on different equations."""
    exact = solver(1e-13)
    return loosest(job, name, lambda tolerance: float(np.abs(solver(tolerance) - exact).max()), TOLERANCES[:-4], goal)


def compare(job: str, ours: Work, peer: str, theirs: Work, remark: str = "") -> None:
    turns: list[tuple[float, float]] = []
    while len(turns) < (1 if options.quick else 31) and np.sum(turns) < 10:
        began = time.perf_counter()
        while time.perf_counter() - began < 0.005:  # the peer has just emptied the processor's caches
            ours()
        turns.append((timed(ours)[0], timed(theirs)[0]))
    mine, other = np.transpose(turns)
    times = f"{np.median(mine):9.3g} s   {peer:<22}{np.median(other):9.3g} s"
    print(f"{job:<32}{times}  ratio {np.median(other / mine):7.3g}  {remark}", flush=True)


def array(quick: bool) -> None:
    force = np.sin(np.linspace(0, 20, 10**4 if quick else 10**7))
    for name in ("two-point", "bdf4"):
        scheme = sf.analyze(name).scheme
        rho, sigma = 1e-3 * np.array(scheme.rho, float), np.array(scheme.sigma, float)

        def ours(name: str = name) -> Any:
            return sf.solve(force, eps=1e-9, dt=1e-6, scheme=name).alpha

        theirs = partial(lfilter, rho, sigma - rho, force)
        np.testing.assert_allclose(ours()[100:], theirs()[100:], atol=1e-7 * np.abs(ours()).max())
        compare(f"array, {name}", ours, "lfilter", theirs)
        compare(f"array, {name}", ours, "a plain copy", force.copy)


def gaussian(quick: bool) -> None:
    def force(t: Any) -> Any:
        return np.exp(-((t - 10) ** 2) / 2)

    for eps in (1e-6, 1e-12):
        job = f"Gaussian, eps = {eps:g}"

        def error(t: Any, alpha: Any, eps: float = eps) -> float:
            exact = eps * force(t) * (10 - t + eps * ((t - 10) ** 2 - 1))  # the next term is 1e-12 of this
            return float(np.abs(alpha - exact).max() / (eps * math.exp(-0.5)))

        def by_selfforce(steps: int, eps: float = eps) -> tuple[Any, Any]:
            run = sf.solve("gaussian", eps=eps, dt=20 / steps, scheme="bdf6")
            return run.t, run.alpha

        def by_scipy(method: str, span: tuple[int, int], rtol: float, eps: float = eps) -> float:
            with np.errstate(all="ignore"):
                try:
                    run = solve_ivp(
                        lambda t, a: (a - force(t)) / eps,
                        span,
                        [0.0],
                        method,
                        jac=[[1 / eps]],
                        rtol=rtol,
                        atol=rtol,
                        max_step=0.5,
                    )
                except ValueError:  # it has overflowed
                    return math.inf
            return error(run.t, run.y[0] - force(run.t), eps) if run.success else math.inf

        steps = loosest(job, "selfforce bdf6", lambda n, f=by_selfforce, e=error: e(*f(n)), range(100, 2000, 20), 1e-6)
        ladder = [1e-6] if quick else [*TOLERANCES[:-4:2], 3e-14]
        # Backward in time the runaway decays. That is the peers' best chance, though it needs the force's future.
        for method in ("Radau", "BDF"):
            for way, span in (("", (0, 20)), (", backward", (20, 0))):
                peer, theirs = method + way, partial(by_scipy, method, span)
                if rtol := loosest(job, peer, theirs, ladder, 1e-6):
                    remark = f"{steps} steps; rtol {rtol:.0e}"
                    compare(job, partial(by_selfforce, steps), peer, partial(theirs, rtol), remark)
                else:
                    print(f"{job:<46}{peer:<22}does not reach it: its least error is {min(curves[job][peer])[0]:.1g}")


def reduced_kepler(x: Any, y: Any, vx: Any, vy: Any) -> list[Any]:
    square = x * x + y * y
    pull, swing = square**-1.5, 3 * (x * vx + y * vy) / square
    return [vx, vy, -pull * (x + 1e-7 * (vx - swing * x)), -pull * (y + 1e-7 * (vy - swing * y))]


def kepler(quick: bool) -> None:
    job, start = "Kepler inspiral", [0.8, 0.0, 0.0, math.sqrt(1.5)]
    names, end = ["x", "y", "x'", "y'"], 2 * math.pi * (20 if quick else 10_000)
    equations = [f"{q}'' = -{q}/(x^2 + y^2)^(3/2) + eps*{q}'''" for q in "xy"]

    def loss(state: Any) -> Any:
        first, last = ((vx**2 + vy**2) / 2 - 1 / np.hypot(x, y) for x, y, vx, vy in np.longdouble([start, state]))
        return first - last

    def by_selfforce(rtol: float, end: float = end) -> Any:
        orbit = sf.evolve(
            equations, dict(zip(names, start, strict=True)), eps=1e-7, span=(0, end), rtol=rtol, samples=2
        )
        return loss([orbit[name][-1] for name in names])

    def by_scipy(rtol: float, end: float) -> Any:
        run = solve_ivp(
            lambda _, s: reduced_kepler(*s.tolist()), (0, end), start, "DOP853", [end], rtol=rtol, atol=rtol / 100
        )
        return loss(run.y[:, -1])

    exact = by_selfforce(1e-15)
    if HAS_HEYOKA:
        import heyoka as hy

        variables = hy.make_vars("x", "y", "vx", "vy")
        system = list(zip(variables, reduced_kepler(*variables), strict=True))
        tolerances = [*TOLERANCES[10 :: 8 if quick else 1], 2.2e-16]
        solvers = {tol: hy.taylor_adaptive(system, start, tol=tol) for tol in tolerances}

        def by_heyoka(solver: Any, real: Any = float) -> Any:
            solver.time, solver.state[:] = real(0), start
            solver.propagate_until(real(end))
            return loss(solver.state)

        exact = by_heyoka(hy.taylor_adaptive(system, np.longdouble(start), fp_type=np.longdouble), np.longdouble)
    rtol = loosest(job, "selfforce", lambda r: float(abs(by_selfforce(r) / exact - 1)), TOLERANCES[6:], 1e-7)
    ours = partial(by_selfforce, rtol)
    if HAS_HEYOKA:
        tol = loosest(job, "heyoka", lambda t: float(abs(by_heyoka(solvers[t]) / exact - 1)), tolerances, 1e-7)
        compare(job, ours, "heyoka", partial(by_heyoka, solvers[tol]), f"rtol {rtol:.0e}; tol {tol:.0e}")
    # The loss and its error both grow in step with time, so DOP853's tolerance is found on a short run.
    short = 2 * math.pi * (2 if quick else 100)
    ladder, near = [*TOLERANCES[14:-3], 2.3e-14], by_selfforce(1e-15, short)
    tol = next((tol for tol in ladder if abs(by_scipy(tol, short) / near - 1) <= 1e-7), ladder[-1])
    part = end if quick else end / 20
    compare(
        f"{job}, 1/20", partial(by_selfforce, rtol, part), "DOP853", partial(by_scipy, tol, part), f"rtol {tol:.0e}"
    )


def duffing_by_solve_bvp(eps: float, tol: float, times: Any) -> Any:
    """With every help: the Jacobians, and a guess from first-order reduction. alpha is zero at the end."""

    def reduced(_: float, y: Any) -> list[Any]:
        return [y[1], -y[0] - y[0] ** 3 - eps * (1 + 3 * y[0] ** 2) * y[1]]

    def rates(_: Any, y: Any) -> Any:
        return np.array([y[1], y[2], (y[2] + y[0] + y[0] ** 3) / eps])

    def jacobian(t: Any, y: Any) -> Any:
        found = np.zeros((3, 3, len(t)))
        found[0, 1], found[1, 2], found[2, 0], found[2, 2] = 1, 1, (1 + 3 * y[0] ** 2) / eps, 1 / eps
        return found

    def ends(first: Any, last: Any) -> Any:
        return np.array([first[0] - 1, first[1], last[2] + last[0] + last[0] ** 3])

    def ends_jacobian(_: Any, last: Any) -> Any:
        return np.diag([1.0, 1, 0]), np.outer([0, 0, 1], [1 + 3 * last[0] ** 2, 0, 1])

    mesh = np.linspace(0, times[-1] + 25 * eps, 400)
    state = solve_ivp(reduced, mesh[[0, -1]], [1, 0], t_eval=mesh, rtol=1e-4).y
    guess = np.array([*state, reduced(0, state)[1]])
    run = solve_bvp(rates, ends, mesh, guess, fun_jac=jacobian, bc_jac=ends_jacobian, tol=tol, max_nodes=10**5)
    return run.sol(times)[:2]


def duffing(quick: bool) -> None:
    equation, start, times = "x'' = -x - x^3 + eps*x'''", {"x": 1, "x'": 0}, np.linspace(0, 2 if quick else 20, 101)
    for eps in (0.1, 1e-3):
        job = f"Duffing, eps = {eps:g}"

        def by_selfforce(rtol: float, eps: float = eps) -> Any:
            run = sf.evolve(equation, start, eps=eps, span=(0, times[-1]), method="dirac", rtol=rtol, t=times)
            return np.array([run["x"], run["x'"]])

        def error(solver: Callable[[float], Any], tolerance: float, exact: Any = by_selfforce(1e-14)) -> float:  # noqa: B008
            return float(np.abs(solver(tolerance) - exact).max())

        by_scipy = partial(duffing_by_solve_bvp, eps, times=times)
        rtol = loosest(job, "selfforce dirac", partial(error, by_selfforce), TOLERANCES, 1e-10)
        tol = loosest(job, "solve_bvp", partial(error, by_scipy), TOLERANCES, 1e-10)
        compare(
            job, partial(by_selfforce, rtol), "solve_bvp", partial(by_scipy, tol), f"rtol {rtol:.0e}; tol {tol:.0e}"
        )


def electrons(count: int, **options: Any) -> Any:
    """γ − u_z after a head-on pass through the pulse."""
    pulse, momentum = "100 exp(-(t - z)^2/200) cos(t - z)", np.outer(np.linspace(500, 1000, count), (0, 0, -1))
    run = sf.track(
        (pulse, 0, 0),
        (0, pulse, 0),
        position=(0, 0, 60),
        momentum=momentum,
        eps=1.476e-8,
        span=(0, 60),
        max_step=60,
        samples=2,
        **options,
    )
    return run["gamma"][-1] - run["uz"][-1]


def landau_lifshitz() -> list[Any]:
    import heyoka as hy

    x, y, z, ux, uy, uz = variables = hy.make_vars("x", "y", "z", "ux", "uy", "uz")
    phase, gamma = hy.time - z, hy.sqrt(1.0 + ux**2 + uy**2 + uz**2)
    envelope, vx, vy, vz = 100.0 * hy.exp(-(phase**2) / 200.0), ux / gamma, uy / gamma, uz / gamma
    f, slope = envelope * hy.cos(phase), -envelope * (hy.sin(phase) + phase * hy.cos(phase) / 100.0)
    lag = 1.0 - vz
    push, drag = f + 1.476e-8 * gamma * lag * slope, 1.476e-8 * f**2 * lag
    rates = [
        vx,
        vy,
        vz,
        push * lag - drag * gamma * lag * ux,
        -drag * gamma * lag * uy,
        push * vx + drag * (1.0 - gamma * lag * uz),
    ]
    return list(zip([x, y, z, *variables[3:]], rates, strict=True))


def pulse(quick: bool) -> None:
    count = 16 if quick else 1000
    job, exact = f"{count} electrons, pulse", electrons(count, rtol=1e-13)

    def error(found: Any, wanted: Any) -> float:
        return float(np.abs(found / wanted - 1).max())

    def by_selfforce(rtol: float, workers: int = 1) -> Any:
        # heyoka's tolerance is relative to the largest component of the state. This atol makes ours the same.
        return electrons(count, rtol=rtol, atol=1000 * rtol, workers=workers)

    rtol = loosest(job, "selfforce", lambda r: error(by_selfforce(r), exact), TOLERANCES, 1e-7)
    ours = partial(by_selfforce, rtol)
    compare(f"{job}, 2 cores", partial(ours, workers=2), "selfforce, 1 core", ours)
    with ThreadPoolExecutor(2) as pool:  # what two cores give here for work that shares nothing
        halves = np.ones((2, 60_000))

        def churn(numbers: Any) -> None:
            for _ in range(1 if quick else 40):
                np.sin(numbers)

        compare(
            "pure arithmetic, 2 cores",
            lambda: list(pool.map(churn, halves)),
            "1 core",
            lambda: list(map(churn, halves)),
        )
    if not HAS_HEYOKA:
        return
    import heyoka as hy

    starts = np.zeros((6, count))
    starts[2], starts[5] = 60, -np.linspace(500, 1000, count)
    system, width = landau_lifshitz(), hy.recommended_simd_size()
    makers = {
        "heyoka": lambda tol: hy.taylor_adaptive(system, starts[:, 0], tol=tol),
        f"heyoka, batches of {width}": lambda tol: hy.taylor_adaptive_batch(system, starts[:, :width], tol=tol),
    }

    def by_heyoka(solver: Any) -> Any:
        ends, size = np.empty_like(starts), solver.state[0].size
        for first in range(0, count, size):
            solver.state[:] = starts[:, first : first + size].reshape(solver.state.shape)
            solver.set_time(0.0) if size > 1 else setattr(solver, "time", 0.0)
            solver.propagate_until(60.0)
            ends[:, first : first + size] = solver.state.reshape(6, size)
        return np.sqrt(1 + (ends[3:] ** 2).sum(axis=0)) - ends[5]

    reduced = by_heyoka(makers["heyoka"](1e-15))
    np.testing.assert_allclose(reduced, electrons(count, rtol=1e-12, model="landau-lifshitz"), rtol=1e-9)
    for name, make in list(makers.items())[: 1 if quick else None]:
        solvers = {tol: make(tol) for tol in TOLERANCES[: 14 : 6 if quick else 1]}
        tol = loosest(job, name, lambda t, s=solvers: error(by_heyoka(s[t]), reduced), solvers, 1e-7)
        compare(job, ours, name, partial(by_heyoka, solvers[tol]), f"rtol {rtol:.0e}; tol {tol:.0e}")


def sine_gordon(quick: bool) -> None:
    points, end, eps = 64 if quick else 1024, 1 if quick else 50, 1e-4
    x, squares = np.linspace(-50, 50, points, endpoint=False), (2 * np.pi * np.fft.rfftfreq(points, 100 / points)) ** 2
    start = {"u": 0 * x, "u_t": 2.4 / np.cosh(0.6 * x)}

    def by_selfforce(rtol: float) -> Any:
        options = {"span": (0, end), "domain": (-50, 50), "points": points, "samples": 2, "max_step": end}
        return sf.evolve("u_tt = u_xx - sin(u) + eps*u_ttt", start, eps=eps, rtol=rtol, **options)["u"][-1]

    def rates(_: float, state: Any) -> Any:
        u, v = state.reshape(2, points)
        return np.concatenate([v, fft.irfft(-squares * fft.rfft(u + eps * v)) - np.sin(u) - eps * np.cos(u) * v])

    def by_scipy(rtol: float) -> Any:
        return solve_ivp(rates, (0, end), np.ravel(list(start.values())), "DOP853", [end], rtol=rtol, atol=rtol).y[
            :points, -1
        ]

    compare_settled(f"sine-Gordon, {points} points", by_selfforce, "DOP853", by_scipy, 1e-8, apart=4 * end * eps**2)


def second_derivative(continued: Any, spacing: float) -> Any:
    """By differences of eighth order. `continued` takes the values to a grid with four more points at each end."""
    weights = np.array(sp.finite_diff_weights(2, range(-4, 5), 0)[2][-1], float) / spacing**2
    return sparse.csc_array(sparse.diags_array(weights, offsets=range(9), shape=continued.T.shape) @ continued)


def second_derivative_between_walls(points: int, length: float) -> Any:
    """At the inner points, of a field that is odd about both walls."""
    continued = np.pad(np.eye(points), ((4, 4), (0, 0)), "reflect", reflect_type="odd")
    return second_derivative(continued, length / (points - 1))[1:-1, 1:-1]


def compare_settled(
    job: str, ours: Callable[[float], Any], peer: str, theirs: Callable[[float], Any], goal: float, apart: float = 0
) -> None:
    """Each comes within the goal of its own best. They must then agree, but for what reduction leaves `apart`."""
    rtol = settled(job, "selfforce", ours, goal)
    tol = settled(job, peer, theirs, goal)
    np.testing.assert_allclose(ours(rtol), theirs(tol), atol=10 * goal + apart)
    compare(job, partial(ours, rtol), peer, partial(theirs, tol), f"rtol {rtol:.0e}; tol {tol:.0e}")


def allen_cahn(quick: bool) -> None:
    """A stiff field. The peer has the equation reduced to first order in eps, and a sparse Jacobian."""
    points = 128 if quick else 512
    end = 0.01 if quick else 2
    eps = 1e-10
    x = np.linspace(0, 2 * np.pi, points, endpoint=False)
    start = np.sin(x) / 2 + np.cos(3 * x) / 4
    second = second_derivative(np.pad(np.eye(points), ((4, 4), (0, 0)), "wrap"), x[1])

    def by_selfforce(rtol: float) -> Any:
        options = {"span": (0, end), "domain": (0, 2 * np.pi), "points": points, "samples": 2}
        return sf.evolve("u_t = u_xx + 10 (u - u^3) + eps*u_tt", {"u": start}, eps=eps, rtol=rtol, **options)["u"][-1]

    def rates(_: float, u: Any) -> Any:
        leading = second @ u + 10 * (u - u**3)
        return leading + eps * (second @ leading + 10 * (1 - 3 * u**2) * leading)

    def jacobian(_: float, u: Any) -> Any:
        return second + sparse.diags_array(10 * (1 - 3 * u**2))

    def by_radau(tol: float) -> Any:
        return solve_ivp(rates, (0, end), start, "Radau", jac=jacobian, rtol=tol, atol=tol).y[:, -1]

    compare_settled(f"Allen-Cahn, {points} points", by_selfforce, "Radau", by_radau, 1e-8)


def string(quick: bool) -> None:
    """A nonlinear wave between walls. The peer has the equation reduced to first order in eps."""
    points = 81 if quick else 401
    end = 0.05 if quick else 10
    eps = 1e-7
    x = np.linspace(0, np.pi, points)
    start = np.sin(x) + np.sin(2 * x) / 2
    second = second_derivative_between_walls(points, np.pi)

    def by_selfforce(rtol: float) -> Any:
        options = {"span": (0, end), "domain": (0, np.pi), "points": points, "left": "u = 0", "right": "u = 0"}
        equation = "u_tt = u_xx - u^3 + eps*u_ttt"
        return sf.evolve(equation, {"u": start, "u_t": 0}, eps=eps, rtol=rtol, samples=2, **options)["u"][-1, 1:-1]

    def rates(_: float, state: Any) -> Any:
        u, v = state.reshape(2, -1)
        return np.concatenate([v, second @ (u + eps * v) - u * u * (u + 3 * eps * v)])

    def by_scipy(tol: float) -> Any:
        state = np.concatenate([start[1:-1], np.zeros(points - 2)])
        return solve_ivp(rates, (0, end), state, "DOP853", [end], rtol=tol, atol=tol).y[: points - 2, -1]

    compare_settled(f"string, {points} points", by_selfforce, "DOP853", by_scipy, 1e-8)


def heat_between_walls(points: int, rtol: float = 1e-10) -> Any:
    options = {"span": (0, 0.2), "domain": (0, 1), "points": points, "left": "u = 0", "right": "u = 0", "samples": 2}
    return sf.evolve("u_t = u_xx + eps*u_tt", {"u": "sin(pi x)"}, eps=1e-9, rtol=rtol, **options)["u"][-1]


def heat(quick: bool) -> None:
    """The peer has the equation reduced to first order in eps, its sparse Jacobian, and differences of eighth order."""
    points, eps, end = 41 if quick else 401, 1e-9, 0.2
    x = np.linspace(0, 1, points)
    exact = np.exp(end * -2 * np.pi**2 / (1 + math.sqrt(1 + 4 * eps * np.pi**2))) * np.sin(np.pi * x)
    second = second_derivative_between_walls(points, 1)
    jacobian = (second + eps * second @ second).tocsc()

    def by_radau(tol: float) -> Any:
        run = solve_ivp(
            lambda _, u: jacobian @ u, (0, end), np.sin(np.pi * x[1:-1]), "Radau", jac=jacobian, rtol=tol, atol=tol
        )
        return np.pad(run.y[:, -1], 1)

    solvers = {"selfforce": partial(heat_between_walls, points), "Radau": by_radau}
    for goal in (1e-8,) if quick else (1e-8, 1e-11):
        job = f"heat, {points} points, to {goal:g}"
        rtol, tol = (
            loosest(
                job,
                name,
                lambda tolerance, solver=solver: float(np.abs(solver(tolerance) - exact).max() / exact.max()),
                TOLERANCES[:-4],
                goal,
            )
            for name, solver in solvers.items()
        )
        compare(
            job, partial(solvers["selfforce"], rtol), "Radau", partial(by_radau, tol), f"rtol {rtol:.0e}; tol {tol:.0e}"
        )


def heyoka_to_end(system: Any, start: list[float], end: float) -> Callable[[float], Any]:
    """The last state as a function of the tolerance. Each solver is compiled once, at its first call."""
    import heyoka as hy

    solvers: dict[float, Any] = {}

    def last_state(tol: float) -> Any:
        if tol not in solvers:
            solvers[tol] = hy.taylor_adaptive(system, start, tol=tol)
        solver = solvers[tol]
        solver.time = 0.0
        solver.state[:] = start
        solver.propagate_until(float(end))
        return solver.state.copy()

    return last_state


def van_der_pol(quick: bool) -> None:
    """The peer has the equation reduced to first order in eps."""
    if not HAS_HEYOKA:
        return
    import heyoka as hy

    job, end, eps = "driven van der Pol", 5 if quick else 20_000, 1e-8
    x, v = hy.make_vars("x", "v")
    force = 2.0 * (1.0 - x * x) * v - x + 1.5 * hy.cos(0.9 * hy.time)
    slope = hy.diff(force, x) * v + hy.diff(force, v) * force - 1.35 * hy.sin(0.9 * hy.time)
    by_heyoka = heyoka_to_end([(x, v), (v, force + eps * slope)], [2.0, 0.0], end)

    def by_selfforce(rtol: float) -> Any:
        equation = "x'' = 2 (1 - x^2) x' - x + 1.5 cos(0.9 t) + eps*x'''"
        run = sf.evolve(equation, {"x": 2, "x'": 0}, eps=eps, span=(0, end), rtol=rtol, samples=2)
        return np.array([run["x"][-1], run["x'"][-1]])

    compare_settled(job, by_selfforce, "heyoka", by_heyoka, 1e-9)


def toda(quick: bool) -> None:
    """A ring of masses, on which nothing was tuned. The peer has the equations reduced to first order in eps."""
    if not HAS_HEYOKA:
        return
    import heyoka as hy

    count = 6
    end = 2 if quick else 5000
    eps = 1e-8
    neighbours = [((j - 1) % count, j, (j + 1) % count) for j in range(count)]
    start = [0.0] * count + [1.0, -1.0] + [0.0] * (count - 2)
    names = [f"x{j}{primes}" for primes in ("", "'") for j in range(count)]
    equations = [f"x{j}'' = exp(x{i} - x{j}) - exp(x{j} - x{k}) + eps*x{j}'''" for i, j, k in neighbours]

    def by_selfforce(rtol: float) -> Any:
        run = sf.evolve(equations, dict(zip(names, start, strict=True)), eps=eps, span=(0, end), rtol=rtol, samples=2)
        return np.array([run[name][-1] for name in names])

    x = hy.make_vars(*(f"x{j}" for j in range(count)))
    v = hy.make_vars(*(f"v{j}" for j in range(count)))
    springs = [hy.exp(x[i] - x[j]) * (1.0 + eps * (v[i] - v[j])) for i, j, _ in neighbours]
    system = [*zip(x, v, strict=True), *((v[j], springs[j] - springs[k]) for _, j, k in neighbours)]
    by_heyoka = heyoka_to_end(system, start, end)
    compare_settled(f"Toda ring of {count}", by_selfforce, "heyoka", by_heyoka, 1e-7)


def field_map(quick: bool) -> None:
    count, end, start = 8 if quick else 100, 2 if quick else 300, [0.1, 0, 0, 0, 0.3, 0.1]
    axes = dict.fromkeys("xyz", np.linspace(-1, 1, count))
    x, y, z = np.meshgrid(*axes.values(), indexing="ij")
    values = np.stack([-x * np.sinh(2 * z), -y * np.sinh(2 * z), np.cosh(2 * z)], axis=-1)
    coefficients, field = values, sf.FieldMap(axes, values)
    for index, axis in enumerate(axes.values()):
        curve = make_interp_spline(axis, coefficients, 5, axis=index)
        coefficients = np.moveaxis(curve.c, 0, index)
    spline = NdBSpline((curve.t,) * 3, coefficients, 5)

    def by_selfforce(rtol: float) -> Any:
        run = sf.track(
            B=field, position=start[:3], momentum=start[3:], model="none", span=(0, end), rtol=rtol, samples=2
        )
        return np.array([run[name][-1] for name in "xyz"])

    def rates(_: float, state: Any) -> list[float]:
        (bx, by, bz), (ux, uy, uz) = spline(state[:3]).tolist(), state[3:].tolist()
        gamma = math.sqrt(1 + ux * ux + uy * uy + uz * uz)
        return [part / gamma for part in (ux, uy, uz, uy * bz - uz * by, uz * bx - ux * bz, ux * by - uy * bx)]

    def by_scipy(rtol: float) -> Any:
        return solve_ivp(rates, (0, end), start, "DOP853", [end], rtol=rtol, atol=rtol / 100).y[:3, -1]

    job, exact = f"map of {count}^3 points", by_selfforce(1e-14)
    rtol, tol = (
        loosest(job, name, lambda r, solver=solver: float(np.abs(solver(r) - exact).max()), TOLERANCES[:-4], 1e-8)
        for name, solver in (("selfforce", by_selfforce), ("DOP853", by_scipy))
    )
    compare(job, partial(by_selfforce, rtol), "DOP853", partial(by_scipy, tol), f"rtol {rtol:.0e}; tol {tol:.0e}")


def startup(quick: bool) -> None:
    def process(*words: str) -> float:
        command = [sys.executable, "-m", "selfforce", *words]
        return timed(lambda: subprocess.run(command, check=True, capture_output=True, env=environment))[0]

    def evolve(force: str) -> float:
        return process("evolve", f"x'' = {force} + eps*x'''", *"--eps 1e-3 --init x=1 --init x'=0 --span 0 20".split())  # noqa: SIM905

    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | ({} if quick else {"SELFFORCE_CACHE": cache})
        solve = ["solve", "--force", "gaussian", "--eps", "1e-3", "--dt", "5e-3"]
        results = {
            "selfforce --help": min(process("--help") for _ in range(1 if quick else 5)),
            "selfforce solve, the paper's Gaussian": min(process(*solve) for _ in range(1 if quick else 5)),
        }
        if not quick:
            results["selfforce evolve, empty cache"] = evolve("-x - x^3")
            results["selfforce evolve, a new equation"] = evolve("-sin(x)")
            results["selfforce evolve, from the cache"] = min(evolve("-x - x^3") for _ in range(3))
    for label, seconds in results.items():
        print(f"{label:<40}{seconds:6.2f} s, whole process", flush=True)


def scaling(quick: bool) -> None:
    import tracemalloc

    def table(rows: int) -> Callable[[], Any]:
        times, path = np.linspace(0, 20, rows), Path(folder, "force.csv")
        np.savetxt(path, np.column_stack([times, np.sin(times)]), "%.17g", ",", header="t,force", comments="")
        return lambda: sf.read_force(path)

    def field(points: int) -> Any:
        equation, start = "u_tt = u_xx - sin(u) + eps*u_ttt", {"u": 0, "u_t": "2.4 sech(0.6 x)"}
        return sf.evolve(equation, start, eps=1e-6, span=(0, 0.5), dt=0.01, domain=(-50, 50), points=points, samples=2)

    def cases(count: int) -> Any:
        # New values of eps each time, or the references would be those of the run before.
        eps = list(np.geomspace(1e-9, 1e-4, max(count // 20, 1)) * (1 + time.perf_counter() % 1))
        return sf.study(
            ["gaussian", "sin4"], eps=eps, dt=[0.04, 0.02, 0.01, 0.005, 0.0025], scheme=["two-point", "bdf4"]
        )

    oscillator = partial(sf.evolve, "x'' = -x + eps*x'''", {"x": 1, "x'": 0}, eps=1e-9, samples=101)
    jobs: dict[str, tuple[int, Callable[[int], Callable[[], Any]]]] = {
        "steps of solve, sampled": (
            10**7,
            lambda n: lambda: sf.solve("gaussian", eps=1e-12, dt=sp.Rational(20, n), samples=101),
        ),
        "steps of evolve, sampled": (10**5, lambda n: partial(oscillator, span=(0, n), dt=1)),
        "span of the Dirac method": (2000, lambda n: partial(oscillator, span=(0, n), method="dirac")),
        "rows of a table": (10**6, table),
        "particles": (1000, lambda n: lambda: electrons(n, workers=1)),
        "grid points, 50 steps": (1024, lambda n: lambda: field(n)),
        "points with ends, implicit": (4000, lambda n: partial(heat_between_walls, max(n, 41))),
        "cases of a study": (200, lambda n: lambda: cases(n)),
    }
    with tempfile.TemporaryDirectory() as folder:
        for label, (usual, prepare) in jobs.items():
            figures = []
            for size in (max(usual // 1000, 4),) * 2 if quick else (usual, 10 * usual):
                work = prepare(size)
                seconds = min(timed(work)[0] for _ in range(1 if quick or size > usual else 3))
                tracemalloc.start()
                work()
                figures.append((size, seconds, tracemalloc.get_traced_memory()[1] / 1e6))
                tracemalloc.stop()
            sizes = "   ".join(f"{n:>11,}: {seconds:7.3g} s {memory:7.3g} MB" for n, seconds, memory in figures)
            growth = np.divide(figures[1], figures[0])
            print(f"{label:<26}{sizes}   time x{growth[1]:.1f}, memory x{growth[2]:.1f}", flush=True)


def draw(path: Path) -> None:
    figure = Figure(figsize=(4 * len(curves), 3.8), layout="constrained")
    for ax, (job, solvers) in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves.items(), strict=True):
        for solver, points in solvers.items():
            if finite := [point for point in points if 0 < point[0] < 1]:
                ax.loglog(*np.transpose(finite), "o-", markersize=3, label=solver)
        ax.set(title=job, xlabel="relative error", ylabel="seconds")
        ax.legend(fontsize="small")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            array,
            gaussian,
            kepler,
            duffing,
            pulse,
            sine_gordon,
            allen_cahn,
            string,
            heat,
            van_der_pol,
            toda,
            field_map,
            startup,
            scaling,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(parts), action="append", help="run this part; repeat for more")
    parser.add_argument("--quick", action="store_true", help="small sizes, which only show that the script runs")
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder for the figure")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sf.AccuracyWarning)  # the pulse is strong enough for the warning on chi
    if not HAS_HEYOKA:
        print("heyoka is not installed, so its rows are left out.")
    for name in options.only or parts:
        parts[name](options.quick)
    if curves:
        draw(options.out / "work-precision.png")
