"""Opening what earlier releases stored. Each format has a step that takes it to the next."""

import sys
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from . import paper
from ._input.checks import quiet
from ._model.continuous import ContinuousTime
from ._numerics.linalg import Array, diagonal
from ._stored import MIGRATIONS

Contents = dict[str, Any]
GONE = ["_designs", "_gains", "_optimal", "_perceptual", "_stream", "_texture", "_weights"]


class _Tuple(tuple[Any, ...]):
    """Takes the place of a private named tuple."""

    def __new__(cls, *values: Any) -> "_Tuple":
        return super().__new__(cls, values)


class _Module(ModuleType):
    """Takes the place of a private module, and finds its public names where they are now."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in ("Plan", "CostToGo", "_Outlook"):
            return _Tuple
        return SimpleNamespace if name == "Gains" else getattr(sys.modules["pkf"], name)


class _Result:
    """Takes the place of `paper.Result`: eight parts, and from format 4 to 8, five more."""

    def __new__(cls, *eight: Array) -> Any:
        parts: list[Any] = [*eight, *[None] * 5]  # the pickle then sets those that it has
        return paper.Run(*parts)


def keep_old_names() -> None:
    """A pickled class, and any pickle of format 1, names the module that it was in."""
    vars(paper)["Result"] = _Result
    for name in *GONE, "_filters.design":
        sys.modules[f"pkf.{name}"] = _Module(f"pkf.{name}")
    public = {name: getattr(sys.modules["pkf"], name) for name in sys.modules["pkf"].__all__}
    for name in "filters", "filters.optimal", "model", "rate":
        vars(sys.modules[f"pkf._{name}"]).update(public)


def _solution(plan: _Tuple) -> Contents:
    O, _, _, kalman_cost, lower_bound = plan
    return {"O": O, "kalman_cost": kalman_cost, "lower_bound": lower_bound}


def _stream(old: Contents) -> Contents:
    f, k = old["_filter"], old["_k"]
    if len(old["_plan"] or ()) == 5:  # an optimal plan, which the filter may have replaced since
        load, (kind, format, contents) = f.__reduce__()
        f = load(kind, format, contents | {"solution": _solution(old["_plan"])})
    state, carry = old["_state"].reshape(-1, f.model.n), None
    if k:
        table = old["_outlook"][3]
        row = table.k.searchsorted(k - 1, side="right") - 1
        # Filters with three vectors of state carry Z from step to step; the one with four, F too.
        carry = [X[row, 0] for X in (table.P_root, table.Z, table.F)[: max(1, len(state) - 1)]]
    where = {"filter": f, "steps": old["_steps"], "taken": k, "state": state, "carry": carry}
    return where | {"rng": old["_rng"], "noise": old["_z"], "warned": False}


def _from_1(kind: str, old: Contents) -> Contents:
    """Format 1 held each object's private fields."""
    if kind == "Stream":
        return _stream(old)
    if kind.endswith("Design"):
        return {"filter": old["_filter"], "observed": old["observed"]}
    if kind.endswith("Filter"):
        solved = {"solution": _solution(old["_solved"])} if old.get("_solved") else {}
        return {"model": old["model"], **old["_settings"], **solved}
    return {name.lstrip("_"): value for name, value in old.items()}  # a rate code or a texture


@quiet
def _usual_interval(dynamics: ContinuousTime, Q: Array) -> float:
    """The usual interval of a model with this Q (n, n) or (steps, n, n), by bisection."""
    variances = diagonal(Q).reshape(-1, len(dynamics.F))
    variances = variances[variances.any(axis=1)]
    if not len(variances):  # without noise nothing is pulled, and any interval will do
        return 0.0 if dynamics.Qc.any() else 1.0
    order = np.argsort(variances.sum(axis=1))
    gaps = []
    for wanted in variances[order[[(len(order) - 1) // 2, len(order) // 2]]]:
        low, high = 0.0, 1e-30 * dynamics.unit
        for _ in range(300):  # double until it is long enough, then halve the bracket
            if (diagonal(dynamics.discretize(high)[1]) < (1 - 1e-14) * wanted).any():
                low, high = high, high + 2 * (high - low)
            else:
                high = (low + high) / 2
        gaps.append(high)
    return float(np.mean(gaps))


def _from_2(kind: str, old: Contents) -> Contents:
    """A model in clock time lacked its interval, and a stream its timing and its peak."""
    if kind == "Model" and (continuous := old["continuous"]):
        interval = _usual_interval(ContinuousTime(*continuous), old["Q"])
        return old | {"continuous": (*continuous, interval)}
    if kind == "Stream":  # its present miss is not to cause a warning
        return old | {"timing": "even", "peak": np.square(np.diff(old["state"][:2], axis=0)).sum()}
    return old


def _from_3(kind: str, old: Contents) -> Contents:
    """There was no warm-up."""
    added: Contents = {"TrackingFilter": {"warmup": 0}, "Stream": {"wait": None}}
    return old | added.get(kind, {})


def _from_6(kind: str, old: Contents) -> Contents:
    """A comparison lacked the standard error of its mean over the steps."""
    if kind != "Comparison":
        return old
    return old | {"_standard_error_of_mean": dict.fromkeys(old["filters"])}


def _from_8(kind: str, old: Contents) -> Contents:
    """One type held both kinds of solution. In format 7 it had no damping and no reserve."""
    if kind != "OptimalPerceptualFilter" or "solution" not in old:
        return old
    solution = old["solution"]
    if solution.get("T") is None:
        solution = {key: solution[key] for key in ("O", "kalman_cost", "lower_bound")}
    else:
        solution = {"damping": 1.0, "white": None, "as_pkf": solution["O"] is None} | solution
    return old | {"solution": solution}


def _from_9(kind: str, old: Contents) -> Contents:
    """A rate code held its decoder's gain, which is Kalman's."""
    return {name: x for name, x in old.items() if (kind, name) != ("RateDistortion", "gain")}


MIGRATIONS.update({1: _from_1, 2: _from_2, 3: _from_3, 6: _from_6, 8: _from_8, 9: _from_9})
