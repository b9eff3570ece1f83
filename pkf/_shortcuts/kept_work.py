"""Keeping what live steps have in common: their terms, the pull, and the sensor's matrices.

It applies to every stream. Work is kept for up to 16 intervals and patterns of losses. On small
models a step's time is that of its numpy calls, and this spares most of them.
"""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np
from scipy.linalg.blas import ddot

from .._engine.plan import Carry, Plan, Stage, Timing, advance
from .._engine.stream import Inputs, Outcome, Stepper
from .._model import Terms
from .._model.amend import Given, amend
from .._numerics.linalg import Array
from .._numerics.recursion import pick
from .covariances import Sensor, Update

KEPT = 16
NUMBERS = float, int, np.float64  # a dt of another type is checked afresh each time


def _keep(kept: dict[Any, Any], key: Any, value: Any) -> Any:
    if len(kept) == KEPT:
        kept.clear()
    kept[key] = value
    return value


class KeptStage(Stage):
    """What steps with the same terms and the same B share, whichever readings arrive."""

    uses = 0  # for `Nudger`, like the next two
    coast: Any = None
    FB: Any = None

    def __init__(self, plan: Plan, k: int, now: Terms, timing: Timing) -> None:
        super().__init__(plan, k, now, timing)
        self.updates: dict[bytes, Update] = {}  # by the pattern of losses


class Keeper(Stepper):
    """The two other live shortcuts build on this one, and replace `take`."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.biased, self.none_lost = bool(self.terms.bias.any()), bytes(plan.model.m)
        self.constant_sensor = plan.model.C.ndim == plan.model.R.ndim == 2
        self.sensors: dict[bytes, Sensor] = {}  # the model's own, by the pattern of losses
        self.stop = 0.0  # until this step, `usual` and `stages` hold
        self.usual = self.terms.at(0)
        self.updates: dict[bytes, Update] = {}  # for the usual terms
        self.stages: dict[Any, KeptStage] = {}  # by a step's dt, or if it has none, by its timing

    def __copy__(self) -> Keeper:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        twin.stages = {key: copy.copy(stage) for key, stage in self.stages.items()}
        return twin

    def _renew(self, k: int) -> None:
        """The model's terms or the filter's own inputs change at step k."""
        changes, self.stages = self.plan.changes, {}
        if self.stop <= 1 or self.terms.varies:  # step 0 has P0 in the place of Q
            self.usual, self.updates = self.terms.at(k), {}
        later = changes[changes.searchsorted(k, "right") :]
        if k == 0 or self.terms.varies or not self.plan.settles:
            self.stop = k + 1
        else:
            self.stop = int(later[0]) if len(later) else math.inf

    def _stage(self, k: int, given: Given | None, timing: Timing, reading: Array) -> KeptStage:
        key: Any = timing
        if given is not None:
            dt, A, Q, C, R = given
            key = dt if A is Q is C is R is None and type(dt) in NUMBERS else None
            if key in self.stages:
                return self.stages[key]
        now = amend(self.plan.model, self.usual, k, given, reading)
        stage = KeptStage(self.plan, k, now, timing)
        if given is None:
            stage.updates = self.updates
        # A varying R is checked against each reading, so its stage is not kept.
        return stage if key is None or not self.constant_sensor else _keep(self.stages, key, stage)

    def _update(self, stage: KeptStage, pattern: bytes) -> Update:
        now = stage.now
        usual = self.constant_sensor and now.C is self.usual.C and now.R_root is self.usual.R_root
        kept = self.sensors if usual else {}
        if pattern not in kept:
            _keep(kept, pattern, Sensor(now.C, now.R_root, ~np.frombuffer(pattern, bool)))
        return _keep(stage.updates, pattern, Update(now, kept[pattern]))

    def step(
        self, k: int, given: Given | None, timing: Timing, carry: Carry, inputs: Inputs
    ) -> Outcome:
        if k >= self.stop:
            self._renew(k)
        state, reading, z, drive = inputs
        pattern = self.none_lost
        stage = self.stages.get(timing) if given is None else None
        stage = stage or self._stage(k, given, timing, reading)
        self.stage = stage
        y = reading - pick(self.terms.bias, k) if self.biased else reading
        if math.isnan(ddot(y, y)):
            lost = np.isnan(reading)
            y, pattern = np.where(lost, 0.0, y), lost.tobytes()
        update = stage.updates.get(pattern) or self._update(stage, pattern)
        return self.take(k, stage, update, carry, (state, y, z, drive))

    def take(
        self, k: int, stage: KeptStage, update: Update, carry: Carry, inputs: Inputs
    ) -> Outcome:
        """The step itself, for the reading less its bias, and with zeros where it is lost."""
        plan, g = self.plan, update.gains(carry[0])
        own = plan.gains(k, stage.known, g, carry)
        return advance(plan, g, own, *inputs), plan.carry(g, own), float(g.variance())
