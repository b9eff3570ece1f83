"""The first state given all of a fit's readings, or the state at the step after them.

A diffuse prior adds D d to the first state, where nothing is known of d. The Kalman filter is
linear, so it runs on one column for the readings and one for each entry of d. Least squares on the
whitened innovations then gives d (de Jong's augmented filter). No huge variance stands in for an
infinite one, so no digits are lost.
"""

import numpy as np

from .._numerics.linalg import Array, factor, gram, join, nonzero, qr_factor, row_size, whitener
from .._numerics.recursion import pick

UNSEEN = 1e-10  # a singular value of the least squares that is zero, as its columns have length 1
STILL_UNKNOWN = 1e-8  # a state is unknown if an unseen d of one unit moves it by so many units
NO_LINK = 1e-14  # an entry of A that is zero, like the sin(pi) of a season's last harmonic
DUST = 1e-12  # a standard deviation of so many units is zero


def _units(A: Array, C: Array, y: Array) -> Array:
    """For each state, about how large it must be to matter to the readings: (n, 1)."""
    spread = nonzero(np.ma.masked_invalid(y).std(axis=0).filled(0))
    effect = (np.abs(C) / spread[:, None]).max(axis=(0, 1))
    for _ in range(len(effect)):  # a state that no sensor reads acts through the others
        effect = np.where(effect, effect, effect @ np.abs(A[-1]))
    return 1 / nonzero(effect)[:, None]


def _filtered(model: dict[str, Array], y: Array, X: Array, root: Array) -> tuple[Array, ...]:
    """The last estimate, a factor of its error's covariance, and all the whitened innovations.

    X (states, 1 + unknowns) and `root` are the prior. Their rows beyond the model's n never move.
    """
    A, C, F, R_root = (np.array(model[name], ndmin=3) for name in ("A", "C", "Q", "R"))
    drive, bias = (np.atleast_2d(model[name]) for name in ("drive", "bias"))
    n, F, R_root = A.shape[-1], factor(F), factor(R_root)
    first_column, innovations = np.eye(1, X.shape[1]), []
    for k, seen in enumerate(~np.isnan(y)):
        noise = np.zeros((len(X), n))
        if k:
            X[:n] = pick(A, k) @ X[:n] + pick(drive, k)[:, None] * first_column
            root[:n], noise[:n] = pick(A, k) @ root[:n], pick(F, k)
        C_k, m, V_root = pick(C, k)[seen], seen.sum(), join(root, noise)
        readings = join(C_k @ V_root[:n], pick(R_root, k)[seen])
        T = qr_factor(np.r_[readings, join(V_root, np.zeros((len(X), len(seen))))])
        if m:
            I = (y[k] - pick(bias, k))[seen, None] * first_column - C_k @ X[:n]
            innovations.append(whitener(T[:m, :m]) @ I)
            X += T[m:, :m] @ innovations[-1]
        root = T[m:, m:]
    return X, root, np.concatenate([*innovations, np.zeros((X.shape[1],) * 2)])


def anchored(model: dict[str, Array], D: Array, y: Array, anchor: str) -> dict[str, Array]:
    """`P0` and `mean0` at the `anchor`, given the readings y (steps, m).

    `model` has the arguments of `Model`. Its first state also has the diffuse part D (n, n) d.
    """
    n, model = len(D), model | {"A": model["A"] * (np.abs(model["A"]) > NO_LINK)}
    unit = _units(np.array(model["A"], ndmin=3), np.array(model["C"], ndmin=3), y)
    D = (D * unit.T)[:, D.any(axis=0)]
    # Beside an unknown d, any finite variance is as exact as zero. A noiseless sensor needs one.
    X, root = np.c_[model["mean0"], D], join(factor(model["P0"]), D)
    if anchor == "start":  # a frozen copy of the first state learns from every reading
        X, root = np.r_[X, X], np.r_[root, root]
    else:
        y = np.r_[y, np.nan * y[:1]]
    X, root, e = _filtered(model, y, X, root)

    length = nonzero(np.linalg.norm(e[:, 1:], axis=0))
    U, s, Vt = np.linalg.svd(e[:, 1:] / length, full_matrices=False)
    directions, seen, response = Vt.T / length[:, None], s > UNSEEN, X[-n:, 1:]
    unseen = directions[:, ~seen] / np.linalg.norm(directions[:, ~seen], axis=0)
    if (unknown := row_size(response @ unseen) > STILL_UNKNOWN * unit).any():
        raise ValueError(
            f"anchor={anchor!r} needs readings that pin the state down, but those of results leave "
            f"the states {np.flatnonzero(unknown).tolist()} unknown: fit more readings, leave out "
            "a part of the model that they cannot tell from another, or pass P0 and mean0"
        )
    spread = response @ directions[:, seen] / s[seen]
    root = join(root[-n:], spread)
    root *= row_size(root) > DUST * unit  # as for a state that a noiseless sensor has read
    return {"P0": gram(root), "mean0": X[-n:, 0] - spread @ (U[:, seen].T @ e[:, 0])}
