"""The convergence study of Lanir, Ori and Sela, arXiv:1704.05506: halving the step halves the error in alpha."""

import argparse
from pathlib import Path

import selfforce as sf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="where to write")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

steps = [1e-2, 5e-3, 2.5e-3] if options.quick else [8e-2, 4e-2, 2e-2, 1e-2, 5e-3, 2.5e-3, 1.99e-3]
result = sf.study(["gaussian", "sin4"], eps=1e-3, dt=steps, scheme=["two-point", "reduced1"])

print(result)
for suffix in ("csv", "tex", "pdf"):
    result.save(options.out / f"convergence.{suffix}")
