"""Readings, matrices and seeds in the forms that people bring them."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import pkf

ONE = pkf.KalmanFilter(pkf.Model(1, 1, 1, 1, 1))
TWO = pkf.KalmanFilter(pkf.Model(np.eye(2), np.eye(2), 1, 1, 1))


def test_a_list_of_matrices_is_refused_with_both_ways_out():
    for f, y in (ONE, [[[1.0]], [[np.nan]], [[2.0]]]), (TWO, [[[1, 2]], [[3, 4]]]):
        with pytest.raises(ValueError, match=r"np\.reshape\(y, \(-1, \d\)\).*np\.array\(y\)"):
            f.filter(y)
        steps = np.reshape(y, (-1, f.model.m))
        assert_allclose(f.filter(steps), ref.condition(f.model, steps)[0])
        assert f.filter(np.array(y)).shape == (len(y), 1, f.model.n)


@pytest.mark.parametrize("holder", [list, np.array, pd.Series, pl.Series, pd.DataFrame])
def test_a_word_among_the_readings_is_named_with_its_row(holder):
    with pytest.raises(ValueError, match="holds 'unavailable' in row 2"):
        ONE.filter(holder(["1.5", "2", "unavailable", "4"]))


@pytest.mark.parametrize("name", ["A", "C", "Q", "P0", "mean0", "drive"])
def test_states_go_by_their_labels(name):
    model = ref.stable_model(P0=[[3, 1], [1, 2]], mean0=[1, 2], drive=[3, 4])
    value, back = getattr(model, name), ["x1", "x0"]
    if value.ndim == 1:
        given = pd.Series(value[::-1], back)
    else:
        given = pd.DataFrame(value[::-1, ::-1], back if len(value) > 1 else None, back)
    assert_array_equal(getattr(replace(model, **{name: given}), name), value)
    if name not in ("P0", "mean0"):
        stream = pkf.KalmanFilter(model).stream()
        found = [stream.step(y_k, **{name: given}) for y_k in (1, 2)]
        assert_allclose(found, pkf.KalmanFilter(model).filter([1, 2]))


def test_labels_in_continuous_time_and_for_each_step():
    F, Qc = (pd.DataFrame(X, columns=["x1", "x0"]) for X in ([[0, 0], [1, 0]], [[3, 0], [0, 0]]))
    expected = pkf.constant_velocity(1, 3, 4, 1, dt=1)
    assert_allclose(pkf.Model.from_continuous(F, Qc, [1, 0], 4, 1, dt=1).Q, expected.Q)
    assert_array_equal(ref.stable_model(Q=[Qc] * 3).Q[1], np.diag([0, 3]))


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    "column",
    [
        [datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)],
        [datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC), None],
        [datetime.datetime(2024, 1, 1), datetime.datetime(2024, 1, 2)],
        [datetime.timedelta(1), datetime.timedelta(2)],
        [datetime.time(1), datetime.time(2)],
        ["1.5", None],
    ],
)
def test_a_date_or_text_column_is_refused_by_name(library, column):
    table = library.DataFrame({"level": [1.0, 2], "when": column})
    for f, y in (TWO, table), (ONE, table), (ONE, table["when"]):
        with pytest.raises(ValueError, match="y must hold real numbers, but its column 'when'"):
            f.filter(y)


@pytest.mark.parametrize(
    "y",
    [
        [[1, 2], None, [3, 4]],
        ([1, 2], np.nan, np.array([3, 4])),
        [[1, 2], pd.NA, [3, 4]],
        [[1, 2], np.ma.masked, [3, 4]],
        pd.Series([[1, 2], None, [3, 4]]),
        pl.DataFrame({"a": [1, None, 3], "b": [2.0, None, 4]}),
    ],
)
def test_a_whole_reading_may_be_lost(y):
    assert_allclose(np.asarray(TWO.filter(y))[-1], [16 / 7, 22 / 7])


def test_lost_readings_in_trials_and_alone():
    found = TWO.filter([[[1, 2], None, [3, 4]], [None, None, [4, 8]]])
    assert_allclose(found[:, -1], [[16 / 7, 22 / 7], [3, 6]])
    assert_array_equal(TWO.filter([None, None, None]), np.zeros((3, 2)))
    with pytest.raises(ValueError, match="rectangular"):
        TWO.filter([[1, 2], 5, [3, 4]])


def test_vectors_of_variances():
    model = pkf.Model(np.eye(2), np.eye(2), [1, 2], (3, 4), pd.Series([5, 6]))
    assert_array_equal([model.Q, model.R, model.P0], [np.diag([v, v + 1]) for v in (1, 3, 5)])
    model = pkf.Model(1, 1, [np.nan, 2, 3], [[4], [5], [6]], [7])
    assert_array_equal([model.Q.ravel(), model.R.ravel()], [[0, 2, 3], [4, 5, 6]])
    assert (model.steps, pkf.Model(1, 1, [1], [1], 1).steps) == (3, None)
    for bad in {"Q": [1, -1]}, {"P0": [1, 2, 3]}, {"R": [1, np.inf]}, {"R": np.nan}:
        with pytest.raises(ValueError, match=f"^{next(iter(bad))}"):
            ref.stable_model(**bad)


def test_nan_in_the_unused_entry():
    base = ref.stable_model(drive=[1, 2])
    stacks = {name: np.array([getattr(base, name)] * 3) for name in ("A", "Q", "drive")}
    for stack in stacks.values():
        stack[0] = np.nan
    y = np.ones((3, 1))
    found = pkf.KalmanFilter(ref.stable_model(**stacks)).filter(y)
    assert_allclose(found, ref.condition(base, y)[0])
    assert np.isnan(stacks["A"][0]).all()
    for name, stack in stacks.items():
        with pytest.raises(ValueError, match=f"{name} must be finite"):
            ref.stable_model(**{name: stack[::-1]})


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array, sparse.dia_array])
def test_sparse_matrices(kind):
    base = ref.stable_model()
    model = pkf.Model(kind(base.A), kind(base.C), [kind(base.Q)] * 2, kind(base.R), kind(base.P0))
    for found, name in zip(
        (model.A, model.C, model.Q[1], model.P0), ["A", "C", "Q", "P0"], strict=True
    ):
        assert_array_equal(found, getattr(base, name))


@pytest.mark.parametrize(
    "seed", [np.random.SeedSequence, np.random.PCG64, np.random.RandomState, lambda s: [s, 2]]
)
def test_kinds_of_rng(seed):
    f = pkf.PerceptualKalmanFilter(pkf.Model(0, 0, 1, 1, 1))
    draws = [f.filter(np.zeros(2000), rng=seed(s)) for s in (1, 1, 2)]
    assert_array_equal(draws[0], draws[1])
    assert abs(np.corrcoef(draws[0].T, draws[2].T)[0, 1]) < 0.1
    assert draws[0].std() == pytest.approx(1, abs=0.06)
    assert_allclose(ref.feed(f.stream(rng=seed(1)), np.zeros(9)), draws[0][:9])


def test_a_random_state_is_drawn_from():
    state = np.random.RandomState(0)
    assert ONE.model.simulate(1, rng=state)[0] != ONE.model.simulate(1, rng=state)[0]
    for bad in 1.5, "1", [-1]:
        with pytest.raises(ValueError, match="rng must be"):
            ONE.model.simulate(1, rng=bad)


class Variable:
    """As netCDF4 gives one."""

    def __array__(self, dtype=None, copy=None):
        return np.ma.masked_equal([1.0, -999, 3], -999)


def test_a_mask_behind_an_array_method_marks_lost_readings():
    expected = ref.condition(ONE.model, np.c_[[1, np.nan, 3]])[0]
    assert_allclose(ONE.filter(Variable()), expected)
    assert_allclose(pkf.paper.run(ONE.model, Variable()).xstar, expected)
    with pytest.raises(ValueError, match=r"times must be finite.*index \[1\]"):
        pkf.constant_velocity(1, 1, 1, 1, times=Variable())
