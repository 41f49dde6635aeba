"""The weight gamma of the two-point scheme trades damping of the runaway against accuracy."""

import argparse
from pathlib import Path

from matplotlib import pyplot

import selfforce as sf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="where to write")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

eps, dt = 1e-3, 2e-2
weights = [percent / 100 for percent in range(50, 151, 25 if options.quick else 2)]


def damping(gamma: float) -> dict[str, float]:
    return {"growth per step": sf.analyze("two-point", gamma=gamma).spectral_radius(eps=eps, dt=dt)}


accuracy = sf.study("gaussian", eps=eps, dt=dt, gamma=weights)
growth = sf.sweep(damping, {"gamma": weights})

print(accuracy)
accuracy.save(options.out / "gamma_accuracy.csv")
growth.save(options.out / "gamma_damping.csv")
figure, (top, bottom) = pyplot.subplots(2, sharex=True, layout="constrained")
growth.plot(top).axhline(1, color="black", linewidth=0.8)
accuracy.plot(bottom, x="gamma")
top.label_outer()
figure.savefig(options.out / "gamma.pdf")
