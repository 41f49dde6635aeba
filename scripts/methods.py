"""The error against eps of the causal scheme, the mirror scheme and reduction of order, on Duffing's equation."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import selfforce as sf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="where to write")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)
warnings.simplefilter("ignore", sf.AccuracyWarning)  # runs that end early are part of the picture

equation, start, end = "x'' = -x - x^3 + eps*x'''", {"x": 1, "x'": 0}, 2 if options.quick else 20
sizes = [1e-3, 0.1] if options.quick else [float(f"{eps:.2g}") for eps in np.geomspace(1e-4, 1, 25)]
exact = [float(sf.reference(equation, init=start, eps=eps, t=end, digits=17)["x"]) for eps in sizes]


def error(eps, wanted, form, method, tolerances):
    """At the smallest of the tolerances that reaches the end."""
    for rtol in tolerances:
        run = sf.evolve(form, start, eps=eps, span=(0, end), method=method, rtol=rtol, samples=2)
        if run.ok:
            return max(abs(run["x"][-1] - wanted), 1e-16)
    return np.nan


ways = {
    "causal scheme": (equation, "causal", 10.0 ** np.arange(-13, -1)),
    "mirror scheme": (equation, "dirac", [1e-13]),
    **{f"reduction to order {order}": (sf.reduce_order(equation, order), "causal", [1e-13]) for order in (1, 4)},
}
errors = {name: [error(*case, *way) for case in zip(sizes, exact, strict=True)] for name, way in ways.items()}

figure, ax = pyplot.subplots(figsize=(6.4, 4), layout="constrained")
for name, values in errors.items():
    print(f"{name}: {values[0]:.1g} at eps = {sizes[0]}, and {values[-1]:.1g} at eps = {sizes[-1]}")
    ax.loglog(sizes, values, "--" if "reduction" in name else "o-", markersize=3, label=name)
ax.set(xlabel=r"$\varepsilon$", ylabel=f"error in $x({end})$", ylim=(3e-17, 3))
ax.legend(loc="upper left")
figure.savefig(options.out / "methods.png", dpi=130)
