"""The oscillator's figures: the authors' program for four filters, the convex program for two."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pkf

pytestmark = pytest.mark.also_plain
MODEL = pkf.harmonic_oscillator()
FILTERS = {
    "kalman": pkf.KalmanFilter(MODEL),
    "framewise": pkf.FramewiseFilter(MODEL),
    "pkf_total": pkf.PerceptualKalmanFilter(MODEL),
    "pkf_terminal": pkf.PerceptualKalmanFilter(MODEL, "terminal"),
    "optimal_terminal": pkf.OptimalPerceptualFilter(MODEL, "terminal"),
    "optimal_total": pkf.OptimalPerceptualFilter(MODEL),
}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("kalman", [1.201200, 88.685319, 114.347055, 78.032050]),
        ("framewise", [2.070698, 117.554452, 128.339394, 101.427548]),
        ("pkf_total", [2.082799, 193.224636, 307.375745, 179.401335]),
        ("pkf_terminal", [2.163468, 201.635910, 300.414521, 183.905043]),
    ],
)
def test_the_authors_errors(name, expected):
    mse = FILTERS[name].design(256).mse
    assert_allclose([*mse[[0, 128, 255]], mse.mean()], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "cost"), [("optimal_terminal", 174.1338), ("optimal_total", 144.3436)]
)
def test_the_optimal_costs(name, cost):
    design = FILTERS[name].design(256)
    assert design.cost == pytest.approx(cost, abs=1e-4)
    assert design.cost * (1 - 1e-6) < design.lower_bound <= design.cost


@pytest.mark.parametrize("name", FILTERS)
def test_path_distance(name):
    expected = {"kalman": 6.77897, "framewise": 5.48453}.get(name, 0)
    distance = pkf.path_distance(MODEL, FILTERS[name].design(256), at=248)
    assert distance == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.long
def test_measured_error_agrees_with_the_design(name):
    x, y = MODEL.simulate(256, 2048, rng=0)
    error = ((x - FILTERS[name].filter(y, rng=0)) ** 2).sum(axis=-1)
    spread = error.std(axis=0) / np.sqrt(len(x))
    assert (np.abs(error.mean(axis=0) - FILTERS[name].design(256).mse) < 4.5 * spread).all()


def test_outage():
    observed = (np.arange(256) < 100) | (np.arange(256) >= 160)
    assert FILTERS["pkf_total"].design(256, observed).cost == pytest.approx(255.940, abs=1e-3)
    assert FILTERS["optimal_total"].design(256, observed).cost == pytest.approx(192.2, abs=0.1)
    planned = pkf.OptimalPerceptualFilter(MODEL, schedule=observed)
    assert planned.design(256, observed).cost == pytest.approx(176.145, abs=1e-3)
    assert planned.design(256).cost == planned.design(256, observed).cost
