"""Two quicker ways to take a live step. Both build on the caches of `CachingStepper`.

`PredictUpdateStepper` first predicts the state, as if the reading were lost, which can be one
matrix product. Then it updates the state in place, by the readings that arrive. It applies to the
Kalman filter, the PKF, and the tracking filter at temperature 0 or with one sensor, if n + m is
small. So the `_predict_` and `_update_` functions copy those filters' `gains` and `move`.

`SteadyStateStepper` takes a whole step of any built-in filter as one matrix, once its gains have
settled.

Here x* is Kalman's estimate, x^ the output, e the whitened innovation and z the filter's own white
noise. Kalman's update is L e, and Q = F F'.
"""

import math
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dnrm2, dtrsv

from .._engine.plan import Carry, KalmanPlan, Plan, Vectors, advance
from .._engine.stream import Inputs, Outcome
from .._filters.perceptual import PKFPlan
from .._filters.shared.leash import next_output
from .._filters.tracking import TrackingPlan
from .._model import needs_factors
from .._numerics.linalg import Array
from .._numerics.polar import polar
from .covariances import CovarianceStep
from .quick_polar import CLEAR_SINGULAR_VALUE, small_polar
from .step_cache import CachedStep, CachingStepper
from .step_matrix import Fused, may_fuse, unit_inputs
from .sweeps import close_carry

USES_BEFORE_FUSING = 16  # uses of a `CachedStep`, after which one matrix for its prediction pays
STEPS_BETWEEN_TESTS = 32  # equal steps between two tests of whether the gains have settled


def _predict_kalman(
    prepared: CachedStep, state: Vectors, y: Array, z: Array, drive: Array
) -> Vectors:
    """The innovation, and the prediction of x*."""
    prediction = prepared.now.A.dot(state[0]) + drive
    return y - prepared.now.C.dot(prediction), prediction


def _predict_pkf(prepared: CachedStep, state: Vectors, y: Array, z: Array, drive: Array) -> Vectors:
    """The innovation, and x* and x^ as they would be after a lost reading."""
    xhat = next_output(prepared.now.A, prepared.now.F, prepared.known.G, state, z, drive)
    return *_predict_kalman(prepared, state, y, z, drive), xhat


def _predict_tracking(
    prepared: CachedStep, state: Vectors, y: Array, z: Array, drive: Array
) -> Vectors:
    """The innovation, and the predictions of x* and x^. The whole pull comes with the update."""
    xhat = prepared.now.A.dot(state[1]) + drive
    return *_predict_kalman(prepared, state, y, z, drive), xhat


def _whitened(prepared: CachedStep) -> tuple[Array, Array, Array, tuple[Array, ...]]:
    """For the tracking filter's T: F T', the rotation of z, T F' B, and the terms of that."""
    if prepared.FB is None:
        T, terms, turn = prepared.known.whitened(prepared.now.F)
        prepared.FB = prepared.now.F.dot(T.T), turn, reduce(np.dot, terms), terms
    return prepared.FB


def _predict_warm(
    temperature: float, prepared: CachedStep, state: Vectors, y: Array, z: Array, drive: Array
) -> Vectors:
    """`_predict_pkf` for the tracking filter above temperature 0."""
    FT, turn, _, _ = _whitened(prepared)
    innovation, xstar, xhat = _predict_pkf(prepared, state, y, 0 * z, drive)
    return innovation, xstar, xhat + temperature**0.5 * FT.dot(turn.dot(z))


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


def _update_tracking(prepared: CachedStep, xstar: Array, xhat: Array) -> None:
    """Add the move F u to x^ in place.

    The filter's u = G (x* - x^) + pull L e equals `pull` times the updated x* less the predicted
    x^.
    """
    xhat += prepared.now.F.dot(prepared.known.pull.dot(xstar - xhat))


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


PREDICTIONS = {KalmanPlan: _predict_kalman, PKFPlan: _predict_pkf, TrackingPlan: _predict_tracking}


class PredictUpdateStepper(CachingStepper):
    """It predicts and then updates, where that applies. Otherwise it takes the usual step."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.kind = type(plan)
        self.temperature = plan.temperature if type(plan) is TrackingPlan else 0
        self.predict: Any = PREDICTIONS.get(self.kind)
        if self.temperature:
            self.predict = partial(_predict_warm, self.temperature) if plan.model.m == 1 else None
        if needs_factors(plan.model):
            self.predict = None

    def take(
        self, k: int, prepared: CachedStep, covariance: CovarianceStep, carry: Carry, inputs: Inputs
    ) -> Outcome:
        applies = self.predict and covariance.small
        T, variance = covariance.factor(carry[0]) if applies else (None, 0.0)
        if T is None:
            return super().take(k, prepared, covariance, carry, inputs)
        prepared.uses += 1
        if prepared.uses == USES_BEFORE_FUSING:
            prepared.predict = Fused(self.predict(prepared, *unit_inputs(self.plan)))
        fused = prepared.predict
        predicted = fused.step(*inputs) if fused else self.predict(prepared, *inputs)
        innovation, state = predicted[0], predicted[1:]
        if covariance.sensor.arrive:
            L, e = _update_kalman(covariance, T, innovation, state[0])
            _, _, z, _ = inputs
            if self.kind is PKFPlan:
                _update_pkf(prepared, state[1], L, e, z)
            elif self.temperature:
                _update_warm(self.temperature, prepared, state[1], L, e, z)
        if self.kind is TrackingPlan and not self.temperature:
            _update_tracking(prepared, *state)
        return state, (T[covariance.m :, covariance.m :],), variance


class SteadyStateStepper(PredictUpdateStepper):
    """It counts consecutive steps with the same terms, losses and inputs of the plan.

    Once their gains have settled, a step is one matrix, until any of those changes.
    """

    covariance: CovarianceStep | None = None  # the terms and losses of the steps being counted
    until = 0.0  # the step at which the model's terms or the filter's own inputs next change
    repeats = 0  # the steps counted so far
    settled: tuple[Fused, Carry, float] | None = None  # the step's matrix, carry and variance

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
        matrix, carry, variance = self.settled
        return matrix.step(*inputs), carry, variance

    def _try_to_settle(
        self, k: int, prepared: CachedStep, covariance: CovarianceStep, carry: Carry
    ) -> None:
        """Make the step's matrix, if the step leaves the covariance factors as they were."""
        plan, g = self.plan, covariance.gains(carry[0])
        own = plan.gains(k, prepared.known, g, carry)
        if close_carry(plan, plan.carry(g, own), carry) and may_fuse(g):
            matrix = Fused(advance(plan, g, own, *unit_inputs(plan)))
            self.settled = matrix, carry, float(g.variance())
