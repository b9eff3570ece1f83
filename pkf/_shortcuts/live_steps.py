"""Two quicker live steps, on top of the work that `Keeper` keeps.

`Nudger` takes a step in two parts. It coasts, as if the reading were lost, which can be one matrix.
Then it nudges the state, in place, by the readings that arrive. It applies to the Kalman filter,
the PKF, and the tracking filter at temperature 0, if n + m is small.

`Settler` takes a whole step as one matrix, once a stream has repeated the same terms and losses
for long enough.
"""

from typing import Any

from scipy.linalg.blas import daxpy, ddot, dnrm2, dtrsv

from .._engine.plan import Carry, Plan, Vectors, advance
from .._engine.stream import Inputs, Outcome
from .._filters.kalman import KalmanPlan
from .._filters.perceptual import PKFPlan
from .._filters.shared.leash import moved
from .._filters.tracking import TrackingPlan
from .._model import needs_factors
from .._numerics.linalg import Array
from .._numerics.polar import polar
from .covariances import Update
from .kept_work import Keeper, KeptStage
from .quick_polar import BEYOND_DOUBT, small_polar
from .step_matrix import Fused, may_fold, unit_inputs
from .sweeps import close

OFTEN = 16  # uses of a stage, after which a matrix for it pays
PATIENCE = 32  # equal steps between two tests of whether the gains have settled


def _coast_kalman(stage: KeptStage, state: Vectors, y: Array, z: Array, drive: Array) -> Vectors:
    """The innovation, and then the state after a lost reading."""
    prediction = stage.now.A.dot(state[0]) + drive
    return y - stage.now.C.dot(prediction), prediction


def _coast_pkf(stage: KeptStage, state: Vectors, y: Array, z: Array, drive: Array) -> Vectors:
    xhat = moved(stage.now.A, stage.now.F, stage.known.G, state, z, drive)
    return *_coast_kalman(stage, state, y, z, drive), xhat


def _coast_tracking(stage: KeptStage, state: Vectors, y: Array, z: Array, drive: Array) -> Vectors:
    xhat = stage.now.A.dot(state[1]) + drive  # the whole pull comes with the nudge
    return *_coast_kalman(stage, state, y, z, drive), xhat


def _nudge_kalman(update: Update, T: Array, innovation: Array, xstar: Array) -> tuple[Array, Any]:
    """Add L e to x*, and return those two. With one sensor, they are a vector and a number."""
    m = update.m
    if m == 1:
        L, e = T[1:, 0], innovation.item() / T.item(0)
        daxpy(L, xstar, len(L), e)  # xstar += e L, but sooner
        return L, e
    L, e = T[m:, :m], dtrsv(T[:m, :m], innovation, lower=True)
    if update.sensor.arrive < m:
        e *= update.sensor.observed
    xstar += L.dot(e)
    return L, e


def _nudge_pkf(stage: KeptStage, xhat: Array, L: Array, e: Any, z: Array) -> None:
    """Add F O (e - O' z), where O is the polar factor of F' B L."""
    F, B = stage.now.F, stage.known.B
    if stage.FB is None:
        stage.FB = F.T.dot(B), dnrm2(F.ravel()) * dnrm2(B.ravel())
    FB, FB_bound = stage.FB
    FBL = FB.dot(L)
    if L.ndim == 1:  # then O is the direction of FBL
        length = dnrm2(FBL)
        if length > BEYOND_DOUBT * FB_bound * dnrm2(L):
            O = FBL / length  # first, or F FBL could leave the range of floats
            daxpy(F.dot(O), xhat, len(L), e - ddot(O, z))
            return
        L, FBL = L[:, None], FBL[:, None]
    O = small_polar(FBL, FB_bound * dnrm2(L.ravel()))
    if O is None:
        O = polar(F.T, B, L)
    xhat += F.dot(O.dot(e - z.dot(O)))


def _nudge_tracking(stage: KeptStage, xstar: Array, xhat: Array) -> None:
    """Add F u. As u = G (x* - x^) + pull L e, it is pull times the new x* less the coasted x^."""
    xhat += stage.now.F.dot(stage.known.pull.dot(xstar - xhat))


COASTS = {KalmanPlan: _coast_kalman, PKFPlan: _coast_pkf, TrackingPlan: _coast_tracking}


class Nudger(Keeper):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.kind = type(plan)
        warm = isinstance(plan, TrackingPlan) and plan.temperature > 0
        self.coast: Any = None if warm or needs_factors(plan.model) else COASTS.get(self.kind)

    def take(
        self, k: int, stage: KeptStage, update: Update, carry: Carry, inputs: Inputs
    ) -> Outcome:
        T, variance = update.factor(carry[0]) if self.coast and update.small else (None, 0.0)
        if T is None:
            return super().take(k, stage, update, carry, inputs)
        stage.uses += 1
        if stage.uses == OFTEN:
            stage.coast = Fused(self.coast(stage, *unit_inputs(self.plan)))
        coasted = stage.coast.step(*inputs) if stage.coast else self.coast(stage, *inputs)
        innovation, state = coasted[0], coasted[1:]
        if update.sensor.arrive:
            L, e = _nudge_kalman(update, T, innovation, state[0])
            if self.kind is PKFPlan:
                _, _, z, _ = inputs
                _nudge_pkf(stage, state[1], L, e, z)
        if self.kind is TrackingPlan:
            _nudge_tracking(stage, *state)
        return state, (T[update.m :, update.m :],), variance


class Settler(Nudger):
    """It counts a run of equal steps. Other terms, losses or inputs of the filter end the run."""

    update: Update | None = None  # the run's terms and losses
    until = 0.0  # the step at which the model's terms or the filter's own inputs next change
    repeats = 0  # the run's steps so far
    settled: tuple[Fused, Carry, float] | None = None  # the step's matrix, carry and variance

    def take(
        self, k: int, stage: KeptStage, update: Update, carry: Carry, inputs: Inputs
    ) -> Outcome:
        if update is not self.update or self.stop != self.until:
            self.update, self.until = update, self.stop
            self.repeats, self.settled = 0, None
        self.repeats += 1
        if not self.settled and self.repeats % PATIENCE == 0:
            self._try_to_settle(k, stage, update, carry)
        if not self.settled:
            return Nudger.take(self, k, stage, update, carry, inputs)
        matrix, carry, variance = self.settled
        return matrix.step(*inputs), carry, variance

    def _try_to_settle(self, k: int, stage: KeptStage, update: Update, carry: Carry) -> None:
        """The gains have settled if they hand on the carry that they got."""
        plan, g = self.plan, update.gains(carry[0])
        own = plan.gains(k, stage.known, g, carry)
        if all(map(close, plan.carry(g, own), carry)) and may_fold(g):
            matrix = Fused(advance(plan, g, own, *unit_inputs(plan)))
            self.settled = matrix, carry, float(g.variance())
