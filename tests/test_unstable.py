"""A signal that grows: right numbers while float64 can hold it, and a plain word after that."""

from pathlib import Path

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pkf

Model, Kalman, Framewise = pkf.Model, pkf.KalmanFilter, pkf.FramewiseFilter
TRACKER = pkf.constant_velocity(1, 3, 4, [25, 9], dt=1)


@pytest.mark.parametrize("model", [TRACKER, ref.pendulums()], ids=["tracker", "pendulums"])
def test_the_optimal_filter_closes_its_gap(model):
    f = pkf.OptimalPerceptualFilter(model, "terminal")
    design = f.design(256)
    assert design.lower_bound <= design.cost < (1 + 1e-5) * design.lower_bound
    _, cov, mse = ref.output_law(f, 256)
    signal = ref.joint(model, 256)[2]
    assert_allclose(cov, signal, rtol=0, atol=1e-9 * signal.max())
    assert mse[-1] == pytest.approx(design.cost, rel=1e-7)
