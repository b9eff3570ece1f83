"""Ways to the same numbers sooner. To know what the package computes, you need not read these.

Each file says when it applies and what it buys; docs/performance.md has the measurements. A
shortcut returns None where it does not apply, or would lose digits, and the plain code takes over.

numpy and scipy each ship a BLAS with its own threads, and alternating between the two in a loop is
many times slower than staying with one. So only a single `small` matrix goes to scipy's.
"""

from . import (  # noqa: F401
    banded,
    blocks,
    cholesky,
    chunks,
    covariance_step,
    covariance_table,
    kept_work,
    nudged_step,
    planned_gains,
    quick_polar,
    settled_step,
    settling,
    side_by_side,
    step_matrix,
    tables,
)
