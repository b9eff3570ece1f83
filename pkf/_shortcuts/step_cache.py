"""Caching what live steps have in common: their matrices, and what the plan prepares for them.

It applies to every stream. On small models a step's time is that of its numpy calls, and this
spares most of them. Each cache holds up to 16 intervals dt, or patterns of lost readings. A pattern
is the bytes of a boolean array, True where a reading is lost.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg.blas import ddot

from .._engine.plan import Carry, Plan, PreparedStep, Timing, advance
from .._engine.stream import Inputs, Outcome, Stepper
from .._model.model import Terms
from .._model.overrides import Overrides, override_terms
from .._numerics.linalg import Array
from .._numerics.recursion import pick
from .covariances import CovarianceStep, Sensor

MAX_ENTRIES = 16
PLAIN_NUMBERS = float, int, np.float64  # a dt of another type is checked afresh each time


def _store(cached: dict[Any, Any], key: Any, value: Any) -> Any:
    """Put a value in a cache, and return it. A full cache is emptied first."""
    if len(cached) == MAX_ENTRIES:
        cached.clear()
    cached[key] = value
    return value


class CachedStep(PreparedStep):
    """What steps with the same matrices and the same B share, whichever readings arrive."""

    FB: Any = None  # F' B, and what else `PredictUpdateStepper` takes from it

    def __init__(self, plan: Plan, k: int, now: Terms, timing: Timing) -> None:
        super().__init__(plan, k, now, timing)
        self.covariances: dict[bytes, CovarianceStep] = {}  # by the pattern of losses


class CachingStepper(Stepper):
    """A stream's stepper with caches. Its subclasses replace `take` by quicker arithmetic."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.biased, self.none_lost = bool(self.terms.bias.any()), bytes(plan.model.m)
        self.constant_sensor = plan.model.C.ndim == plan.model.R.ndim == 2
        self.sensors: dict[bytes, Sensor] = {}  # the model's own, by the pattern of losses
        self.stop = 0.0  # until this step, `usual` and `prepared_steps` hold
        self.usual = self.terms.at(0)  # the model's own terms
        self.covariances: dict[bytes, CovarianceStep] = {}  # for the usual terms
        self.prepared_steps: dict[Any, CachedStep] = {}  # by a step's dt, or else its timing

    def _renew(self, k: int) -> None:
        """Drop what is outdated at step k, where the model's terms or the plan's inputs change."""
        changes, self.prepared_steps = self.plan.changes, {}
        if self.stop <= 1 or self.terms.varies:  # step 0 has P0 in the place of Q
            self.usual, self.covariances = self.terms.at(k), {}
        later = changes[changes.searchsorted(k, "right") :]
        if k == 0 or self.terms.varies or not self.plan.settles:
            self.stop = k + 1
        else:
            self.stop = int(later[0]) if len(later) else math.inf

    def _prepare(
        self, k: int, overrides: Overrides | None, timing: Timing, reading: Array
    ) -> CachedStep:
        """The `CachedStep` for step k. With its own A, Q, C or R, a step gets a new one."""
        key: Any = timing
        if overrides is not None:
            dt, A, Q, C, R = overrides
            key = dt if A is Q is C is R is None and type(dt) in PLAIN_NUMBERS else None
            if cached := self.prepared_steps.get(key):
                return cached
        now = override_terms(self.plan.model, self.usual, k, overrides, reading)
        prepared = CachedStep(self.plan, k, now, timing)
        if overrides is None:
            prepared.covariances = self.covariances
        if key is None or not self.constant_sensor:  # a varying R is checked against each reading
            return prepared
        return _store(self.prepared_steps, key, prepared)

    def _covariance_step(self, prepared: CachedStep, pattern: bytes) -> CovarianceStep:
        """Make and cache the step of Kalman's covariance for this pattern of losses."""
        now = prepared.now
        usual = self.constant_sensor and now.C is self.usual.C and now.R_root is self.usual.R_root
        cached = self.sensors if usual else {}
        sensor = cached.get(pattern) or _store(cached, pattern, Sensor(now, pattern))
        return _store(prepared.covariances, pattern, CovarianceStep(now, sensor))

    def step(
        self, k: int, overrides: Overrides | None, timing: Timing, carry: Carry, inputs: Inputs
    ) -> Outcome:
        if k >= self.stop:
            self._renew(k)
        state, reading, z, drive = inputs
        pattern = self.none_lost
        prepared = self.prepared_steps.get(timing) if overrides is None else None
        prepared = prepared or self._prepare(k, overrides, timing, reading)
        self.prepared = prepared
        y = reading - pick(self.terms.bias, k) if self.biased else reading
        if math.isnan(ddot(y, y)):
            lost = np.isnan(reading)
            y, pattern = np.where(lost, 0.0, y), lost.tobytes()
        covariance = prepared.covariances.get(pattern) or self._covariance_step(prepared, pattern)
        return self.take(k, prepared, covariance, carry, (state, y, z, drive))

    def take(
        self, k: int, prepared: CachedStep, covariance: CovarianceStep, carry: Carry, inputs: Inputs
    ) -> Outcome:
        """The step itself, for the reading less its bias, and with zeros where it is lost."""
        plan, g = self.plan, covariance.gains(carry[0])
        own = plan.gains(k, prepared.known, g, carry)
        return advance(plan, g, own, *inputs), plan.carry(g, own), float(g.variance())
