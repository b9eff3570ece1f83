"""Causal filtering under a rate limit: the nonanticipative rate-distortion function.

After Stavrou, Charalambous, Charalambous and Loyka, arXiv:1603.04172.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._filters.kalman import KalmanFilter
from .._input import checks as check
from .._input.convert import by_label, is_table, with_index_of
from .._input.index import time_order
from .._model.model import Model, equal_steps, require_model, terms
from .._numerics.linalg import Array, nonzero
from .._report import progress
from .._stored import Stored, reduce
from .waterfilling import allocate


class Transmission(NamedTuple):
    """What `RateDistortion.transmit` returns. Each part has the shape of the signal.

    Attributes
    ----------
    estimate
        The decoder's least-error estimate of x.
    y
        The channels' outputs with the decoder's prediction added back: readings of
        `RateDistortion.model`, for any filter of this package.
    sent
        The channels' inputs. Each channel adds noise of variance 1.
    """

    estimate: Any
    y: Any
    sent: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce(self, self._asdict())


@dataclass(frozen=True, eq=False, repr=False)
class RateDistortion(Stored):
    """A causal code for a signal. From `rate_distortion`.

    Attributes
    ----------
    directions : (steps, n, n) ndarray
        Column i of entry k is a unit vector; the prediction error and the estimation error of
        step k are both sums of independent parts along these, the most active first.
    variances, errors : (steps, n) ndarray
        The variance of each part before and after the transmission.
    allocation : (steps, n) ndarray
        The bits for each direction: log2(variances / errors) / 2.
    model : Model
        The same signal with the designed sensor: n readings with unit noise, and a zero row of C
        for each direction that gets no bits.
    """

    directions: Array
    variances: Array
    errors: Array
    allocation: Array
    model: Model

    def __post_init__(self) -> None:
        for array in self.directions, self.variances, self.errors, self.allocation:
            check.frozen(array)

    @property
    def rates(self) -> Array:
        """(steps,) ndarray: the bits of each step."""
        return self.allocation.sum(axis=1)

    @property
    def distortions(self) -> Array:
        """(steps,) ndarray: the mean squared error of each step."""
        return self.errors.sum(axis=1)

    @property
    def rate(self) -> float:
        """The mean information rate, in bits a step."""
        return float(self.rates.mean())

    @property
    def distortion(self) -> float:
        """The mean of the mean squared error."""
        return float(self.distortions.mean())

    @check.quiet
    def transmit(self, x: ArrayLike, rng: check.Seed = None) -> Transmission:
        """Run the encoder, the Gaussian channels and the decoder on given paths.

        The decoder is Kalman's filter. The encoder knows its prediction by feedback, and sends what
        that misses.

        Parameters
        ----------
        x : (steps, n) or (trials, steps, n) array_like, or (steps,) if n = 1
        rng : int or numpy.random.Generator, optional
            The source of the channels' noise.

        Returns
        -------
        Transmission
            `estimate`, `y` and `sent`, each (steps, n) or (trials, steps, n).
        """
        model = self.model
        table: Any = by_label(x)
        rows = time_order(table, "x", equal_steps(model), varies=True)
        paths, many = check.paths(table.iloc[rows] if is_table(x) else table, "x", model.n)
        check.horizon({"the code": model.steps, "x": paths.shape[1]})
        now = terms(model).at(np.arange(len(model.C)))
        noise = check.generator(rng, "transmit").standard_normal(paths.swapaxes(0, 1).shape)
        y = model.to_readings(paths) + noise.swapaxes(0, 1)
        estimate = KalmanFilter(model).filter(y)
        before = np.roll(estimate, 1, axis=1)  # step 0 reads none of it, as A_0 is zero
        prediction = np.vecdot(now.A, before[:, :, None]) + now.drive
        sent = model.to_readings(check.finite(paths - prediction, "the transmission"))
        if many:
            return Transmission(estimate, y, sent)
        parts = estimate[0], y[0], sent[0]
        return Transmission(*map(with_index_of, [x] * 3, parts, [rows] * 3, "xyc"))

    def __repr__(self) -> str:
        return (
            f"<RateDistortion: steps={self.model.steps}, rate={self.rate:.6g} bits a step, "
            f"distortion={self.distortion:.6g}>"
        )


@check.quiet
def rate_distortion(
    model: Model,
    steps: int,
    distortion: float | None = None,
    rate: float | None = None,
    method: str = "optimal",
) -> RateDistortion:
    """The causal code of least rate for a given error, or of least error for a given rate.

    With V_0 = P0 and V_k = A_k P_{k-1} A_k' + Q_k, it chooses the error covariances P_k to::

        minimise mean_k log2(det V_k / det P_k) / 2   with   P_k <= V_k,  mean_k tr P_k <= D

    Parameters
    ----------
    model : Model
        The signal. Its C, R and bias play no part: the code designs its own sensor.
    steps : int
    distortion : float, optional
        The mean MSE to reach, D > 0. At or above the signal's own variance it costs rate 0.
    rate : float, optional
        The mean number of bits a step. Give exactly one of `distortion` and `rate`.
    method : "optimal" or "waterfilling"
        The true minimum, or the algorithm of Stavrou et al., which ignores what today's accuracy
        saves tomorrow and so gives an upper bound.

    Returns
    -------
    RateDistortion

    Raises
    ------
    RuntimeError
        If the search does not converge.
    """
    steps = check.count(steps, "steps")
    check.horizon({"the model": require_model(model).steps, "steps": steps})
    check.size(40 * steps * model.n**2, steps=steps)  # the search remembers a dozen sweeps
    if method not in ("optimal", "waterfilling"):
        raise ValueError(f"method must be 'optimal' or 'waterfilling', not {method!r}")
    check.exactly_one(distortion=distortion, rate=rate)
    if rate is None:
        distortion = check.scalar(distortion, "distortion")
        if distortion <= 0:
            raise ValueError(f"distortion must be positive, not {distortion:g}")
    else:
        rate = check.non_negative(rate, "rate")

    with progress("rate search", unit="sweeps") as tick:
        s = allocate(model, steps, distortion, rate, method == "optimal", tick)
    power = 1 / s.kept - 1
    C = np.sqrt(power / nonzero(s.lam))[..., None] * s.into
    directions = s.inverse / np.linalg.norm(s.inverse, axis=1, keepdims=True)
    variances = check.finite(s.variances, "the error")
    coded = Model(model.A, C, model.Q, 1, model.P0, model.mean0, model.drive)
    return RateDistortion(directions, variances, s.errors, s.bits, coded)


def mse_lower_bound(model: Model, steps: int, rate: float) -> float:
    """The least mean MSE of any causal estimator that gets at most `rate` bits a step.

    It holds for every sensor and every estimator, linear or not.

    Parameters
    ----------
    model : Model
        The signal. Its C, R and bias play no part.
    steps : int
    rate : float
        The mean information rate, in bits a step.

    Returns
    -------
    float
    """
    return rate_distortion(model, steps, rate=check.scalar(rate, "rate")).distortion
