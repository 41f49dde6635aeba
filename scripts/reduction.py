"""Reduction of order is an asymptotic series: its error falls with the order, and then diverges."""

import argparse
from pathlib import Path

from matplotlib import pyplot

import selfforce as sf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="where to write")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

sizes = [0.4] if options.quick else [0.4, 0.3, 0.2]
orders = range(1, 14 if options.quick else 41, 3 if options.quick else 1)
result = sf.study("gaussian", eps=sizes, dt=0.05, scheme=[f"reduced{order}" for order in orders])

result.save(options.out / "reduction.csv")
figure, ax = pyplot.subplots(layout="constrained")
for eps in sizes:
    rows = result["eps"] == eps
    errors = result["error"][rows]
    print(f"eps = {eps}: the error is least at order {orders[errors.argmin()]}, where it is {errors.min():.3g}.")
    ax.semilogy(orders, errors, "o", markersize=3, label=rf"$\varepsilon$ = {eps}")
    (predicted,) = ax.semilogy(orders, result["predicted_error"][rows], "k--", linewidth=0.8)
predicted.set_label("first term left out")
ax.set(xlabel="order of reduction", ylabel=r"largest error in $\alpha$")
ax.legend()
figure.savefig(options.out / "reduction.pdf")
