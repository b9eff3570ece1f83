"""A live step as one matrix, once its gains have settled.

It applies while a stream repeats the same terms and losses. A step is then one product.
"""

from .._engine.plan import Carry, advance
from .._engine.stream import Inputs, Outcome, stepper
from .._replaceable import replaces
from .covariance_step import Update, gains_of
from .kept_work import Stage
from .nudged_step import Nudger
from .settling import close
from .step_matrix import Fused, unit_inputs

PATIENCE = 32  # equal steps between two tests of whether the gains have settled


@replaces(stepper)
class Settler(Nudger):
    update: Update | None = None  # the last step's
    until = 0.0  # its `stop`
    repeats = 0
    settled: tuple[Fused, Carry, float] | None = None

    def take(self, k: int, stage: Stage, update: Update, carry: Carry, inputs: Inputs) -> Outcome:
        if update is not self.update or self.stop != self.until:
            self.update, self.until, self.repeats, self.settled = update, self.stop, 0, None
        elif self.settled:
            matrix, carry, variance = self.settled
            return matrix.step(*inputs), carry, variance
        self.repeats += 1
        if not self.repeats % PATIENCE:
            plan, g = self.plan, gains_of(update, carry[0])
            own = plan.gains(k, stage.known, g, carry)
            if all(map(close, plan.carry(g, own), carry)):
                matrix = Fused(advance(plan, g, own, *unit_inputs(plan)))
                self.settled = matrix, carry, float(g.variance())
                return self.take(k, stage, update, carry, inputs)
        return Nudger.take(self, k, stage, update, carry, inputs)
