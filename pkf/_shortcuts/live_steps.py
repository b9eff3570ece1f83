"""Two quicker ways to take a live step. Both build on the caches of `CachingStepper`.

`PredictUpdateStepper` first predicts the state, as if the reading were lost. Then it updates the
state in place, by the readings that arrive. It applies to the Kalman filter, the PKF, and the
tracking filter at temperature 0 or with one sensor, if n + m is small. So it is a copy of those
filters' `gains` and `move`.

`SteadyStateStepper` takes a whole step of any built-in filter as one matrix, once its gains have
settled.

Here x* is Kalman's estimate, x^ the output, e the whitened innovation and z the filter's own white
noise. Kalman's update is L e, and Q = F F'.
"""

import math
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dnrm2, dtrsv

from .._engine.plan import Carry, KalmanPlan, Plan, Vectors, advance
from .._engine.stream import Inputs, Outcome
from .._filters.perceptual import PKFPlan
from .._filters.tracking import TrackingPlan
from .._model.model import needs_factors
from .._numerics.linalg import Array
from .._numerics.polar import polar
from .covariances import CovarianceStep
from .quick_polar import CLEAR_SINGULAR_VALUE, small_polar
from .step_cache import CachedStep, CachingStepper
from .step_matrix import may_fuse, unit_inputs
from .sweeps import close_carry

STEPS_BETWEEN_TESTS = 32  # equal steps between two tests of whether the gains have settled


def _whitened(prepared: CachedStep) -> tuple[Array, Array, Array, tuple[Array, ...]]:
    """For the tracking filter's T: F T', the rotation of z, T F' B, and the terms of that."""
    if prepared.FB is None:
        T, terms, turn = prepared.known.whitened(prepared.now.F)
        prepared.FB = prepared.now.F.dot(T.T), turn, reduce(np.dot, terms), terms
    return prepared.FB


def _update_kalman(
    covariance: CovarianceStep, T: Array, innovation: Array, xstar: Array
) -> tuple[Array, Any]:
    """Add L e to x* in place, and return L and e. With one sensor, e is a number.

    T is the factor of the joint covariance, whose first m columns hold S_root above L.
    """
    m = covariance.m
    if m == 1:
        L, e = T[1:, 0], innovation.item() / T.item(0)
        daxpy(L, xstar, len(L), e)  # xstar += e L, but sooner
        return L, e
    L, e = T[m:, :m], dtrsv(T[:m, :m], innovation, lower=True)
    if covariance.sensor.arrive < m:
        e *= covariance.sensor.observed
    xstar += L.dot(e)
    return L, e


def _update_pkf(prepared: CachedStep, xhat: Array, L: Array, e: Any, z: Array) -> None:
    """Add F O (e - O' z) to x^ in place, where O is the polar factor of F' B L."""
    F, B = prepared.now.F, prepared.known.B
    if prepared.FB is None:
        prepared.FB = F.T.dot(B), dnrm2(F.ravel()) * dnrm2(B.ravel())
    FB, FB_bound = prepared.FB
    FBL = FB.dot(L)
    if L.ndim == 1:  # then O is the direction of FBL
        length = dnrm2(FBL)
        if length > CLEAR_SINGULAR_VALUE * FB_bound * dnrm2(L):
            O = FBL / length  # divide first, or F FBL could leave the range of floats
            daxpy(F.dot(O), xhat, len(L), e - ddot(O, z))
            return
        L, FBL = L[:, None], FBL[:, None]
    O = small_polar(FBL, FB_bound * dnrm2(L.ravel()))
    if O is None:
        O = polar(F.T, B, L)
    xhat += F.dot(O.dot(e - z.dot(O)))


def _update_warm(
    temperature: float, prepared: CachedStep, xhat: Array, L: Array, e: float, z: Array
) -> None:
    """Add F T' E (sigma e - sqrt(temperature) E' z) to x^ in place, where E s = T F' B L."""
    FT, turn, TFB, terms = _whitened(prepared)
    Es, root = TFB.dot(L), temperature**0.5
    s = dnrm2(Es)
    clear = s > CLEAR_SINGULAR_VALUE * dnrm2(TFB.ravel()) * dnrm2(L)
    if clear or polar(*terms, L[:, None]).any():
        E, sigma = Es / s, s / 2 + math.hypot(root, s / 2)
        daxpy(FT.dot(E), xhat, len(L), sigma * e - root * ddot(E, turn.dot(z)))


class PredictUpdateStepper(CachingStepper):
    """It predicts and then updates, where that applies. Otherwise it takes the usual step."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.kind = type(plan)
        self.temperature = plan.temperature if type(plan) is TrackingPlan else 0
        copied = self.kind in (KalmanPlan, PKFPlan, TrackingPlan) and not needs_factors(plan.model)
        self.applies = copied and (not self.temperature or plan.model.m == 1)

    def predict(
        self, prepared: CachedStep, state: Vectors, y: Array, z: Array, drive: Array
    ) -> Vectors:
        """The innovation, and then the state as it would be after a lost reading.

        At temperature 0, the tracking filter's whole pull comes with the update instead.
        """
        now = prepared.now
        predicted = [now.A.dot(x) + drive for x in state]
        if self.kind is PKFPlan:
            G = prepared.known.G
            predicted[1] += now.F.dot(z if G is None else z + G.dot(state[0] - state[1]))
        elif self.temperature:
            FT, turn, _, _ = _whitened(prepared)
            pull = now.F.dot(prepared.known.G.dot(state[0] - state[1]))
            predicted[1] += pull + self.temperature**0.5 * FT.dot(turn.dot(z))
        return y - now.C.dot(predicted[0]), *predicted

    def take(
        self, k: int, prepared: CachedStep, covariance: CovarianceStep, carry: Carry, inputs: Inputs
    ) -> Outcome:
        applies = self.applies and covariance.small
        T, variance = covariance.factor(carry[0]) if applies else (None, 0.0)
        if T is None:
            return super().take(k, prepared, covariance, carry, inputs)
        innovation, *state = self.predict(prepared, *inputs)
        if covariance.sensor.arrive:
            L, e = _update_kalman(covariance, T, innovation, state[0])
            _, _, z, _ = inputs
            if self.kind is PKFPlan:
                _update_pkf(prepared, state[1], L, e, z)
            elif self.temperature:
                _update_warm(self.temperature, prepared, state[1], L, e, z)
        if self.kind is TrackingPlan and not self.temperature:
            xstar, xhat = state  # u = G (x* - x^) + pull L e is `pull` times their gap by now
            xhat += prepared.now.F.dot(prepared.known.pull.dot(xstar - xhat))
        return state, (T[covariance.m :, covariance.m :],), variance


class SteadyStateStepper(PredictUpdateStepper):
    """It counts consecutive steps with the same terms, losses and inputs of the plan.

    Once their gains have settled, a step is one matrix, until any of those changes.
    """

    covariance: CovarianceStep | None = None  # the terms and losses of the steps being counted
    until = 0.0  # the step at which the model's terms or the filter's own inputs next change
    repeats = 0  # the steps counted so far
    settled: tuple[Array, Carry, float] | None = None  # the step's matrix, carry and variance

    def take(
        self, k: int, prepared: CachedStep, covariance: CovarianceStep, carry: Carry, inputs: Inputs
    ) -> Outcome:
        if covariance is not self.covariance or self.stop != self.until:
            self.covariance, self.until = covariance, self.stop
            self.repeats, self.settled = 0, None
        self.repeats += 1
        if not self.settled and self.repeats % STEPS_BETWEEN_TESTS == 0:
            self._try_to_settle(k, prepared, covariance, carry)
        if not self.settled:
            return PredictUpdateStepper.take(self, k, prepared, covariance, carry, inputs)
        (matrix, carry, variance), (state, y, z, drive) = self.settled, inputs
        moved: Any = matrix.dot(np.concatenate((*state, y, z, drive)))
        return moved.reshape(len(state), -1), carry, variance

    def _try_to_settle(
        self, k: int, prepared: CachedStep, covariance: CovarianceStep, carry: Carry
    ) -> None:
        """Make the step's matrix, if the step leaves the covariance factors as they were."""
        plan, g = self.plan, covariance.gains(carry[0])
        own = plan.gains(k, prepared.known, g, carry)
        if close_carry(plan, plan.carry(g, own), carry) and may_fuse(g):
            matrix = np.concatenate(advance(plan, g, own, *unit_inputs(plan)))
            self.settled = matrix, carry, float(g.variance())
