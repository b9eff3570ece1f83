"""Learning a signal's dynamics from clean examples."""

from typing import Any

import numpy as np

from .._input import checks as check
from .._input.convert import by_label, is_table
from .._input.index import time_order
from .._numerics.linalg import Array, gram, nonzero


def _in_order(path: Any) -> Any:
    """A pandas path with its rows and its states in order. Any other as it is."""
    if not is_table(path):
        return path
    return by_label(path.iloc[time_order(path, "examples", equal_steps=True, varies=False)])


def _example_paths(examples: Any) -> list[Array]:
    listed = isinstance(examples, (list, tuple))
    examples = [_in_order(path) for path in examples] if listed else _in_order(examples)
    first = examples[0] if listed and examples else 0
    if check.floats(first, "examples").ndim == 2:  # a list of paths, whose lengths may differ
        paths = [check.numbers(path, f"examples[{i}]") for i, path in enumerate(examples)]
    else:
        array = check.numbers(examples, "examples")
        paths = list(array) if array.ndim == 3 else [array[:, None] if array.ndim == 1 else array]
    if any(path.ndim != 2 or path.shape[1:] != paths[0].shape[1:] for path in paths):
        raise ValueError(
            "examples must have shape (steps, n) or (trials, steps, n), or be a list of "
            "(steps, n) paths with the same n"
        )
    if max(map(len, paths)) < 2:
        raise ValueError("examples must have a path of at least 2 steps, to show the dynamics")
    return paths


def yule_walker(examples: Any) -> dict[str, Array]:
    """A, Q, P0, mean0 and drive of the stationary model with the examples' mean and covariance.

    Regressing each state on the one before, with zeros beyond both ends of each path, gives both
    sides the same second moment. So A is stable, and P0 = A P0 A' + Q.
    """
    paths = _example_paths(examples)
    states = np.concatenate(paths)
    mean = states[0] + (states - states[0]).mean(axis=0)  # exact for a state that never moves
    zero = np.zeros((1, len(mean)))
    padded = np.concatenate([zero, *(part for path in paths for part in (path - mean, zero))])
    before, after = padded[:-1], padded[1:]
    unit = nonzero(np.abs(padded).max(axis=0))
    A = np.linalg.lstsq(before / unit, after, rcond=1e-10)[0].T / unit
    Q, P0 = gram((after - before @ A.T).T) / len(states), gram(padded.T) / len(states)
    return dict(A=A, Q=Q, P0=P0, mean0=mean, drive=mean - A @ mean)
