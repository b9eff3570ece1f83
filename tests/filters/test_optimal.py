"""The optimal filter for a finite horizon: its bound, its limits and its solver."""

import subprocess
import sys

import clarabel
import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import pkf

STEPS = 7
seeds = pytest.mark.parametrize("seed", range(16))
TRACKER = pkf.constant_velocity(1, 3, 4, [25, 9], dt=1)
TREND = [[1, 1], [0, 1]]


@pytest.mark.also_plain
@seeds
@pytest.mark.parametrize("weights", ["total", "terminal", [0, 1, 0, 3, 2, 0, 0]])
def test_bound_optimal_and_pkf_are_in_order(seed, weights):
    model, observed = ref.random_case(seed)
    best = pkf.OptimalPerceptualFilter(model, weights, schedule=observed).design(STEPS)
    plain = pkf.PerceptualKalmanFilter(model, weights).design(STEPS, observed)
    assert best.lower_bound <= best.cost + 1e-10
    assert best.cost <= min(plain.cost, best.lower_bound) * (1 + 1e-5) + 1e-7


@pytest.mark.also_plain
def test_optimal_cost_against_direct_search():
    a, steps = 0.95, 5
    model = pkf.Model(a, 1, 1, 4, 3)
    kalman, Q = pkf.KalmanFilter(model).design(steps), [3, 1, 1, 1, 1]

    def cost(share):
        Sig = D = total = 0
        for k in range(steps):
            U = a * a * Sig + kalman.M[k, 0, 0]
            Psi = share[k] * np.sqrt(U * Q[k])
            Sig, D = U - Psi**2 / Q[k], a * a * D + Q[k] + kalman.M[k, 0, 0] - 2 * Psi
            total += kalman.mse[k] + D
        return total / steps

    found = minimize(cost, np.full(steps, 0.5), bounds=[(0, 1)] * steps, tol=1e-14).fun
    assert pkf.OptimalPerceptualFilter(model).design(steps).cost == pytest.approx(found, rel=1e-6)


@pytest.mark.also_plain
def test_large_programs_are_refused_at_once():
    with pytest.raises(ValueError, match=r"17 states.*PerceptualKalmanFilter"):
        pkf.OptimalPerceptualFilter(pkf.Model(2 * np.eye(17), np.eye(17), 1, 1, 1))
    with pytest.raises(ValueError, match=r"steps is 10000.*PerceptualKalmanFilter"):
        pkf.OptimalPerceptualFilter(pkf.Model(np.eye(9), np.eye(9), 1, 1, 1)).design(10_000)


@pytest.mark.also_plain
def test_a_failed_solve_is_reported(monkeypatch):
    settings = clarabel.DefaultSettings()
    settings.max_iter = 1
    monkeypatch.setattr(clarabel, "DefaultSettings", lambda: settings)
    with pytest.raises(RuntimeError, match="solver failed"):
        pkf.OptimalPerceptualFilter(ref.stable_model()).design(10)


@pytest.mark.also_plain
def test_a_loose_solve_warns_and_keeps_the_law_and_a_true_bound(monkeypatch):
    model = ref.stable_model()
    least = pkf.OptimalPerceptualFilter(model).design(10).cost
    monkeypatch.setattr("pkf._filters.optimal.solver.SOLVER_TOLERANCE", 0.1)
    f = pkf.OptimalPerceptualFilter(model)
    with pytest.warns(RuntimeWarning, match="gap"):
        d = f.design(10)
    assert d.lower_bound < least < d.cost
    assert_allclose(ref.output_law(f, 10)[1], ref.joint(model, 10)[2], atol=1e-10)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere workers do not fork")
def test_a_forked_worker_can_design_after_its_parent():
    code = """
import multiprocessing, numpy as np, pkf
def cost(_):
    A = np.random.default_rng(0).normal(size=(8, 8)) / 4
    return pkf.OptimalPerceptualFilter(pkf.Model(A, np.eye(4, 8), 1, 1, 1)).design(12).cost
first = cost(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(cost, [0]).get(60) / first)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert float(done.stdout) == pytest.approx(1)


@ref.may_stray
@pytest.mark.parametrize("model", [TRACKER, ref.pendulums()], ids=["tracker", "pendulums"])
def test_the_optimal_filter_closes_its_gap(model):
    f = pkf.OptimalPerceptualFilter(model, "terminal")
    design = f.design(256)
    assert design.lower_bound <= design.cost < (1 + 1e-5) * design.lower_bound
    _, cov, mse = ref.output_law(f, 256)
    signal = ref.joint(model, 256)[2]
    assert_allclose(cov, signal, rtol=0, atol=1e-9 * signal.max())
    assert mse[-1] == pytest.approx(design.cost, rel=1e-7)


@pytest.mark.parametrize("nudge", range(1, 9))
def test_it_does_not_close_by_luck(nudge):
    model = pkf.constant_velocity(1, 3 * (1 + nudge * 1e-12), 4, [25, 9], dt=1)
    design = pkf.OptimalPerceptualFilter(model, "terminal").design(256)
    assert design.lower_bound <= design.cost < (1 + 1e-5) * design.lower_bound


@pytest.mark.also_plain
@pytest.mark.parametrize("P0", [1e8, 1e12, 1e20])
@pytest.mark.parametrize("C", [[1, 0], np.eye(2)])
@pytest.mark.long
def test_the_optimal_filter_closes_its_gap_under_a_vague_prior(C, P0):
    model = pkf.Model(TREND, C, 0.01, 9, [P0, 1])
    best = pkf.OptimalPerceptualFilter(model).design(100)
    assert best.cost < 0.9 * pkf.PerceptualKalmanFilter(model).design(100).cost
    assert best.cost * (1 - 1e-4) < best.lower_bound <= best.cost
    # A prior of 1e6 is nearly as vague, and is still solved as it stands.
    plain = pkf.OptimalPerceptualFilter(pkf.Model(TREND, C, 0.01, 9, [1e6, 1])).design(100)
    assert best.cost == pytest.approx(plain.cost, rel=2e-3)


@pytest.mark.also_plain
def test_the_optimal_filter_falls_back_on_the_pkf():
    Q = np.r_[np.full(20, 0.01), 1e14, np.full(19, 0.01)][:, None, None] * np.diag([1, 0])
    model = pkf.Model(TREND, [1, 0], Q + 0.01 * np.eye(2), 9, 1)
    with pytest.warns(RuntimeWarning, match="gap.*variances differ vastly"):
        best = pkf.OptimalPerceptualFilter(model).design(40)
    assert best.cost <= pkf.PerceptualKalmanFilter(model).design(40).cost * (1 + 1e-7)
