"""The models and horizons that the optimal filter's solver can take."""

from ..._model import Model
from ..._numerics.linalg import Array, spectral_radius
from ..shared.endless import MARGINAL, USE_A_HORIZON, require_constant

MAX_STATES, MAX_STEADY_STATES = 16, 32
MAX_WORK = 10_000_000  # steps * (n + 1)^4, which the solver's time and memory roughly follow


def most_steps(n: int) -> int:
    """The longest horizon that the solver manages within a few minutes."""
    return MAX_WORK // (n + 1) ** 4 if n <= MAX_STATES else 0


def require_tractable(n: int, steps: int = 1) -> None:
    """Refuse too many states, or too long a horizon for them."""
    if steps > (most := most_steps(n)):
        given = f"steps is {steps}, but with {n} states" if most else f"model has {n} states, but"
        raise ValueError(
            f"{given} the optimal filter takes at most {most or MAX_STATES}: use weights='steady', "
            f"which takes any length and {MAX_STEADY_STATES} states if the model is constant and "
            "stable; or PerceptualKalmanFilter, which has no such limit"
        )


def require_steady_state(model: Model, schedule: Array | None) -> None:
    """Refuse what the program for the steady state cannot take."""
    require_constant(model)
    if schedule is not None:
        raise ValueError(
            "schedule cannot go with weights='steady', which plans for every reading: leave it "
            "out, as the filter adapts to losses, or use weights='total'"
        )
    if model.n > MAX_STEADY_STATES:
        raise ValueError(
            f"model has {model.n} states, but in the steady state the optimal filter takes at most "
            f"{MAX_STEADY_STATES}: use PerceptualKalmanFilter, which has no such limit"
        )
    if (radius := spectral_radius(model.A)) ** 2 >= MARGINAL:
        raise ValueError(
            "weights='steady', like an endless stream, needs a stable A, but its spectral radius "
            f"is {radius:.6g}, so the error would grow for ever: {USE_A_HORIZON}, or use "
            "PerceptualKalmanFilter with a leash"
        )


def has_steady_state(model: Model, schedule: Array | None) -> bool:
    """Whether the program for the steady state can take this model."""
    try:
        require_steady_state(model, schedule)
    except ValueError:
        return False
    return True
