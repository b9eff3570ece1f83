"""Opening pickles of format 1, which named private modules and held private fields."""

import sys
from types import ModuleType, SimpleNamespace
from typing import Any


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


# The packages _model, _filters and _rate, and _metrics, still have the names that pickles ask for.
for _name in "_designs", "_gains", "_optimal", "_perceptual", "_stream", "_texture", "_weights":
    sys.modules[f"pkf.{_name}"] = _Module(f"pkf.{_name}")
# Format 2 names a module only where a class itself was pickled.
sys.modules["pkf._filters.design"] = _Module("pkf._filters.design")


def _solution(plan: _Tuple) -> dict[str, Any]:
    O, _, _, kalman_cost, lower_bound = plan
    return {"O": O, "kalman_cost": kalman_cost, "lower_bound": lower_bound}


def _stream(old: dict[str, Any]) -> dict[str, Any]:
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


def upgrade(old: dict[str, Any]) -> dict[str, Any]:
    """The contents, in format 2, of an object with these fields."""
    if "_outlook" in old:
        return _stream(old)
    if "_g" in old:  # a design
        return {"filter": old["_filter"], "observed": old["observed"]}
    if "_settings" in old:  # a filter
        solved = {"solution": _solution(old["_solved"])} if old.get("_solved") else {}
        return {"model": old["model"], **old["_settings"], **solved}
    return {name.lstrip("_"): value for name, value in old.items()}  # a rate code or a texture
