"""What all filters share: the public methods, and the checks of their input."""

from typing import Any, ClassVar, Generic, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.batch import estimates
from ..._engine.plan import Plan
from ..._engine.stream import Stream
from ..._input import checks as check
from ..._input.convert import with_index_of
from ..._input.index import time_order
from ..._model.model import Model, equal_steps, horizon, missing_variance, require_model
from ..._numerics.linalg import Array
from ..._stored import Stored, is_ours, our_base
from .design import Design
from .precision import require_sound

D = TypeVar("D", bound=Design)
TIMED = {"weights": 1, "schedule": 2, "Pi": 3, "Phi": 3}  # their axes, if they vary in time
CACHE = "_pkf_cache"  # the one attribute that a user's filter must leave to us


class Filter(Stored, Generic[D]):
    """A filter is immutable: no call changes what another gives.

    Each of ours checks and sets its `_arguments`, and then calls this `__init__`. A user's
    subclass need not name its own: they are whatever attributes it sets.
    """

    model: Model
    _planner: type[Plan]
    _design: Any = Design  # the class of what `design` returns
    _arguments: ClassVar[tuple[str, ...]] = ()

    def __init__(self, model: Model) -> None:
        self.model = require_model(model)
        horizon(model, self._lengths())

    def _plan(self, steps: int | None) -> Plan:
        """The filter for one horizon, or with None, for an endless stream."""
        return self._planner(self, steps)

    def _lengths(self) -> dict[str, int | None]:
        """The horizon of each of the filter's arguments that varies in time."""
        timed = {name: getattr(self, name) for name in self._arguments if name in TIMED}
        return {name: len(x) for name, x in timed.items() if np.ndim(x) == TIMED[name]}

    def _schedule(self, steps: int) -> Array:
        """The readings that a design expects by default."""
        return ~missing_variance(self.model, steps)

    def _check_variances(self, arrived: Array) -> None:
        """Check an R that varies against the readings (steps, m) that arrive in any trial."""
        check.require_variances(missing_variance(self.model, len(arrived)), arrived)

    def _check_arrivals(self, arrived: Array) -> None:
        """Refuse a run in which the readings (steps, m) that arrive would give a wrong result."""
        if self.model.R.ndim == 3:
            self._check_variances(arrived)
        require_sound(self.model, len(arrived), arrived)

    def _readings(self, y: ArrayLike) -> tuple[Array, bool, Any]:
        """The readings (trials, steps, m), whether `y` had a trials axis, and their rows in it."""
        model, lengths = self.model, self._lengths()
        readings, many = check.paths(y, "y", model.m, gaps=True)
        rows = time_order(y, "y", equal_steps(model), bool(model.steps or lengths))
        readings = readings[:, rows]
        horizon(model, {**lengths, "y": readings.shape[1]})
        self._check_arrivals(np.asarray(~np.isnan(readings).all(axis=0)))
        return readings, many, rows

    def _contents(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != CACHE}

    @classmethod
    def _rebuild(cls, contents: dict[str, Any]) -> Any:
        arguments = [name for name in ("model", *our_base(cls)._arguments) if name in contents]
        self = super()._rebuild({name: contents[name] for name in arguments})
        vars(self).update(contents | vars(self))  # what a user's subclass adds
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        if hasattr(self, "model") and (name in vars(self) or is_ours(type(self))):
            raise AttributeError(f"a filter is immutable: make a new one to change {name}")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        shown = [repr(self.model)]
        for name, value in vars(self).items():
            unweighted = name == "state_weights" and value is None
            if name != "model" and not name.startswith("_") and not unweighted:
                shape = getattr(value, "shape", ())
                shown.append(f"{name}=" + (f"<array {shape}>" if shape else repr(value)))
        return f"{type(self).__name__}({', '.join(shown)})"

    @overload
    def filter(self, y: Array | list[Any] | tuple[Any, ...], rng: check.Seed = None) -> Array: ...

    @overload
    def filter(self, y: ArrayLike, rng: check.Seed = None) -> Any: ...

    @check.quiet
    def filter(self, y: ArrayLike, rng: check.Seed = None) -> Any:
        """Estimate each state from the readings up to its step.

        Parameters
        ----------
        y : (steps, m) or (trials, steps, m) array_like, or (steps,) if m = 1
            NaN, None, pandas NA or a mask marks a lost reading, component by component, and None
            alone a whole one.
        rng : int or numpy.random.Generator, optional
            The source of a perceptual filter's noise. An integer gives noise that is
            independent of what the same integer gives `Model.simulate`.

        Returns
        -------
        (steps, n) or (trials, steps, n) ndarray
            For a pandas `y`, a DataFrame with its index and the columns x0, x1, ... Dates in that
            index say in what order the rows are taken.
        """
        readings, many, rows = self._readings(y)
        noise = check.generator(rng, "filter")
        xhat = estimates(self._plan(readings.shape[1]), readings, noise)
        return xhat if many else with_index_of(y, xhat[0], rows)

    @check.quiet
    def design(self, steps: int, observed: ArrayLike | None = None) -> D:
        """Everything that does not depend on the readings' values: gains and exact errors.

        Parameters
        ----------
        steps : int
        observed : (steps,) or (steps, m) array_like of bool, optional
            The readings that arrive. By default all whose variance is not NaN, or those of the
            filter's `schedule`.

        Returns
        -------
        design
            It has `mse` (steps,) and `cost`; the filter's own docstring lists the rest.
        """
        steps, n = check.count(steps, "steps"), self.model.n
        check.size(steps * n * (n + self.model.m), steps=steps)
        horizon(self.model, {**self._lengths(), "steps": steps})
        if observed is None:
            observed = self._schedule(steps)
        observed = check.pattern(observed, "observed", self.model.m)
        check.horizon({"the design": steps, "observed": len(observed)})
        self._check_arrivals(observed)
        return self._design(self._plan(steps), observed)

    @check.quiet
    def stream(self, steps: int | None = None, rng: check.Seed = None) -> Stream:
        """Start filtering live: `stream.step(y_k)` returns each (n,) estimate in turn.

        Parameters
        ----------
        steps : int, optional
            The horizon. By default it is that of a time-varying model or of the filter's
            arrays; if there is none, the stream runs for ever in constant memory.
        rng : int or numpy.random.Generator, optional
            With a horizon, a seed gives the estimates of `filter`, up to rounding. An endless
            stream may differ, as it does not know where the series ends.

        Returns
        -------
        Stream
        """
        given = None if steps is None else check.count(steps, "steps")
        steps = horizon(self.model, {**self._lengths(), "steps": given})
        noise = check.generator(rng, "filter")
        check.size((steps or 0) * (self.model.n + self.model.m), steps=steps)
        require_sound(self.model, steps)
        return Stream(self._plan(steps), noise, self._check_variances)


def cache_of(f: Filter) -> dict[str, Any]:
    """What a filter keeps only to spare work. It is left out of the filter's pickle."""
    return vars(f).setdefault(CACHE, {})
