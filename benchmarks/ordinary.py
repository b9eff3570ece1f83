"""One series of a textbook model, beside filterpy and statsmodels."""

import warnings
from functools import partial

import numpy as np
import textbook
from libraries import (
    in_statsmodels,
    with_filterpy_in_general,
)
from timing import in_turn, table
from work import KALMAN, PKF, batch

import pkf


def ordinary():
    """One series of a textbook model."""
    warnings.filterwarnings("ignore", "the output has strayed")  # as the PKF does on a track
    for steps in 500, 5000:
        row, found = table(f"{steps:,} steps of", "filterpy", "Kalman", "PKF", "tracking"), []
        for name, model, y in textbook.works(steps):
            peer = partial(with_filterpy_in_general, model, y)
            np.testing.assert_allclose(batch(KALMAN, model, y), peer(), rtol=1e-6, atol=1e-2)
            tracking = partial(pkf.TrackingFilter, leash=None if model[3].any() else 3)
            calls = [partial(batch, kind, model, y) for kind in (KALMAN, PKF, tracking)]
            theirs, ratios = in_turn(peer, calls)
            found.append(ratios)
            row(name, f"{theirs * 1e3:.0f} ms", *(f"{ratio:.1f}x" for ratio in ratios))
        row("the geometric mean", "", *(f"{x:.1f}x" for x in np.exp(np.log(found).mean(axis=0))))

    def ours(model, y):
        return KALMAN(pkf.Model(*model)).log_likelihood(y)

    row = table("the likelihood of 500 steps of", "statsmodels", "ours")
    for name, model, y in textbook.works(500):
        peer = partial(lambda *work: in_statsmodels(*work).loglike(), model, y)
        np.testing.assert_allclose(ours(model, y), peer(), rtol=1e-5)
        theirs, (ratio,) = in_turn(peer, [partial(ours, model, y)])
        row(name, f"{theirs * 1e3:.1f} ms", f"{theirs / ratio * 1e3:.1f} ms")
