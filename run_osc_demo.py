#!/usr/bin/env python3
"""The experiment of "Perceptual Kalman Filters": its figures, a video and results.json.

To run it on your own model, copy this file and edit the matrices. Try --help for the options.
"""

import sys

try:
    import pkf
    from pkf.demo.cli import main
except ModuleNotFoundError as error:
    sys.exit(f"{error.name} is missing: run ./run_demo.sh, or `pip install .` in the checkout")

# The paper's harmonic oscillator. Its n = 2 states are a position and a velocity.
#
#     x_k = A x_{k-1} + q_k    q_k ~ N(0, Q)    x_0 ~ N(0, P0)
#     y_k = C x_k + r_k        r_k ~ N(0, R)
#
# A, Q and P0 are n x n. With m sensors, C is m x n and R is m x m.
# A number in the place of a covariance means that multiple of the identity.
A = [[1, 0.005], [-0.01, 1]]
C = [[1, -0.5]]
Q = [[1.001, 0], [0, 1.001]]
R = [[1.001]]
P0 = [[0.8008, 0], [0, 0.8008]]


def experiment(steps: int, trials: int, seed: int) -> pkf.Comparison:
    """The arguments are the options --steps (256), --trials (1024) and --seed (0)."""
    model = pkf.Model(A, C, Q, R, P0)
    filters = None  # the paper's five and one of ours; or choose them, for example:
    # filters = {
    #     "kalman": pkf.KalmanFilter(model),
    #     "pkf_total": pkf.PerceptualKalmanFilter(model),
    #     "mine": pkf.TrackingFilter(model),
    # }
    observed = None  # every reading arrives; or say which, as [k % 4 == 0 for k in range(steps)]
    state_weights = None  # every state's error counts alike; or say how much, as [1, 0]
    return pkf.compare(
        model,
        steps,
        trials,
        filters=filters,
        observed=observed,
        rng=seed,
        state_weights=state_weights,
    )


if __name__ == "__main__":
    # Runs the experiment, prints its table, and writes its plots and video to output/oscillator/.
    main(["oscillator", *sys.argv[1:]], experiment)
