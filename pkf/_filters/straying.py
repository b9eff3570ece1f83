"""Noticing that an output with the signal's law has left the readings for good."""

import math
from functools import cached_property

import numpy as np

from .._model import Terms
from .._numerics.linalg import SMALL, Array, nonzero
from .._numerics.polar import magnitude
from .._numerics.recursion import lasting

FAR = 20  # times Kalman's error and one step's noise; the paper's oscillator reaches about 5
MARGIN = 1e-6  # an error that shrinks by less than this share a step does not come back


class Lookout:
    """Perfect realism never corrects x^ - x*, so the part that A does not shrink stays."""

    def __init__(self, model: Terms) -> None:
        self.model = model

    @cached_property
    def _lasting(self) -> Array:
        """Orthonormal columns that measure that part. A varying A counts as its whole product."""
        product, log_size = np.eye(self.model.A.shape[-1]), 0.0
        for A in self.model.A[1:]:
            size = nonzero(np.abs(product := A @ product).max())
            product, log_size = product / size, log_size + math.log(size)
        return lasting(product, -math.expm1(min(-log_size, 700) + math.log1p(-MARGIN)))

    def needless(self) -> bool:
        """Whether every error fades, if that is quicker to find out than to keep watch."""
        return len(self.model.A) <= 2 and self.model.A.shape[-1] <= SMALL and not self._lasting.size

    def complaint(self, P_root: Array, F: Array, xstar: Array, xhat: Array) -> str | None:
        """A warning, if at some step the trials have strayed, taken together."""
        trials, miss = xhat.shape[-1], xhat - xstar
        far = FAR * math.sqrt(trials) * np.hypot(magnitude(P_root), magnitude(F))
        if not np.count_nonzero(magnitude(miss) > far):
            return None

        def square(size: Array | float) -> Array:  # for each step, a mean over all trials
            return np.mean(np.atleast_3d(np.square(size)), axis=(-3, -2, -1)) / trials

        stays = square(magnitude(self._lasting.T @ miss))
        strayed = stays * (stays > square(far) + square(1e-9 * magnitude(xstar)))
        if not strayed.any():
            return None
        return (
            f"the output has strayed {math.sqrt(strayed.max()):.3g} from the Kalman estimate, over "
            f"{FAR} times that filter's own error, and perfect realism cannot bring it back. Give "
            "PerceptualKalmanFilter a leash (leash=, a distance in the state's units), and check "
            "that mean0 and P0 describe the first state"
        )
