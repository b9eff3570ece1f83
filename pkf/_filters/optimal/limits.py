"""The models and horizons that the optimal filter's solver can take."""

from ..._model.model import Model
from ..._numerics.linalg import spectral_radius
from ..shared.endless import USE_A_HORIZON, require_constant

MAX_STATES, MAX_STEADY_STATES = 16, 32
MAX_RADIUS = 1.001  # of A, in the steady state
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
            "does not grow; or PerceptualKalmanFilter, which has no such limit"
        )


def require_steady_state(model: Model) -> None:
    """Refuse what the program for the steady state cannot take."""
    require_constant(model)
    if model.n > MAX_STEADY_STATES:
        raise ValueError(
            f"model has {model.n} states, but in the steady state the optimal filter takes at most "
            f"{MAX_STEADY_STATES}: use PerceptualKalmanFilter, which has no such limit"
        )
    if round(radius := spectral_radius(model.A), 9) > MAX_RADIUS:
        raise ValueError(
            "weights='steady', like an endless stream, takes an A whose spectral radius is at most "
            f"{MAX_RADIUS}, but it comes out as {radius:.10g}. The filter is tuned on a stable "
            f"copy of the model, which would be too unlike this one: {USE_A_HORIZON}, or use "
            "PerceptualKalmanFilter with a leash"
        )


def has_steady_state(model: Model) -> bool:
    """Whether the program for the steady state can take this model."""
    try:
        require_steady_state(model)
    except ValueError:
        return False
    return True
