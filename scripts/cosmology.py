"""A flat universe of dust with the trace anomaly: the semiclassical Friedmann equation, for both signs of eps."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import selfforce as sf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="keep fewer rows")
parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="where to write")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

FRIEDMANN = "N'^2 = exp(-3N) + eps*(2 N' N''' - N''^2 + 6 N'^2 N'' + N'^4)"
EXPANDING = {"N'": 1}
times = np.geomspace(1e-3, 10, 20 if options.quick else 400)


def universe(equation: Any, eps: float, **more: Any) -> Any:
    return sf.evolve(equation, {"N": 0}, eps=eps, span=(0, 10), t=times, **more)["N"]


def as_first_order(_: float, state: Any, eps: float) -> list[float]:
    """The same equation for an ordinary solver, which needs it solved for its highest derivative."""
    N, H, slope = state
    return [H, slope, ((H**2 - np.exp(-3 * N)) / eps + slope**2 - 6 * H**2 * slope - H**4) / (2 * H)]


def far_off(_: float, state: Any, eps: float) -> float:
    return float(min(state[1] - 1e-3, 100 - state[1]))


far_off.terminal = True  # type: ignore[attr-defined]
classical, reduced = universe(FRIEDMANN, 0, guess=EXPANDING), sf.reduce_order(FRIEDMANN, 2, guess=EXPANDING)
figure = Figure(figsize=(9, 4), layout="constrained")
for ax, eps in zip(figure.subplots(1, 2, sharey=True), (1e-5, -1e-5), strict=True):
    full, series = universe(FRIEDMANN, eps, guess=EXPANDING), universe(reduced, eps)
    print(
        f"eps = {eps:+g}: N(10) = {full[-1]:.14f}, quantum correction {full[-1] - classical[-1]:+.8e}, "
        f"reduction of order {series[-1] - classical[-1]:+.8e}"
    )
    # SciPy starts from the classical H and H', as near to the physical solution as one knows without solving for it.
    with np.errstate(all="ignore"):
        explicit = solve_ivp(
            as_first_order, (0, 10), [0, 1, -1.5], "DOP853", times, events=far_off, args=(eps,), rtol=1e-10, atol=1e-13
        )
    count = len(explicit.t)
    ax.loglog(explicit.t, np.abs(explicit.y[0] - classical[:count]), "C3", linewidth=1, label="SciPy, DOP853")
    ax.loglog(times, np.abs(full - classical), "C0", linewidth=3, label="selfforce")
    ax.loglog(times, np.abs(series - classical), "k--", linewidth=1, label="reduction of order")
    ax.set(xlabel="$t$", title=rf"$\varepsilon = {eps * 1e5:+.0f}\times 10^{{-5}}$", ylim=(1e-10, 1))
figure.axes[0].set_ylabel(r"$|N - N_{\rm classical}|$")
figure.axes[1].legend()
figure.savefig(options.out / "cosmology.png", dpi=200)
