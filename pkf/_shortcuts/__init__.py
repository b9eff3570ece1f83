"""Ways to the same numbers sooner. To know what the package computes, you need not read these.

Each file says when it applies and what it buys; benchmarks/shortcuts.py measures that. A
shortcut returns None where it does not apply, or would lose digits, and the plain code takes over.
Size thresholds, caches and calls of BLAS belong in this folder, and not in the plain code.

numpy and scipy each ship a BLAS with its own threads, and alternating between the two in a loop is
many times slower than staying with one. So only a single small matrix goes to scipy's.
"""

from .._engine import batch, stream
from .._filters.shared import horizon, step_cost
from .._numerics import linalg, polar
from .._replaceable import SHORTCUTS
from . import cholesky, costs, step_matrix, tables
from .gain_cache import last_gains
from .live_steps import PredictUpdateStepper, SteadyStateStepper
from .quick_polar import quick_polar
from .square_roots import kalman_roots
from .step_cache import CachingStepper

# For each marked function, its shortcuts in the order in which they are tried.
SHORTCUTS[stream.stepper] += SteadyStateStepper, PredictUpdateStepper, CachingStepper
SHORTCUTS[batch.gains_for_readings] += [last_gains]
SHORTCUTS[batch.run_steps] += [step_matrix.run_by_matrix]
SHORTCUTS[batch.tabulate] += [tables.all_at_once]
SHORTCUTS[horizon.horizon_cost_to_go] += costs.cost_in_floats, costs.settling_cost
SHORTCUTS[step_cost.pull_from_matrix] += [cholesky.small_pull]
SHORTCUTS[linalg.factor] += [cholesky.factor]
SHORTCUTS[linalg.triangular] += [cholesky.triangular]
SHORTCUTS[linalg.whitener] += [cholesky.small_whitener]
SHORTCUTS[polar.polar] += [quick_polar]
# These speed up parts of the shortcuts above.
SHORTCUTS[tables.joint_factors] += [kalman_roots]
SHORTCUTS[step_matrix.iterate] += [step_matrix.solve_banded]
