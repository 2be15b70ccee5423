"""Whole commands, start-up included."""

import compileall
import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.decisions import PROFILE
from benchmarks.measure import Figure, speed_up, typical_seconds
from tests.support.paper_program import sparse_highs
from tests.support.plain_filling import plain_filling
from tests.support.processes import ROOT
from tests.support.sites import paper_document, paper_site

DDRF = Path(sys.executable).with_name("ddrf")
SITES = 5000
# From a small parent, since a child's peak starts at that of the process which forked it.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(*command, out=os.devnull):
    with Path(out).open("wb") as file:
        subprocess.run(command, stdout=file, check=True)


def figures():
    for package in ROOT.glob("*/ddrf_*"):  # as pip has done for numpy, and does for us unless the install is editable
        compileall.compile_dir(package, quiet=1)
    site = ROOT / "docs/examples/site.json"
    commands = [(sys.executable, "-c", "import numpy"), (DDRF, "--help"), (DDRF, "allocate", site)]
    numpy, *ours = typical_seconds(*(partial(run, *command) for command in commands), rounds=9, batch=0)
    for name, seconds in zip(("ddrf --help", "ddrf allocate, one site"), ours, strict=True):
        yield Figure(
            f"{name}: times importing numpy",
            seconds / numpy,
            3,
            at_least=False,
            detail=f"{seconds * 1e3:.0f} ms against {numpy * 1e3:.0f} ms",
        )

    with TemporaryDirectory() as folder:
        many, few, out = (Path(folder, name) for name in ("many.jsonl", "few.jsonl", "out.jsonl"))
        lines = [json.dumps(paper_document(seed, profile=PROFILE)) + "\n" for seed in range(SITES)]
        many.write_text("".join(lines))
        few.write_text("".join(lines[: SITES // 10]))
        sample = {seed: paper_site(seed, profile=PROFILE) for seed in range(0, SITES, 10)}
        whole, highs = typical_seconds(
            partial(run, DDRF, "allocate", many, "--json", out=out),
            lambda: [*map(sparse_highs, sample.values())],
            rounds=5,
        )
        answers = out.read_text().splitlines()
        for seed in list(sample)[::10]:
            assert {b["id"]: (b["rb"], b["ue"]) for b in json.loads(answers[seed])["budgets"]} == plain_filling(
                sample[seed]
            )
        yield speed_up("ddrf allocate, 5,000 sites: for each, times HiGHS", whole / SITES, highs / len(sample), 3)
        small, large = (
            int(subprocess.check_output([sys.executable, "-c", PEAK, DDRF, "allocate", f, "--json"]))
            for f in (few, many)
        )
        yield Figure(
            "the same: memory over that for 500 sites",
            large / small,
            1.1,
            at_least=False,
            detail=f"{large / 1024:.0f} MB",
        )
