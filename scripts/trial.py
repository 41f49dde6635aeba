"""Put selfforce on trial with generated problems whose answers are known, and which are easy to step over.

The law: a result is right to its tolerance, or says that it is not. The script prints how many were right, how many
announced a shortfall, and how many were silently wrong, and fails unless the last is zero and 95 % are right.
"""

import argparse
import math
import random
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy as sp

import selfforce as sf

RTOL = 1e-10  # the default, which is for one step
GROWTH = 100  # by which the errors of all steps may add up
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
]


def verdict(seed: int, few_shapes: bool = False) -> tuple[str, str]:
    """One of "right", "announced" and "silently wrong", and what happened."""
    problem, began = KINDS[seed % len(KINDS)]((Narrow if few_shapes else random.Random)(seed)), time.perf_counter()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", sf.AccuracyWarning)
        try:
            error, remarks = problem.error(), [str(remark.message) for remark in said]
        except sf.InputError as refusal:
            error, remarks = math.inf, [str(refusal)]
    word = "right" if error <= 1 else "announced" if remarks else "silently wrong"
    story = f"seed {seed}, {error:.2g} of what is allowed, {time.perf_counter() - began:.1f} s: {problem.label}"
    return word, " ".join([story, *remarks])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--verbose", action="store_true", help="also list the problems that were right")
    options, counts = parser.parse_args(), Counter[str]()
    with ProcessPoolExecutor() as pool:
        for word, story in pool.map(verdict, range(options.first, options.first + options.count)):
            counts[word] += 1
            if word != "right" or options.verbose:
                print(f"{word}: {story}", flush=True)
    print(", ".join(f"{counts[word]} {word}" for word in ("right", "announced", "silently wrong")))
    sys.exit(bool(counts["silently wrong"] or counts["right"] < 0.95 * options.count))
