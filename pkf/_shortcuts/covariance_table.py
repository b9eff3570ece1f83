"""A table of Kalman gains from covariances, in the place of square roots.

It applies to batches of a constant model with n + m <= 8, and takes far fewer numpy calls for each
step. Factoring the covariances, all at the end, shows whether digits were lost.
"""

from typing import Any

import numpy as np

from .._model import Terms
from .._numerics.linalg import Array, gram
from .._numerics.recursion import pick
from .._replaceable import replaces
from .cholesky import UNDERFLOW, cholesky
from .settling import close_covariance
from .side_by_side import TINY, laid_out
from .tables import joint_factors, sweep_array


@replaces(joint_factors)
def from_covariances(
    model: Terms, k: Array, observed: Array, changed: Array, P_root: Array
) -> tuple[Array, Array] | None:
    m, n = model.C.shape[-2:]
    if n + m > TINY or model.varies:
        return None
    H, present = np.concatenate([model.C[0], np.eye(n)]), observed[..., None] * 1.0
    HA = H @ model.A[-1]
    carry = np.zeros((m + n,) * 4)  # takes P, the last block of a joint, to H A P A' H'
    carry[m:, m:] = np.einsum("ia,jb->abij", HA, HA)
    carry = (carry + carry.swapaxes(0, 1)).reshape((m + n) ** 2, -1) / 2  # and keeps it symmetric
    noise = gram(H @ pick(model.F, np.array([k[0], 1])))
    noise[:, :m, :m] += gram(model.R_root[0])

    def step(i: Any, joint: Array) -> Array:
        """From the joint covariance of step i to that of the next."""
        for j in range(m):  # condition on one reading after another
            row = joint[..., j : j + 1, :]
            joint = joint - row.mT * (row * (present[i, :, j : j + 1] / row[..., j : j + 1]))
        carried = carry.T.dot(joint.reshape(-1, len(carry)).T).T  # comes out side by side
        return carried.reshape(joint.shape) + noise[1]

    first = np.broadcast_to(gram(HA @ P_root) + noise[0], (observed.shape[1], m + n, m + n))
    taken, joint = sweep_array(step, laid_out(first), changed, close_covariance)
    joint[1:], joint[0] = joint[:-1].copy("K"), first
    present = present[taken]
    joint[..., :m, :] *= present
    joint[..., :m] *= present.mT
    T = cholesky(joint, UNDERFLOW)
    return None if T is None else (taken, T)
