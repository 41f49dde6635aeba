"""Classical hydrogen spirals in, from the Bohr radius to 1 % of it: 200,000 orbits of the unreduced equation."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import constants

import selfforce as sf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="stop at 99 %% of the radius")
parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="where to write")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

second = constants.value("atomic unit of time")
eps = sf.Particle("electron").theta / second
last_radius = 0.99 if options.quick else 0.01

orbit = sf.evolve(
    [f"{q}'' = -{q}/(x^2 + y^2)^(3/2) + eps*{q}'''" for q in "xy"],
    {"x": 1, "y": 0, "x'": 0, "y'": 1},
    eps=eps,
    span=(0, 1 / (5 * eps)),
    stop="x^2 + y^2 < r^2",
    params={"r": last_radius},
    samples=601,
)
radius, picoseconds = np.hypot(orbit["x"], orbit["y"]), orbit.t * second * 1e12
slow_spiral = (1 - last_radius**3) / (6 * eps)
print(f"eps = {eps:.7g}; r = {radius[-1]:.6g} at t = {orbit.t[-1]:.8g} = {picoseconds[-1]:.5f} ps")
print(f"r^3 = 1 - 6 eps t gives t = {slow_spiral:.8g}, which differs by {abs(orbit.t[-1] / slow_spiral - 1):.1e}")

figure = Figure(figsize=(6.4, 4), layout="constrained")
ax = figure.add_subplot()
ax.plot(picoseconds, radius, linewidth=3, label="integrated")
ax.plot(picoseconds, np.cbrt(1 - 6 * eps * orbit.t), "k--", linewidth=1, label=r"$r^3 = 1 - 6\varepsilon t$")
ax.set(xlabel="time (ps)", ylabel="radius (Bohr radii)", title="Classical hydrogen")
ax.legend()
figure.savefig(options.out / "hydrogen.png", dpi=200)
orbit.save(options.out / "hydrogen.csv")
