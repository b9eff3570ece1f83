"""`Model.fit` recovers a model from its paths."""

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pkf


def test_fit_recovers_a_model():
    true = ref.stable_model(drive=[1, -2])
    x = true.simulate(5100, 8, rng=0)[0][:, 100:]
    fitted = pkf.Model.fit(x, true.C, true.R)
    assert_allclose(fitted.A, true.A, atol=0.01)
    assert_allclose(fitted.Q, true.Q, atol=0.03)
    assert_allclose(fitted.mean0, np.linalg.solve(np.eye(2) - true.A, true.drive), atol=0.1)


@pytest.mark.parametrize("unit", [[1, 1, 1, 1], [1e7, 1e-7, 1, 1]])
def test_fit_is_stable_and_stationary_even_on_growing_and_degenerate_paths(unit):
    grown = [ref.stable_model(radius=1.2).simulate(steps, rng=steps)[0] for steps in (30, 11)]
    paths = [np.c_[x, x[:, 0], np.full(len(x), 0.1)] * unit for x in grown]
    m, states = pkf.Model.fit(paths, np.eye(4), 1), np.concatenate(paths)
    cov, units = np.cov(states.T, bias=True), np.outer(unit, unit)
    assert np.abs(np.linalg.eigvals(m.A)).max() < 1
    assert_allclose(m.P0 / units, cov / units, atol=1e-8)
    assert_allclose((m.A @ m.P0 @ m.A.T + m.Q) / units, cov / units, atol=1e-8)
    assert_allclose(m.A @ m.mean0 + m.drive, states.mean(axis=0))
