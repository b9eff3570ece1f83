"""A filter keeps its last gains, and nothing but the time shows it."""

import copy
import pickle
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal

import pkf
from pkf._replaceable import without

MODEL = ref.stable_model(P0=1e3)
KINDS = [pkf.KalmanFilter, pkf.FramewiseFilter, pkf.PerceptualKalmanFilter, pkf.TrackingFilter]
KINDS += [pkf.OptimalPerceptualFilter, lambda model: pkf.LinearPerceptualFilter(model, 0.01)]
kinds = pytest.mark.parametrize("kind", KINDS)


def series():
    """With other losses, other trials, and another length."""
    y = MODEL.simulate(20, 3, rng=0)[1]
    lossy = y.copy()
    lossy[0, 4:9] = lossy[1, :3] = np.nan
    return [y[0], y[1], lossy[0], lossy[1], y, lossy, y[0, :11]]


@kinds
def test_a_further_call_computes_no_gains_and_is_not_pickled(kind, monkeypatch):
    f, (first, second, *_) = kind(MODEL), series()
    f.design(20)
    stored, expected = pickle.dumps(f), copy.copy(f).filter(second, rng=1)
    f.filter(first, rng=0)
    assert pickle.dumps(f) == stored
    monkeypatch.delattr("pkf._engine.batch.tabulate")
    assert_array_equal(f.filter(second, rng=1), expected)


@kinds
def test_threads_that_share_a_filter_each_get_their_own_gains(kind):
    f, ys = kind(MODEL), series()
    with without():
        expected = [f.filter(y, rng=0) for y in ys]
    order = np.random.default_rng(0).integers(len(ys), size=60)
    with ThreadPoolExecutor(4) as pool:
        for i, found in zip(order, pool.map(lambda i: f.filter(ys[i], rng=0), order), strict=True):
            assert_allclose(found, expected[i], atol=1e-8)


def test_a_first_block_serves_no_later_block_and_no_other_length(monkeypatch):
    monkeypatch.setattr("pkf._engine.batch.BLOCK_SIZE", 120)  # 4 steps
    model = pkf.Model([[1, 0.5], [0, 0.9]], [1, 0], 1, 1, 1)  # its gain depends on the horizon
    f, y = pkf.PerceptualKalmanFilter(model), model.simulate(20, rng=0)[1]
    for steps in 20, 8, 20:
        expected = pkf.paper.run(model, y[:steps], rng=ref.Silent()).xhat
        assert_allclose(f.filter(y[:steps], ref.Silent()), expected, atol=1e-8)


@kinds
def test_a_dropped_filter_is_freed_at_once(kind):
    f = kind(MODEL)
    f.filter(series()[0], rng=0)
    alive = weakref.ref(f)
    del f
    assert alive() is None


@pytest.mark.parametrize("kind", [pkf.PerceptualKalmanFilter, pkf.FramewiseFilter])
def test_large_gains_are_not_kept(kind, monkeypatch):
    monkeypatch.setattr("pkf._engine.batch.BLOCK_SIZE", 2**30)
    f = kind(pkf.Model(np.eye(100), np.eye(1, 100), 1, 1, 1))
    tracemalloc.start()
    f.filter(np.zeros(100), rng=0)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 1e6
