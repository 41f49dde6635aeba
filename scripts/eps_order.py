"""How the error goes with eps, in mpmath over twenty decades.

The relative error of the two-point scheme is of order eps only where the step shrinks with eps. At a fixed step it
does not depend on eps. That of reduction of order is of order eps at any step.
"""

import argparse
from pathlib import Path

from matplotlib import pyplot

import selfforce as sf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="where to write")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

sizes = [f"1e-{power}" for power in range(4, 25, 10 if options.quick else 2)]
result = sf.study("gaussian", eps=sizes, dt=["10*eps", 0.01], scheme=["two-point", "reduced1"], digits=40)

for fit in result.orders("eps", "relative_error"):
    print(f"{fit['scheme']}, dt = {fit['dt_given']}: the relative error goes as eps^{fit['order']:z.3f}")
result.save(options.out / "eps_order.csv")
figure, ax = pyplot.subplots(layout="constrained")
result.plot(ax, x="eps", y="relative_error")
figure.savefig(options.out / "eps_order.pdf")
