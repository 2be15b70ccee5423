"""`make bench` runs them all, and `python -m benchmarks NAME...` some. A figure beyond its floor fails the run."""

import importlib
import sys

# `make fleet` and `make control` run the rest.
NAMES = ["decisions", "solves", "tables", "commands", "intake", "placing", "sizing", "releases"]

all_met = True
for name in sys.argv[1:] or NAMES:
    for figure in importlib.import_module(f"benchmarks.{name}").figures():
        all_met = all_met and figure.met
        target = verdict = ""
        if figure.target is not None:
            target = f"{'>=' if figure.at_least else '<='} {figure.target:.4g}"
            verdict = "met" if figure.met else "MISSED"
        print(f"{figure.name:62} {figure.value:8.2f}  {target:8} {verdict:7} {figure.detail}", flush=True)
sys.exit(0 if all_met else 1)
