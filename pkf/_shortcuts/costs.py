"""The cost-to-go B_k from the last step backwards, skipping where it has settled.

`cost_in_floats` holds B as a plain matrix, in the units of the weight W. With a leash it runs the
recursion of `square_roots`; without one, the recursion is linear. `settling_cost` takes what
`cost_in_floats` declines: a large model, one that needs factors, a leash so short that digits
cancel, or a B that leaves the range of floats.

Both run through the inputs as `_reversed` gives them, and `_forwards` turns the result round.
"""

import numpy as np

from .._engine.table import take
from .._filters.shared.horizon import in_form, step_back
from .._filters.shared.step_cost import CostToGo, Objective, Scaled, StepCost, scale_of, table_of
from .._model.model import Model, needs_factors, terms
from .._numerics.linalg import Array, diagonal, factor, gram, qr_factor, trace
from .._numerics.recursion import pick, propagate
from .square_roots import MAX_ROOT_SIZE, TEN_DIGITS, recursion
from .sweeps import changes, close, close_covariance, skip_settled, sweep

MAX_TRACE_RATIO = 1e200  # the most that the trace of B may differ from that of W
MAX_WEIGHT_EXPONENT = 200  # and the most that the binary exponent of W may differ from 0


def _reversed(model: Model, alpha: Array, pulled: bool) -> tuple[Array, ...]:
    """From the last step to the first: its weight, the next A and F, and whether those change."""
    after = np.arange(len(alpha)) + 1
    A, F = pick(terms(model).A, after), pick(terms(model).F, after)
    A_varies, Q_varies = model.A.ndim == 3, model.Q.ndim == 3
    varies = A_varies or (Q_varies and pulled)  # only the pull reads Q
    return alpha[::-1], A[::-1], F[::-1], changes(alpha[::-1]) | varies


def _forwards(table: CostToGo, steps: int) -> CostToGo:
    """A table over the reversed steps, as one over the steps k."""
    stops = np.append(table.starts[1:], steps)
    return CostToGo(steps - stops[::-1], take(table.rows, np.s_[::-1]))


def _lyapunov(later: Array, At: Array, added: Array) -> Array:
    """B for each step of a stretch without a leash, from stacks of A' and alpha W."""
    added[0] += At[0] @ later @ At[0].T
    return propagate(At, added)


def _riccati(later: Array, At: Array, F: Array, W_root: Array, W_exponent: int) -> Array:
    """B for each step of a stretch with a leash, from stacks of A', F and the root of alpha W.

    B is in the scale of the stored W, so I + F' B F becomes scale I + F' B F.
    """
    F = F[..., F.any(axis=(0, 1))]  # a spare column pulls nothing
    n, r = F.shape[1:]
    work = np.zeros((len(F), r + n, r + 2 * n))
    N, G = work[..., :-n], work[..., -n:]
    N[:, :r, :r], N[:, r:, r:] = scale_of(W_exponent) ** 0.5 * np.eye(r), W_root
    G[:, :r], G[:, r:] = F.mT, At
    T = recursion(work, factor(later))
    B = gram(T[:, r:, r:])
    # A very short leash on only some states, or steps, leaves B as a small part of large rows.
    remains = np.concatenate([diagonal(T)[:, :r] ** 2, diagonal(B)], axis=1)  # of each row of T T'
    if (remains < TEN_DIGITS**2 * np.vecdot(T, T)).any():
        raise FloatingPointError
    return B


def cost_in_floats(
    model: Model, alpha: Array, objective: Objective, beyond: Scaled | None
) -> CostToGo | None:
    (W, W_exponent), discount, pulled = objective
    if 2 * model.n > MAX_ROOT_SIZE or abs(W_exponent) > MAX_WEIGHT_EXPONENT or needs_factors(model):
        return None
    W_root = qr_factor(factor(W)) if pulled else W
    alpha, A, F, changed = _reversed(model, alpha, pulled)
    begun = np.logical_or.accumulate(alpha > 0)  # until then, B is truly zero

    def stretch(steps: range, later: Array) -> Array:
        i = slice(steps.start, steps.stop)
        share, At = alpha[i, None, None], discount**0.5 * A[i].mT
        if pulled:
            B = _riccati(later, At, F[i], share**0.5 * W_root, W_exponent)
        else:
            B = _lyapunov(later, At, share * W)
        size = trace(B)[begun[i]] / W.trace()
        if not ((size > 1 / MAX_TRACE_RATIO) & (size < MAX_TRACE_RATIO)).all():
            raise FloatingPointError
        return B

    last, exponent = in_form(model, beyond)
    try:
        last = np.ldexp(last, exponent - W_exponent)
        taken, stretches = skip_settled(stretch, last, changed, close_covariance)
    except FloatingPointError:
        return None
    B = np.concatenate(stretches)
    exponents = np.frexp(trace(B))[1]
    B, scales = np.ldexp(B, -exponents[:, None, None]), np.ldexp(1.0, -exponents - W_exponent)
    return _forwards(CostToGo(taken, StepCost(B, scales)), len(alpha))


def settling_cost(
    model: Model, alpha: Array, objective: Objective, beyond: Scaled | None
) -> CostToGo:
    alpha, A, F, changed = _reversed(model, alpha, objective.pulled)
    factors, one_step = needs_factors(model), step_back(model, objective)
    same = close if factors else close_covariance

    def step(i: int, later: Scaled) -> Scaled:
        return one_step(later, A[i], F[i], alpha[i])

    def settled(new: Scaled, old: Scaled) -> bool:
        return new.exponent == old.exponent and same(new.matrix, old.matrix)

    taken, rows = sweep(step, in_form(model, beyond), changed, settled)
    return _forwards(table_of(taken, rows, factors), len(alpha))
