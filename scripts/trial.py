"""Put selfforce on trial with generated problems whose answers are known, and which are easy to step over.

The law: a result is right to its tolerance, or says that it is not. The script prints how many were right, how many
announced a shortfall, and how many were silently wrong, and fails unless the last is zero and 95 % are right.
It also lists the problems that were slowest against the median of their family, which is where a cliff would show.
"""

import argparse
import itertools
import math
import random
import re
import statistics
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp

import selfforce as sf

RTOL = 1e-10  # the default, which is for one step
GROWTH = 100  # by which the errors of all steps may add up
SLOWEST_SHOWN = 10
ROOT_PI = math.sqrt(math.pi)

# Pulses in u, spelt in many ways, with their areas.
PULSES = {
    "exp(-{u}^2)": ROOT_PI,
    "e^(-{u}^2/2)": ROOT_PI * math.sqrt(2),
    "2^(-{u}^2)": ROOT_PI / math.sqrt(math.log(2)),
    "exp(-{u}^8)": 2 * math.gamma(9 / 8),
    "exp(-{u}^20)": 2 * math.gamma(21 / 20),
    "exp(-{u}^2) cos(5 {u})^2": ROOT_PI * (1 + math.exp(-25)) / 2,
    "exp(-abs({u}))": 2,
    "exp({u} - exp({u}))": 1,
    "sech({u})^2": 2,
    "1/cosh({u})": math.pi,
    "1 - tanh({u})^2": 2,
    "2/(exp({u}) + exp(-{u}))": math.pi,
    "exp({u})/(1 + exp({u}))^2": 1,
    "tanh({u} + 3) - tanh({u} - 3)": 12,
    "erf({u} + 1) - erf({u} - 1)": 4,
    "(1 + {u}^2)^(-8)": ROOT_PI * math.gamma(7.5) / math.gamma(8),
    "1/(1 + {u}^16)": math.pi / 8 / math.sin(math.pi / 16),
    "Heaviside(1 - abs({u}))": 2,
    "Heaviside(1 - {u}^2)": 2,
    "Heaviside({u} + 1) - Heaviside({u} - 1)": 2,
    "Heaviside(exp(-{u}^2) - 1/2)": 2 * math.sqrt(math.log(2)),
    "max(0, 1 - abs({u}))": 1,
    "Piecewise((cos(pi {u}/2)^2, -1 < {u} < 1), (0, True))": 1,
    "Piecewise((exp(-1/(1 - {u}^2)), abs({u}) < 1), (0, True))": 0.443993816168079438,
}
SMOOTH = [shape for shape in PULSES if not any(word in shape for word in ("Heaviside", "max", "abs", "Piecewise"))]


@dataclass
class Problem:
    label: str
    error: Callable[[], float]  # runs it, and gives its error in units of what is allowed


class Narrow(random.Random):
    """It takes one of three formulas from any long list, since each new one has to be compiled."""

    def choice(self, choices: Any) -> Any:
        return super().choice(choices[:: len(choices) // 3 + 1] if len(choices) > 6 else choices)


def short(value: float) -> float:
    return float(f"{value:.4g}")


def setting(rng: random.Random, narrowest: float = -6) -> tuple[float, float, float]:
    """A span, and the centre and the width of a feature in it."""
    span = 10.0 ** rng.choice([0, 0, 1, 3, rng.randint(-24, 24)])
    return span, short(span * rng.uniform(0.1, 0.9)), short(span * 10 ** rng.uniform(narrowest, -3))


def method(rng: random.Random) -> Any:
    return rng.choice(["auto", "auto", "dirac"])


def impulse_in_time(rng: random.Random) -> Problem:
    """A pulse, perhaps on a background, changes u by its area."""
    shape, (span, centre, width), how = rng.choice(list(PULSES)), setting(rng), method(rng)
    height, level = short(10 ** rng.uniform(-24, 24)), rng.choice([0, 0, 1e-3, 1, 1e3, 1e6])
    background = short(level * height * width / span)
    equation = f"u' = a ({shape.format(u='((t - c)/w)')}) + b cos(3 t/s) + eps u''"
    params, eps = (
        {"a": height, "b": background, "c": centre, "w": width, "s": span},
        width * 10 ** rng.uniform(-20, -12),
    )

    def error() -> float:
        found = sf.evolve(equation, {"u": 0}, eps=eps, span=(0, span), params=params, method=how, samples=2)["u"][-1]
        pulse, wave = height * width * PULSES[shape], background * span / 3
        return abs(found - pulse - wave * math.sin(3)) / (pulse + wave) / (GROWTH * RTOL)

    return Problem(f"evolve({equation!r}, eps={eps}, params={params}, method={how!r})", error)


def impulse_in_space(rng: random.Random) -> Problem:
    """A force that depends on x changes the kinetic energy by its area."""
    shape, (length, centre, width), how = rng.choice(list(PULSES)), setting(rng), method(rng)
    speed = short(10 ** rng.uniform(-6, 6))
    work = rng.choice([-0.3, 1e-5, 1e-2, 2]) * speed**2
    params = {"a": work / width / PULSES[shape], "c": centre, "w": width}
    equation, eps = f"x'' = a ({shape.format(u='((x - c)/w)')}) + eps x'''", 1e-20 * width / speed

    def error() -> float:
        start, span = {"x": 0, "x'": speed}, (0, 2 * length / speed)
        found = sf.evolve(equation, start, eps=eps, span=span, params=params, method=how, samples=2)["x'"][-1]
        return abs(found / math.sqrt(speed**2 + 2 * work) - 1) / (GROWTH * RTOL)

    return Problem(
        f"evolve({equation!r}, speed={speed}, span={2 * length / speed}, eps={eps}, params={params}, method={how!r})",
        error,
    )


def magnet(rng: random.Random) -> Problem:
    """A field B(x) along z changes uy by minus its area."""
    shape, (length, centre, width), how = rng.choice(list(PULSES)[::3]), setting(rng), method(rng)
    momentum, field = short(10 ** rng.uniform(-1, 3)), f"a ({shape.format(u='((x - c0)/w)')})"
    kick = rng.choice([1e-6, 1e-2, 0.5]) * momentum
    params = {"a": kick / width / PULSES[shape], "c0": centre, "w": width}
    span = 2 * length * math.hypot(1, momentum) / momentum

    def error() -> float:
        options: Any = {"span": (0, span), "eps": 1e-26 * width, "params": params, "method": how, "samples": 2}
        return (
            abs(sf.track(B=(0, 0, field), momentum=(momentum, 0, 0), **options)["uy"][-1] + kick)
            / momentum
            / (GROWTH * RTOL)
        )

    return Problem(f"track(Bz={field!r}, ux={momentum}, span={span}, params={params}, method={how!r})", error)


def train(rng: random.Random) -> Problem:
    period, duty, count = 10.0 ** rng.randint(-24, 24), short(10 ** rng.uniform(-6, -1)), rng.randint(3, 30)
    shape, area = rng.choice(
        [
            ("Heaviside(d - (t/p - floor(t/p)))", duty),
            ("Heaviside(d - abs(t/p - floor(t/p) - 0.3))", 2 * duty),
            ("Heaviside(sin(pi d) - abs(cos(pi t/p)))", 2 * duty),
            ("exp(-(cos(pi t/p)/d)^2)", float(mpmath.besseli(0, 0.5 / duty**2) * mpmath.exp(-0.5 / duty**2))),
        ]
    )
    equation, params, how = f"u' = {shape} + eps u''", {"d": duty, "p": period}, method(rng)

    def error() -> float:
        span = (-0.1 * period, (count - 0.1) * period)
        found = sf.evolve(equation, {"u": 0}, eps=1e-20 * period, span=span, params=params, method=how, samples=2)
        return abs(found["u"][-1] / (count * area * period) - 1) / (GROWTH * RTOL)

    return Problem(f"evolve({equation!r}, count={count}, params={params}, method={how!r})", error)


def stop(rng: random.Random) -> Problem:
    """On x = cos(k t), in terms of the phase k t."""
    rate, centre, width = (
        10.0 ** rng.choice([0, rng.randint(-24, 24)]),
        short(rng.uniform(7, 12)),
        short(10 ** rng.uniform(-9, -1)),
    )
    level, how = short(rng.uniform(-0.9, 0.9)), method(rng)
    condition, phase = rng.choice(
        [
            ("abs(k t - c) < w", centre - width),
            ("(k t - c)^2 < w^2", centre - width),
            ("exp(-((k t - c)/w)^2) > 1/e", centre - width),
            ("sqrt(w^2 - (k t - c)^2) > 0.6 w or x > 2", centre - 0.8 * width),
            ("x > 2 Heaviside(abs(k t - c) - w) + 4 Heaviside(abs(k t - c) - w) - 2", centre - width),
            ("abs(x - b) < w/100", math.acos(level + width / 100)),
            ("x > b and x' > 0", 2 * math.pi - math.acos(level)),
            ("x' > 0", math.pi),
            ("k t > 7 and x < b", max(2 * math.pi + math.acos(level), 7)),
            ("floor(k t) > c", math.floor(centre) + 1),
            ("x < -1.000001 or k t >= c", centre),
            ("x < -0.9999", math.acos(-0.9999)),
        ]
    )
    params = {
        name: value
        for name, value in {"k": rate, "c": centre, "w": width, "b": level}.items()
        if name in "k" + condition.replace("abs", "")
    }

    def error() -> float:
        options: Any = {"eps": 1e-16 / rate, "span": (0, 50 / rate), "params": params, "method": how, "samples": 2}
        found = sf.evolve("x'' = -k^2 x + eps x'''", {"x": 1, "x'": 0}, stop=condition, **options)
        return abs(found.t[-1] * rate - phase) / (GROWTH * RTOL)

    return Problem(f"evolve(stop={condition!r}, params={params}, method={how!r})", error)


def manufactured(rng: random.Random) -> Problem:
    """x = sin(k t) solves it at eps = 0, and alpha is eps times a high derivative of that."""
    order, rate, how = rng.choice(range(3, 13)), 10.0 ** rng.randint(-8, 8), method(rng)
    phase = 10 ** rng.uniform(-6, 1.5)
    small = (phase * 10 ** rng.uniform(-12, -6)) ** (order - 2)
    highest = f"k^{order} sin(k t + {order} pi/2)"
    equation = f"x'' = -k^2 (x + x^3 - sin(k t)^3) + eps (2 x{chr(39) * order} - {highest})"

    def error() -> float:
        options: Any = {"span": (0, phase / rate), "params": {"k": rate}, "method": how, "samples": 11}
        run = sf.evolve(equation, {"x": 0, "x'": rate}, eps=small / rate ** (order - 2), **options)
        alpha = small * rate**2 * np.sin(rate * run.t + order % 4 * math.pi / 2)
        errors = np.abs(run["alpha_x"] - alpha).max() / (small * rate**2), np.abs(run["x"] - np.sin(rate * run.t)).max()
        return max(errors) / (GROWTH * RTOL + 100 * small)

    return Problem(f"evolve({equation!r}, small={small}, k={rate}, phase={phase}, method={how!r})", error)


def prescribed(rng: random.Random) -> Problem:
    """At a tiny eps, alpha = eps F'. A pulse or a ripple is faint in the force, and not in its slope."""
    shape, (span, centre, width) = rng.choice([*SMOOTH, "sin({u})"]), setting(rng, -4)
    height, rtol = rng.choice([1e-2, 1, 100]) * width / span, 10.0 ** rng.randint(-5, -2)
    part = shape.format(u=f"((t - {centre!r})/{width!r})")
    force, eps = f"sin(t/{span!r}) + {height!r} ({part})", 1e-14 * width

    def error() -> float:
        run = sf.solve(force, eps=eps, span=(0, span), scheme="bdf4", rtol=rtol)
        rows = np.unique(np.searchsorted(run.t, centre + width * np.linspace(-4, 4, 9)))
        slope = sp.parse_expr(force, {"e": sp.E}, transformations="all").diff(sp.Symbol("t"))
        exact = eps * np.array([slope.evalf(subs={"t": time}) for time in run.t[rows]], float)
        peak, is_sampled = np.abs(run.alpha).max(), run.dt < width
        return (
            np.abs(run.alpha[rows] - exact).max() / peak / (2 * rtol)
            if is_sampled or height * span / width < 5 * rtol
            else math.inf
        )

    return Problem(f"solve({force!r}, eps={eps}, span={span}, rtol={rtol})", error)


def reference(rng: random.Random) -> Problem:
    """Long before a pulse, alpha is its area over eps, times Dirac's weight."""
    shape, eps = (
        rng.choice([shape for shape in PULSES if "exp({u})" not in shape or "^2" in shape]),
        10.0 ** rng.randint(-24, 24),
    )
    centre, width = short(eps * rng.uniform(1, 20)), short(eps * 10 ** rng.uniform(-11, -7))
    force = f"1 + {shape.format(u=f'((t - {centre!r})/{width!r})')}"

    def error() -> float:
        exact = PULSES[shape] * width / eps * math.exp(-centre / eps)
        return abs(float(sf.reference(force, eps=eps, t=0, digits=11, method="quadrature")) / exact - 1) / 1e-10

    return Problem(f"reference({force!r}, eps={eps})", error)


@dataclass
class Wave:
    """The solution a sin(w t + p), which a manufactured force makes exact. Its constants are parameters."""

    name: str
    amplitude: float
    frequency: float
    phase: float

    @classmethod
    def drawn(cls, rng: random.Random, name: str) -> "Wave":
        return cls(name, short(rng.uniform(0.3, 1)), short(rng.uniform(0.5, 2)), short(rng.uniform(0, 6)))

    @property
    def params(self) -> dict[str, float]:
        return {f"a{self.name}": self.amplitude, f"w{self.name}": self.frequency, f"p{self.name}": self.phase}

    def text(self, order: int) -> str:
        function = ["sin", "cos", "-sin", "-cos"][order % 4]
        return f"({function}(w{self.name} t + p{self.name}) a{self.name} w{self.name}^{order})"

    def at(self, t: Any, order: int) -> Any:
        angle = self.frequency * t + self.phase
        value = np.cos(angle) if order % 2 else np.sin(angle)
        return (-1) ** (order // 2) * self.amplitude * self.frequency**order * value


def with_waves(
    rng: random.Random, equations: dict[str, tuple[int, str, str]], params: dict[str, float], eps: float
) -> Problem:
    """Each unknown has its order, a force and the factor of eps, in which {x2} is x''. All columns are checked."""
    waves = {name: Wave.drawn(rng, name) for name in equations}
    jets = [(name, order) for name in waves for order in range(7)]
    unknown = {f"{name}{order}": "(" + name + "'" * order + ")" for name, order in jets}
    exact = {f"{name}{order}": waves[name].text(order) for name, order in jets}
    texts = []
    start = {}
    for name, (order, force, small) in equations.items():
        drive = f"{exact[f'{name}{order}']} - ({force.format(**exact)}) - e0 ({small.format(**exact)})"
        texts.append(f"{name}{chr(39) * order} = {force.format(**unknown)} + eps ({small.format(**unknown)}) + {drive}")
        start |= {name + "'" * count: waves[name].at(0.0, count) for count in range(order)}
        params = params | waves[name].params
    options: Any = {
        "eps": eps,
        "params": params | {"e0": eps},
        "span": (0, short(rng.uniform(2, 8))),
        "samples": rng.choice([5, 21, None]),
        "method": method(rng),
    }

    def error() -> float:
        run = sf.evolve(texts, start, **options)
        if not run.ok:
            return math.inf
        values = {f"{name}{order}": waves[name].at(run.t, order) for name, order in jets}
        columns = {}
        for name, (order, _, small) in equations.items():
            columns |= {name + "'" * count: values[f"{name}{count}"] for count in range(order + 1)}
            formula = sp.parse_expr(small.format(**{key: key for key in values}).replace("^", "**"))
            known = values | params
            alpha = sp.lambdify(list(known), formula)(*known.values())
            columns[f"alpha_{name}"] = eps * alpha
        errors = (np.abs(run[name] - column).max() / np.abs(column).max() for name, column in columns.items())
        return max(errors) / (GROWTH * RTOL)

    return Problem(f"evolve({texts}, {start}, **{options})", error)


def coupled(rng: random.Random) -> Problem:
    """Unknowns of different orders, which are coupled in their terms with eps too."""
    equations = rng.choice(
        [
            {"x": (2, "-{x0} + c*{y0}", "{x3}"), "y": (2, "-2*{y0} + c*{x0}", "{y3} + c*{x3}")},
            {"x": (2, "-{x0} - {x1}/2 + c*{y0}^3", "{x3} + c*{y2}"), "y": (1, "c*{x0} - {y0}", "{y2}")},
            {"x": (1, "c*{y0} - {x0}", "{x2}"), "y": (1, "-sin({y0})/4 - {y0} - c*{x0}", "-{y2}")},
            {"x": (2, "-{x0} + c*{y0}", "{x4}"), "y": (2, "-{y0} - {y1} - c*{x1}", "{y3}")},
        ]
    )
    return with_waves(rng, equations, {"c": short(rng.uniform(-0.6, 0.6))}, short(10 ** rng.uniform(-12, -2)))


def alpha_beside_state(rng: random.Random) -> Problem:
    """One to three extra derivatives of either sign, at any eps."""
    small = rng.choice(["{x3}", "-{x3}", "{x4}", "-{x4}", "{x5}", "(2 + {x0})*{x3} + {x1}"])
    force = rng.choice(["-{x0} - {x1}/2", "-{x0} - {x0}^3/4 - {x1}"])
    largest = -5 if small in ("-{x4}", "{x5}") else -2
    return with_waves(rng, {"x": (2, force, small)}, {}, short(10 ** rng.uniform(-24, largest)))


def fast_bound(rng: random.Random) -> Problem:
    """A physical rate k far above that of the motion. Round-off in the state reaches alpha times k² or k³."""
    equations, fastest = rng.choice(
        [
            ({"x": (2, "-k^2*{x0}", "{x3}")}, 150),
            ({"x": (2, "-k^2*{x0} - k*{x1}", "{x3}")}, 150),
            ({"x": (1, "-k*{x0}", "{x2}")}, 2000),
            ({"x": (1, "-k*({x0} + {x0}^3)", "{x2}")}, 1000),
        ]
    )
    return with_waves(rng, equations, {"k": short(fastest ** rng.uniform(0.3, 1))}, short(10 ** rng.uniform(-24, -9)))


def nonlinear_in_extra(rng: random.Random) -> Problem:
    """The gains of the extra modes vanish where the extra derivatives do."""
    order, small = rng.choice(
        [(1, "{x2}^2"), (1, "{x2} + {x2}^3"), (1, "{x2}*{x3}"), (2, "{x3}^2"), (2, "{x3}^3"), (2, "{x3}*{x4}")]
    )
    force = "-{x0}" if order == 1 else "-{x0} - {x1}/2"
    return with_waves(rng, {"x": (order, force, small)}, {}, short(10 ** rng.uniform(-10, -3.5)))


def at_rest(rng: random.Random) -> Problem:
    """A ring with one mass displaced, of springs or of conductors, against its normal modes."""
    count, order, eps = rng.choice([3, 12, 40]), rng.choice([1, 2]), short(10 ** rng.uniform(-20, -3))
    options: Any = rng.choice([{}, {}, {"method": "causal"}, {"method": "dirac"}, {"dt": 0.1}])
    if options.get("method") == "dirac":
        count = min(count, 12)
    primes = "'" * order
    equations = [
        f"x{j}{primes} = x{(j + 1) % count} - 2 x{j} + x{(j - 1) % count} + eps x{j}{primes}'" for j in range(count)
    ]
    start = {f"x{j}" + "'" * n: float(j == n == 0) for j in range(count) for n in range(order)}
    end = short(rng.uniform(2, 10))

    def mode(stiffness: float, t: Any) -> Any:
        rate = 0j
        for _ in range(20):  # the root of  rate^order (1 − eps rate) = −stiffness
            size = stiffness / (1 - eps * rate)
            rate = -size if order == 1 else 1j * np.sqrt(size)
        weight = 1 + 1j * rate.real / rate.imag if rate.imag and order == 2 else 1  # so that it starts at rest
        return (weight * np.exp(rate * t)).real

    def error() -> float:
        run = sf.evolve(equations, start, eps=eps, span=(0, end), samples=11, **options)
        angles = 2 * np.pi * np.arange(count) / count
        modes = np.array([mode(2 - 2 * math.cos(angle), run.t) for angle in angles])
        errors = (np.abs(run[f"x{j}"] - np.cos(j * angles) @ modes / count).max() for j in range(count))
        return max(errors) / (GROWTH * RTOL) if run.ok else math.inf

    return Problem(f"evolve(a ring of {count}, order={order}, eps={eps}, span={end}, **{options})", error)


# Profiles of a field, as formulas in x with the wavenumber k. The first two are periodic on (0, 2 pi) for a whole k.
PROFILES = ["sin(k*x + 1)", "exp(b*cos(k*x))", "exp(-(k*(x - 2)/2)**2)", "1/(1 + (b*k*(x - 3)/3)**2)"]
EVEN_PROFILES = ["cos(k*x)", "exp(b*cos(k*x))", "exp(-(k*x/2)**2)", "1/(1 + (b*k*x/3)**2)"]
# Of each column's peak. A run reports errors in space from a tenth of these, and its estimates are good to that factor.
FIELD_ERROR = 1e-5
DERIVATIVE_ERROR = 1e-3

# The order in time, the right-hand side at eps = 0, and the sides that take a condition.
BOTH = "left", "right"
FIELD_EQUATIONS = [
    (2, "u_xx", BOTH),
    (2, "u_xx - u**3", BOTH),
    (2, "(1 + cos(x)/2)*u_xx - u_t/4", BOTH),
    (2, "u_xx + u_tx/2", BOTH),
    (1, "u_xx/8", BOTH),
    (1, "u_xx/8 - u*u_x/4", BOTH),
    (1, "-u_x", ("left",)),
]
# Constraints for V, and perhaps W, as residuals; and what their conditions hold on the left and on the right.
CONSTRAINTS = [
    (["V_x - u**2 + V*u/4"], ["V"], []),
    (["V_x - u*u_x - sin(V)/4"], [], ["V"]),
    (["V_x - u_x**2 - eps*V_t"], ["V_t + V"], []),
    (["V_x - u"], [], ["V_t - eps*u_t"]),
    (["V_xx - V - V**3/5 - u"], ["V"], ["V_x + V"]),
    (["V_xx + u*V_x/4 - u_x"], ["V_t"], ["V"]),
    (["V_xx + V/16 - u"], ["V", "V_x"], []),
    (["V_x - W", "W_x - V - u"], ["V"], ["V + W"]),
]
# The same about a centre, where W is odd.
CENTRED_CONSTRAINTS = [
    ([], []),
    (["V_xx + 2*V_x/x - u**2"], ["V"]),
    (["W_x + 2*W/x - u", "V_x - W"], ["V"]),
    (["W_x - x**2*u**2/16", "x*V_x + V - u"], []),
]


def field_on_trial(
    rng: random.Random, order: int, force: str, profile: str, options: Any, constraints: Sequence[str] = ()
) -> Problem:
    """Sources make u = profile(x) cos(w t + 1) exact, and V and W too. The conditions get their values here."""
    t, x, w, e0 = sp.symbols("t x w e0")
    shape = sp.parse_expr(profile)
    exact = {
        "u": shape * sp.cos(w * t + 1),
        "V": shape * sp.sin(t) / 2 + sp.cos(x / 2),
        "W": sp.sin(x / 2) * (2 + sp.cos(t)),
    }
    jets = {
        name + ("_" + "t" * in_time + "x" * in_space).rstrip("_"): formula.diff(t, in_time, x, in_space)
        for name, formula in exact.items()
        for in_time in range(4)
        for in_space in range(3)
    }

    def met(residual: str, place: sp.Expr = x) -> str:
        return f"{residual} = {sp.parse_expr(residual, jets | {'eps': e0}).subs(x, place)}"

    names = ["u", "u_t", "u_tt"][: order + 1]
    equations = [met(f"{names[-1]} - ({force}) - eps*{names[-1]}t"), *map(met, constraints)]
    constrained = [name for name in "VW" if name in "".join(constraints)]
    columns = {name: jets[name] for name in (*names, *constrained)}
    if not any("eps" in constraint for constraint in constraints):
        columns["alpha_u"] = e0 * jets[f"{names[-1]}t"]
    has_rate = any("V_t" in condition for side in BOTH for condition in options.get(side, ()))
    start = {name: str(jets[name].subs(t, 0)) for name in names[:-1] + ["V"] * has_rate}
    for side, place in zip(BOTH, (0, 2 * sp.pi), strict=True):
        if side in options:
            options[side] = [met(residual, place) for residual in options[side]]

    eps = short(10 ** rng.uniform(-12, -7))
    known = {"w": short(rng.uniform(0.5, 3)), "b": short(rng.uniform(0.3, 2)), "e0": eps} | options.pop("params")
    params = {name: value for name, value in known.items() if re.search(rf"\b{name}\b", " ".join(equations))}
    options |= {"eps": eps, "params": params, "domain": (0, "2pi"), "samples": rng.choice([2, 11, None])}
    options.setdefault("span", (0, short(10 ** rng.uniform(-0.5, 1))))

    def error() -> float:
        run = sf.evolve(equations, start, **options)
        if not run.ok:
            return math.inf
        errors = []
        for name, formula in columns.items():
            values = sp.lambdify((t, x), formula.subs(known))
            peak = np.abs(values(np.linspace(*options["span"], 200)[:, None], run.x)).max()
            allowed = peak * (DERIVATIVE_ERROR if "_" in name else FIELD_ERROR)
            errors.append(np.abs(run[name] - values(run.t[:, None], run.x)).max() / allowed)
        return max(errors)

    return Problem(f"evolve({equations}, {start}, **{options})", error)


def periodic_field(rng: random.Random) -> Problem:
    """Most grids resolve it, and some only just do not."""
    order, force, _ = rng.choice(FIELD_EQUATIONS)
    k = rng.randint(1, 3)
    return field_on_trial(
        rng, order, force, rng.choice(PROFILES[:2]), {"params": {"k": k}, "points": k * rng.randint(16, 48)}
    )


def with_ends(rng: random.Random) -> tuple[int, str, str, dict[str, Any]]:
    order, force, sides = rng.choice(FIELD_EQUATIONS)
    on_left = rng.choice(["u", "u_x"]) if sides == BOTH and "u_tx" not in force else "u"
    options = {"params": {"k": short(rng.uniform(0.3, 1))}, "points": rng.randint(40, 100)}
    return order, force, rng.choice(PROFILES), options | {"left": [on_left], "right": ["u"] * ("right" in sides)}


def field_with_ends(rng: random.Random) -> Problem:
    return field_on_trial(rng, *with_ends(rng))


def constrained_field(rng: random.Random) -> Problem:
    order, force, profile, options = with_ends(rng)
    constraints, left, right = rng.choice(CONSTRAINTS)
    options["left"] += left
    options["right"] += right
    return field_on_trial(rng, order, f"{force} - V*u/8", profile, options, constraints)


def field_with_centre(rng: random.Random) -> Problem:
    """A wave or heat, in a plane, a cylinder or a sphere."""
    order = rng.choice([1, 2])
    force = f"(u_xx + {rng.randint(0, 2)}*u_x/x)/{8 if order == 1 else 1}"
    constraints, right = rng.choice(CENTRED_CONSTRAINTS)
    options = {"params": {"k": short(rng.uniform(0.3, 1))}, "points": rng.randint(40, 100)}
    options["parity"] = {"W": "odd"} if "W" in "".join(constraints) else "even"
    options["right"] = [rng.choice(["u", "u_x + u"]), *right]
    return field_on_trial(
        rng, order, force + " - V*u/8" * bool(constraints), rng.choice(EVEN_PROFILES), options, constraints
    )


def unstable_field(rng: random.Random) -> Problem:
    """Errors in the longest waves grow by up to 30 e-folds, while the solution does not."""
    order, force = rng.choice([(1, "u_xx/8 + r*u"), (2, "u_xx + r**2*u"), (1, "u_xx/8 + r*(1 + cos(x))*u/2")])
    rate = short(rng.uniform(2, 6))
    options = {"params": {"k": 1, "r": rate}, "span": (0, short(30 * rng.random() ** 3 / rate + 0.1))}
    with_walls = {"points": rng.randint(60, 110), "left": ["u"], "right": ["u"]}
    return field_on_trial(
        rng, order, force, PROFILES[0], options | rng.choice([{"points": rng.randint(24, 64)}, with_walls])
    )


KINDS = [
    impulse_in_time,
    impulse_in_space,
    stop,
    impulse_in_time,
    magnet,
    train,
    stop,
    manufactured,
    prescribed,
    reference,
    coupled,
    alpha_beside_state,
    fast_bound,
    nonlinear_in_extra,
    at_rest,
    periodic_field,
    field_with_ends,
    constrained_field,
    field_with_centre,
    unstable_field,
]


class Verdict(NamedTuple):
    word: str  # "right", "announced" or "silently wrong"
    story: str
    family: str
    seconds: float  # of the processor, so that other work on the machine does not count


def verdict(seed: int, few_shapes: bool = False) -> Verdict:
    kind = KINDS[seed % len(KINDS)]
    problem = kind((Narrow if few_shapes else random.Random)(seed))
    began = time.process_time()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", sf.AccuracyWarning)
        try:
            error = problem.error()
            remarks = [str(remark.message) for remark in said]
        except sf.InputError as refusal:
            error = math.inf
            remarks = [str(refusal)]
    seconds = time.process_time() - began
    word = "right" if error <= 1 else "announced" if remarks else "silently wrong"
    story = f"seed {seed}, {error:.2g} of what is allowed, {seconds:.1f} s: {problem.label}"
    return Verdict(word, " ".join([story, *remarks]), kind.__name__, seconds)


def print_slowest(verdicts: list[Verdict]) -> None:
    families = {each.family for each in verdicts}
    medians = {name: statistics.median(each.seconds for each in verdicts if each.family == name) for name in families}

    def ratio(each: Verdict) -> float:
        return each.seconds / medians[each.family]

    for each in sorted(verdicts, key=ratio, reverse=True)[:SLOWEST_SHOWN]:
        print(f"{ratio(each):.0f} times the median of {each.family}, {medians[each.family]:.2g} s: {each.story}")


def main() -> bool:
    """Whether the law has held."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", choices=[kind.__name__ for kind in KINDS], action="append", help="these families")
    parser.add_argument("--verbose", action="store_true", help="also list the problems that were right")
    options = parser.parse_args()
    is_chosen = [not options.only or kind.__name__ in options.only for kind in KINDS]
    seeds = (seed for seed in itertools.count(options.first) if is_chosen[seed % len(KINDS)])
    verdicts = []
    with ProcessPoolExecutor() as pool:
        for each in pool.map(verdict, itertools.islice(seeds, options.count)):
            verdicts.append(each)
            if each.word != "right" or options.verbose:
                print(f"{each.word}: {each.story}", flush=True)
    print_slowest(verdicts)
    counts = Counter(each.word for each in verdicts)
    print(", ".join(f"{counts[word]} {word}" for word in ("right", "announced", "silently wrong")))
    return not counts["silently wrong"] and counts["right"] >= 0.95 * options.count


if __name__ == "__main__":
    sys.exit(not main())
