"""The paper's experiment, and the demos as commands."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from timing import cell, measure, table

import pkf

ROOT = Path(__file__).resolve().parents[1]


def demo():
    from pkf._compare.experiment import default_filters

    def as_the_authors():
        model, at = pkf.harmonic_oscillator(), range(0, 256, 8)
        x, y = model.simulate(256, 1024, rng=0)
        results = [pkf.path_distance(model, x, at)]
        for f in default_filters(model, np.ones(256, bool), None).values():
            xhat = f.filter(y, rng=0)
            results += [f.design(256).mse, ((x - xhat) ** 2).sum(-1).mean(0)]
            results.append(pkf.path_distance(model, xhat, at))
        return results

    row = table("work", "cost")
    row("oscillator: six filters, errors, sampled path distances", cell(*measure(as_the_authors)))
    row(
        "the same, with exact path distances",
        cell(*measure(partial(pkf.compare, pkf.harmonic_oscillator(), 256, rng=0))),
    )
    for name in ("oscillator", "video", "rate"):
        with tempfile.TemporaryDirectory() as out:
            start = time.perf_counter()
            command = [sys.executable, "-m", "pkf", name, "--out", out]
            subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
            row(f"`./run_demo.sh {name}`, whole, one run", f"{time.perf_counter() - start:.1f} s")
