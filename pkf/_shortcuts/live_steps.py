"""Two quicker live steps, on top of the work that `Keeper` keeps.

`Nudger` takes a step as that of a lost reading, which can be one matrix, and nudges it by the
readings that arrive. It applies to the Kalman filter, the PKF, and the tracking filter at
temperature 0, if n + m is small. `Settler` takes a whole step as one matrix, once a stream has
repeated the same terms and losses for long enough.
"""

from typing import Any

from scipy.linalg.blas import daxpy, ddot, dnrm2, dtrsv

from .._engine.plan import Carry, Plan, Vectors, advance
from .._engine.stream import Inputs, Outcome
from .._filters.kalman import KalmanPlan
from .._filters.perceptual import PKFPlan
from .._filters.shared.leash import moved
from .._filters.tracking import TrackingPlan
from .._numerics.linalg import Array
from .._numerics.polar import polar
from .covariances import Update
from .kept_work import Keeper, KeptStage
from .quick_polar import CLEAR, small_polar
from .step_matrix import Fused, unit_inputs
from .sweeps import close

OFTEN = 16  # uses of a stage, after which a matrix for it pays
PATIENCE = 32  # equal steps between two tests of whether the gains have settled


def _coast(stage: KeptStage, state: Vectors, y: Array, z: Array, drive: Array) -> Vectors:
    """The state after a lost reading, and after it the innovation."""
    A, C, F, _, _, _ = stage.now
    prediction = A.dot(state[0]) + drive
    innovation = y - C.dot(prediction)
    if stage.known is None:
        return prediction, innovation
    if not len(z):  # the tracking filter's whole pull comes with its nudge
        return prediction, A.dot(state[1]) + drive, innovation
    return prediction, moved(A, F, stage.known.G, state, z, drive), innovation


def _nudge_pkf(stage: KeptStage, xhat: Array, L: Array, e: Any, z: Array) -> None:
    """Add F O (e - O' z). With one sensor, O is the direction of F' B L."""
    F, B = stage.now.F, stage.known.B
    if stage.FB is None:
        stage.FB = F.T.dot(B), dnrm2(F.ravel()) * dnrm2(B.ravel())
    FB, bound = stage.FB
    aim = FB.dot(L)
    if L.ndim == 1:
        length = dnrm2(aim)
        if length > CLEAR * bound * dnrm2(L):
            daxpy(F.dot(aim), xhat, len(L), (e - ddot(aim, z) / length) / length)
            return
        L, aim = L[:, None], aim[:, None]
    O = small_polar(aim, bound * dnrm2(L.ravel()))
    O = polar(F.T, B, L) if O is None else O
    daxpy(F.dot(O.dot(e - z.dot(O))), xhat)


class Nudger(Keeper):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.kind = type(plan)
        cold = self.kind is TrackingPlan and not plan.noise
        self.applies = cold or self.kind in (KalmanPlan, PKFPlan)

    def take(
        self, k: int, stage: KeptStage, update: Update, carry: Carry, inputs: Inputs
    ) -> Outcome:
        T, variance = update.factor(carry[0]) if self.applies and update.small else (None, 0.0)
        if T is None:
            return super().take(k, stage, update, carry, inputs)
        m = update.m
        stage.uses += 1
        if stage.uses == OFTEN:
            stage.coast = Fused(_coast(stage, *unit_inputs(self.plan)))
        coasted = stage.coast.step(*inputs) if stage.coast else _coast(stage, *inputs)
        state, innovation, arrive = coasted[:-1], coasted[-1], update.sensor.arrive
        if arrive:
            if m == 1:
                L, e = T[1:, 0], innovation.item() / T.item(0)
                daxpy(L, state[0], len(L), e)  # in place, x* += L e
            else:
                L, e = T[m:, :m], dtrsv(T[:m, :m], innovation, 1, 0, 1)
                if arrive < m:
                    e *= update.sensor.observed
                daxpy(L.dot(e), state[0])
            if self.kind is PKFPlan:
                _nudge_pkf(stage, state[1], L, e, inputs[2])
        if self.kind is TrackingPlan:
            # u = G (x* - x^) + pull L e, which is pull times the new x* less the coasted x^.
            daxpy(stage.now.F.dot(stage.known.pull.dot(state[0] - state[1])), state[1])
        return state, (T[m:, m:],), variance


class Settler(Nudger):
    update: Update | None = None  # the last step's
    until = 0.0  # its `stop`
    repeats = 0
    settled: tuple[Fused, Carry, float] | None = None

    def take(
        self, k: int, stage: KeptStage, update: Update, carry: Carry, inputs: Inputs
    ) -> Outcome:
        if update is not self.update or self.stop != self.until:
            self.update, self.until, self.repeats, self.settled = update, self.stop, 0, None
        elif self.settled:
            matrix, carry, variance = self.settled
            return matrix.step(*inputs), carry, variance
        self.repeats += 1
        if not self.repeats % PATIENCE:
            plan, g = self.plan, update.gains(carry[0])
            own = plan.gains(k, stage.known, g, carry)
            if all(map(close, plan.carry(g, own), carry)):
                matrix = Fused(advance(plan, g, own, *unit_inputs(plan)))
                self.settled = matrix, carry, float(g.variance())
                return self.take(k, stage, update, carry, inputs)
        return Nudger.take(self, k, stage, update, carry, inputs)
