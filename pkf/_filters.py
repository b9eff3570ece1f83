"""The public filters. They differ in their coefficients, not in their loops."""

from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from . import _designs as designs
from . import _optimal as optimal
from . import _perceptual as perceptual
from ._batch import run
from ._gains import Gains, innovate
from ._kalman import kalman_gains
from ._linalg import Array, diagonal, nonzero
from ._model import Model, require_model
from ._stream import Stream
from ._weights import CostToGo, cost_to_go, endless_cost_to_go, step_weights

D = TypeVar("D", bound=designs.Design)


class Filter(Generic[D]):
    """What all filters share. A filter is immutable, and keeps nothing from a run."""

    model: Model
    _design: type[D]
    _parts: ClassVar[int]  # of the state that `advance` describes
    _settings: dict[str, Any]
    _lengths: dict[str, int | None]
    _size: int  # of the state
    _noise: int  # random numbers a step
    _realism: float

    def __init__(self, model: Model, **settings: Any) -> None:
        n = require_model(model).n
        lengths = {"the model": model.steps}
        for name, value in settings.items():
            if isinstance(value, np.ndarray) and (value.ndim == 3 or name not in ("Pi", "Phi")):
                lengths[name] = len(value)
        check.horizon(lengths)
        vars(self).update(settings, model=model, _settings=settings, _lengths=lengths)
        noise = n if self._parts > 1 else 0
        vars(self).update(_size=self._parts * n, _noise=noise)
        vars(self).update(_realism=settings.get("realism", 1.0 if noise else 0.0))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a filter is immutable: make a new one to change {name}")

    def __repr__(self) -> str:
        shown = [
            f"{name}=" + (f"<array {value.shape}>" if np.ndim(value) else repr(value))
            for name, value in self._settings.items()
        ]
        return f"{type(self).__name__}({', '.join([repr(self.model), *shown])})"

    def _plan(self, steps: Any) -> Any:
        """Whatever the gains need to know of the future. `steps` is None for an endless stream."""

    def _gains(self, plan: Any, k: Array, observed: Array, last: Gains | None) -> Gains:
        """The table for the steps k and `observed` (steps, patterns, m), after row `last`."""
        return kalman_gains(self.model, k, observed, last)

    def _output(self, state: Array) -> Array:
        """x* + realism (x^ - x*)."""
        n, r = self.model.n, self._realism
        xstar, xhat = state[..., :n, :], state[..., n : 2 * n, :]
        return xhat if r == 1 else xstar if r == 0 else xstar + r * (xhat - xstar)

    def _readings(self, y: ArrayLike) -> tuple[Array, bool]:
        readings, many = check.paths(y, "y", self.model.m, gaps=True)
        check.horizon({**self._lengths, "y": readings.shape[1]})
        return readings, many

    @check.quiet
    def filter(self, y: ArrayLike, rng: check.Seed = None) -> Any:
        """Estimate each state from the readings up to its step.

        Parameters
        ----------
        y : (steps, m) or (trials, steps, m) array_like, or (steps,) if m = 1
            NaN, None, pandas NA or a mask marks a lost reading, component by component.
        rng : int or numpy.random.Generator, optional
            The source of a perceptual filter's noise. An integer gives noise that is
            independent of what the same integer gives `Model.simulate`.

        Returns
        -------
        (steps, n) or (trials, steps, n) ndarray
            For a pandas `y`, a DataFrame with its index and the columns x0, x1, ...
        """
        readings, many = self._readings(y)
        trials, steps, _ = readings.shape
        noise = check.generator(rng, "filter")
        xhat = np.empty((trials, steps, self.model.n))
        for k, _, _, states in run(self, self._plan(steps), readings, noise):
            output = check.finite(self._output(states[1:]), "the estimate").transpose(1, 3, 0, 2)
            xhat[:, k[0] : k[-1] + 1] = output.reshape(trials, len(k), -1)
        return xhat if many else check.like(y, xhat[0])

    @check.quiet
    def design(self, steps: int, observed: ArrayLike | None = None) -> D:
        """Everything that does not depend on the readings' values: gains and exact errors.

        Parameters
        ----------
        steps : int
        observed : (steps,) or (steps, m) array_like of bool, optional
            The readings that arrive. By default all do, or those of the filter's `schedule`.

        Returns
        -------
        design
            It has `mse` (steps,) and `cost`; the filter's own docstring lists the rest.
        """
        steps, m = check.count(steps, "steps"), self.model.m
        check.horizon({**self._lengths, "steps": steps})
        if observed is None:
            observed = self._schedule(steps)
        observed = check.pattern(observed, "observed", m)
        check.horizon({"the design": steps, "observed": len(observed)})
        gains = self._gains(self._plan(steps), np.arange(steps), observed[:, None], None)
        alpha = step_weights(self._settings.get("weights", "total"), steps)
        return self._design(self, gains, observed, alpha)

    def _schedule(self, steps: int) -> Array:
        schedule = self._settings.get("schedule")
        return np.ones((steps, self.model.m), bool) if schedule is None else schedule

    @check.quiet
    def stream(self, steps: int | None = None, rng: check.Seed = None) -> Stream:
        """Start filtering live: `stream.step(y_k)` returns each (n,) estimate in turn.

        Parameters
        ----------
        steps : int, optional
            The horizon. By default it is that of a time-varying model or of the filter's
            arrays; if there is none, the stream runs for ever in constant memory.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same estimates as `filter`, up to rounding.

        Returns
        -------
        Stream
        """
        given = None if steps is None else check.count(steps, "steps")
        steps = check.horizon({**self._lengths, "steps": given})
        noise = check.generator(rng, "filter")
        return Stream(self, self._plan(steps), steps, noise)


class KalmanFilter(Filter[designs.KalmanDesign]):
    """The filter of least mean squared error. Its output is smoother than the signal.

    Its design also has `K` (steps, n, m), `S` (steps, m, m), `M` and `P` (steps, n, n).

    Parameters
    ----------
    model : Model
    """

    _design, _parts = designs.KalmanDesign, 1

    def __init__(self, model: Model) -> None:
        super().__init__(model)

    @check.quiet
    def log_likelihood(self, y: ArrayLike) -> Any:
        """The log density of the readings under the model, in nats.

        Lost readings are left out, and so are noiseless ones that the others determine.

        Parameters
        ----------
        y : (steps, m) or (trials, steps, m) array_like, or (steps,) if m = 1

        Returns
        -------
        float or (trials,) ndarray
        """
        readings, many = self._readings(y)
        total = np.zeros(len(readings))
        for k, table, unbiased, states in run(self, None, readings, np.random.default_rng(0)):
            g, drive = table.at(k), self.model._at("drive", k)[:, None, :, None]
            _, e = innovate(g, states[:-1], unbiased, drive)
            spread = nonzero(np.sqrt(2 * np.pi) * diagonal(g.S_root))[..., None]
            total -= (e**2 / 2 + np.log(spread)).sum(axis=(0, 2)).ravel()
        check.finite(total, "the log-likelihood")
        return total if many else float(total[0])


class FramewiseFilter(Filter[designs.FramewiseDesign]):
    """The paper's "tic": each estimate alone has the law of x_k, but the motion is wrong.

    Parameters
    ----------
    model : Model
    """

    _design, _parts = designs.FramewiseDesign, 4

    def __init__(self, model: Model) -> None:
        super().__init__(model)

    def _gains(self, plan: None, k: Array, observed: Array, last: Gains | None) -> Gains:
        g = super()._gains(plan, k, observed, last)
        return perceptual.framewise_gains(self.model, g, k, last)


class PerceptualKalmanFilter(Filter[designs.PerceptualDesign]):
    """The paper's closed-form filter (Phi = 0). Its output has exactly the signal's law.

    Its design also has `Pi`, `Phi`, `noise_cov` and `unutilized_cov`, each (steps, n, n).

    Parameters
    ----------
    model : Model
    weights : "total", "terminal" or (steps,) array_like
        How much the error of each step counts: all alike, the last alone, or as given.
    discount : float
        From 0 to 1: how much less each further step ahead counts. 0 is the greedy filter.
        A stream with no horizon needs discount * rho(A)^2 < 1.
    realism : float
        From 0 (the Kalman estimate) to 1 (the signal's law).
    """

    _design, _parts = designs.PerceptualDesign, 2
    weights: str | Array
    discount: float
    realism: float

    def __init__(
        self,
        model: Model,
        weights: str | ArrayLike = "total",
        discount: float = 1.0,
        realism: float = 1.0,
    ) -> None:
        super().__init__(
            model,
            weights=check.weights(weights),
            discount=check.fraction(discount, "discount"),
            realism=check.fraction(realism, "realism"),
        )

    def _plan(self, steps: int | None) -> CostToGo:
        if steps is not None:
            return cost_to_go(self.model, step_weights(self.weights, steps), self.discount)
        if self.weights == "terminal":
            raise ValueError("weights='terminal' needs a last step: pass steps to stream()")
        return endless_cost_to_go(self.model, self.discount)

    def _gains(self, plan: CostToGo, k: Array, observed: Array, last: Gains | None) -> Gains:
        return perceptual.pkf_gains(self.model, super()._gains(plan, k, observed, last), k, plan)


class LinearPerceptualFilter(Filter[designs.LinearDesign]):
    """The paper's general filter, J_k = Phi_k A_k Ups_k + Pi_k K_k I_k + w_k.

    The noise w_k fills up what the other terms leave of Q_k. Coefficients that leave less than
    nothing are refused when they are used, as that depends on which readings arrive.

    Its design also has `Pi`, `Phi`, `noise_cov` and `unutilized_cov`, each (steps, n, n).

    Parameters
    ----------
    model : Model
    Pi : (n, n) or (steps, n, n) array_like
        The coefficient of the Kalman update. A scalar means that multiple of the identity.
    Phi : (n, n) or (steps, n, n) array_like, optional
        The coefficient of the unutilized information; zero by default.
    """

    _design, _parts = designs.LinearDesign, 3
    Pi: Array
    Phi: Array

    def __init__(self, model: Model, Pi: ArrayLike, Phi: ArrayLike | None = None) -> None:
        shape = (require_model(model).n,) * 2
        super().__init__(
            model,
            Pi=check.frozen(check.shaped(Pi, "Pi", shape)),
            Phi=check.frozen(check.shaped(0 if Phi is None else Phi, "Phi", shape)),
        )

    def _gains(self, plan: None, k: Array, observed: Array, last: Gains | None) -> Gains:
        def choose(step: int, Y: Array, F: Array) -> Array:
            Pi, Phi = (X[step] if X.ndim == 3 else X for X in (self.Pi, self.Phi))
            return perceptual.whiten_coefficients(step, Y, F, Pi, Phi)

        g = super()._gains(plan, k, observed, last)
        return perceptual.general_gains(self.model, g, k, last, choose)


class OptimalPerceptualFilter(Filter[designs.OptimalDesign]):
    """The causal filter of least error among all whose output has the signal's law.

    Its coefficients come from a convex program, solved on first use. The solver's time grows
    steeply with the state: models with more than 16 states, or with steps * (n + 1)^4 above
    ten million, are refused. A failed solve raises RuntimeError, and a relative gap above 1e-3
    between the cost and its lower bound gives a RuntimeWarning.

    Its design also has `lower_bound`, and `Pi`, `Phi`, `noise_cov` and `unutilized_cov`, each
    (steps, n, n).

    Parameters
    ----------
    model : Model
    weights : "total", "terminal" or (steps,) array_like
        How much the error of each step counts: all alike, the last alone, or as given.
    schedule : (steps,) or (steps, m) array_like of bool, optional
        The readings to plan for; all by default. When others arrive, the output keeps the
        signal's law, but its error is no longer the least.
    realism : float
        From 0 (the Kalman estimate) to 1 (the signal's law).
    """

    _design, _parts = designs.OptimalDesign, 3
    weights: str | Array
    schedule: Array | None
    realism: float
    _solved: optimal.Plan | None = None

    def __init__(
        self,
        model: Model,
        weights: str | ArrayLike = "total",
        schedule: ArrayLike | None = None,
        realism: float = 1.0,
    ) -> None:
        optimal.require_tractable(require_model(model).n)
        super().__init__(
            model,
            weights=check.weights(weights),
            schedule=None if schedule is None else check.pattern(schedule, "schedule", model.m),
            realism=check.fraction(realism, "realism"),
        )

    def _plan(self, steps: int | None) -> optimal.Plan:
        if steps is None:
            raise ValueError(
                "the optimal filter plans for a horizon: pass steps to stream(), or use "
                "PerceptualKalmanFilter with a discount for a stream that has none"
            )
        plan = self._solved
        if plan is None or len(plan.O) != steps:
            alpha = step_weights(self.weights, steps)
            plan = optimal.make_plan(self.model, alpha, self._schedule(steps))
            vars(self)["_solved"] = plan
        return plan

    def _gains(self, plan: optimal.Plan, k: Array, observed: Array, last: Gains | None) -> Gains:
        if last is None and np.array_equal(observed, self._schedule(len(plan.O))[k, None]):
            return plan.gains[: len(k)]
        g = super()._gains(plan, k, observed, last)
        return perceptual.general_gains(self.model, g, k, last, plan.follow)
