"""Work against precision for every scheme that takes a prescribed force."""

import argparse
from pathlib import Path

from matplotlib import pyplot

import selfforce as sf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="where to write")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

schemes = ["two-point", "deadbeat", *(f"bdf{order}" for order in range(2, 7))]  # bdf1 is two-point
steps = [0.1 / 2**halvings for halvings in range(3 if options.quick else 11)]
result = sf.study("gaussian", eps=1e-6, dt=steps, scheme=schemes)

print(result)
result.save(options.out / "work_precision.csv")
result.save(options.out / "work_precision_steps.pdf")
figure, ax = pyplot.subplots(layout="constrained")
result.plot(ax, x="seconds", y="relative_error")
figure.savefig(options.out / "work_precision.pdf")
