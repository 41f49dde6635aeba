"""The report's closing chapter: an equation whose force depends on the state."""

from typing import Any

import numpy as np

from selfforce.api.analysis import analyze
from selfforce.api.equations.evolve import evolve
from selfforce.api.studies.study import study
from selfforce.types import Values
from symbolic.documents.model import Chapter, Heading, Table

EQUATION = "x'' = -x + eps*x'''"
START: Values = {"x": 1, "x'": 0}
SIZES, SCHEME, STEP, END, SAMPLES = (0.3, 0.03, 0.01, 0.001), "gauss4", 0.25, 5, 6
DIGITS = 12
REDUCTIONS = ("reduced1", "reduced3")


def oscillator_chapter() -> Chapter:
    yield Heading("Beyond the paper: the oscillator")
    yield (
        "In $x'' = −x + εx'''$ the force depends on the state. The causal scheme carries the paper's idea over to it, "
        "and has a floor on its step. Its mirror image takes the derivative from the next step, and has none. The "
        f"table gives the largest error in $x$ and $x'$ from $x = 1$ at rest, up to $t = {END}$. The causal scheme is "
        f"{SCHEME} with the step {STEP}, and reducedN is reduction of order up to $ε^N$. These are measured against "
        "the mirror scheme, and that against the exact physical roots."
    )
    given: dict[str, Any] = {"equations": EQUATION, "init": START, "dt": STEP, "span": (0, END), "samples": SAMPLES}
    rows = []
    for eps in SIZES:
        analysis, causal = analyze(SCHEME, equations=EQUATION, eps=eps), "unstable"
        if analysis.is_stable(dt=STEP):  # in mpmath, which spares the report a compiler
            causal = f"${study(eps=eps, scheme=SCHEME, digits=DIGITS, **given)['error'][0]:.1e}$"
        reduced = (f"${error:.1e}$" for error in study(eps=eps, scheme=REDUCTIONS, **given)["error"])
        mirror = _mirror_error(eps, analysis.physical_rates(dt=STEP)[0][0])
        rows.append((f"${eps:g}$", f"${analysis.floor:.3g}$", causal, f"${mirror:.0e}$", *reduced))
    yield Table(("$ε$", "floor", "causal", "mirror", *REDUCTIONS), tuple(rows))


def _mirror_error(eps: float, rate: complex) -> float:
    run = evolve(EQUATION, START, eps=eps, span=(0, END), method="dirac", rtol=1e-13, samples=SAMPLES)
    wave = (1 + 1j * rate.real / rate.imag) * np.exp(rate * run["t"])
    return float(np.abs([run["x"] - wave.real, run["x'"] - (rate * wave).real]).max())
