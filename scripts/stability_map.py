"""Run the two-point scheme over a grid of gamma and z = dt/eps, and lay what it does over the derived region."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

import selfforce as sf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="where to write")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)


def growth(gamma: float, z: float) -> dict[str, float]:
    """With no force, a kick to alpha excites the runaway alone."""
    run = sf.solve(np.zeros(21), eps=1 / z, dt=1, gamma=gamma, alpha0=1, allow_unstable=True)
    return {"growth": abs(run.alpha[-1]) ** (1 / run.steps)}


count = 5 if options.quick else 30
with warnings.catch_warnings(action="ignore", category=sf.AccuracyWarning):  # unstable runs are the point
    result = sf.sweep(growth, {"gamma": np.linspace(0.31, 1.49, count), "z": np.geomspace(0.55, 50, count)})


def threshold(gammas: np.ndarray) -> np.ndarray:
    formula: Any = sf.analyze("two-point", gamma="gamma").threshold
    return np.array([float(formula.subs(sf.symbols.gamma, gamma)) for gamma in gammas])


damped = result["growth"] < 1
agreeing = sum(damped == (result["z"] > threshold(result["gamma"])))
print(f"Measured and derived stability agree at {agreeing} of {count**2} points.")
result.save(options.out / "stability_map.csv")
figure, ax = pyplot.subplots(layout="constrained")
fine = np.linspace(0.28, 1.52, 400)
ax.fill_between(fine, np.minimum(threshold(fine), 60), 60, color="C2", alpha=0.2, label="derived: stable")
ax.plot(result["gamma"][damped], result["z"][damped], ".", color="C2", label="measured: decays")
ax.plot(result["gamma"][~damped], result["z"][~damped], "x", color="C3", markersize=4, label="measured: grows")
ax.set(xlabel=r"$\gamma$", ylabel=r"$z=\delta T/\varepsilon$", yscale="log", xlim=fine[[0, -1]], ylim=(0.45, 60))
figure.legend(loc="outside upper center", ncols=3)
figure.savefig(options.out / "stability_map.pdf")
