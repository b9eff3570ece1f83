"""Linear recursions over time."""

from bisect import bisect
from itertools import pairwise
from typing import Any

import numpy as np

from .linalg import Array, symmetric


def pick(stack: Array, k: Array | int) -> Array:
    """The entries for ascending steps k, of a stack whose last entry holds from then on."""
    last = len(stack) - 1
    if not isinstance(k, np.ndarray):
        return stack[k if k < last else last]
    if k.flat[0] >= last:
        return np.broadcast_to(stack[last], (*k.shape, *stack.shape[1:]))
    return stack.take(k, axis=0, mode="clip")


def rows_at(starts: Array, k: Any) -> Any:
    """The row that holds each step k, in a table whose rows hold from their start to the next."""
    return (bisect(starts, k) if isinstance(k, int) else starts.searchsorted(k, "right")) - 1


def propagate(A: Array, added: Array) -> Array:
    """X_k = A_k X_{k-1} A_k' + added_k, with X_0 = added_0."""
    X = np.array(added)
    for A_k, (before, X_k) in zip(A[1:], pairwise(X), strict=True):
        X_k += A_k.dot(before).dot(A_k.T)
    return symmetric(X)


def accumulate(A: Array, added: Array) -> Array:
    """x_k = A_k x_{k-1} + added_k, with x_0 = added_0."""
    x = np.array(added)
    for k in range(1, len(x)):
        x[k] += A[k].dot(x[k - 1])
    return x
