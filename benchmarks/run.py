"""Time pkf beside its peers: benchmarks/run.sh [sections]

The sections are ordinary, peers, again, live, scaling, shortcuts, solver, steady and demo. Except
in `again`, every timed call of pkf builds its model and its filter anew, so the design and the
random numbers are included and nothing is cached. Times are the median of several runs; memory is
the peak that tracemalloc sees in one more run.
"""

import os
import platform
import sys
from importlib.metadata import version

from demos import demo
from live import live
from ordinary import ordinary
from peers import again, peers
from scaling import scaling
from shortcuts import shortcuts
from solvers import solver, steady

if __name__ == "__main__":
    every = ordinary, peers, again, live, scaling, shortcuts, solver, steady, demo
    sections = {f.__name__: f for f in every}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"unknown section {unknown.pop()!r}: choose from {', '.join(sections)}")
    packages = "numpy", "scipy", "clarabel", "statsmodels", "filterpy", "simdkalman"
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    for name in sys.argv[1:] or sections:
        sections[name]()
