"""What may go in, what comes out, and the errors for the rest."""

import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal

import pkf

MODEL = ref.stable_model()
VARYING = ref.stable_model(R=np.ones((5, 1, 1)))
PKF = pkf.PerceptualKalmanFilter(MODEL)
model = ref.stable_model


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model(A=np.ones((2, 3))), "A must be a square"),
        (lambda: model(A=[[1, 2], [3]]), "A must be a rectangular"),
        (lambda: model(A=[[1, np.nan], [0, 1]]), r"A must be finite.*NaN.*\[0, 1\]"),
        (lambda: model(A=1j * np.eye(2)), "A must hold real.*complex"),
        (lambda: model(C=[[1], [2]]), r"C must have shape \(2, 2\)"),
        (lambda: model(C=1), "C must have shape"),
        (lambda: model(Q=[1, 2, 3]), "Q must have shape"),
        (lambda: model(Q=[[1, 0.5], [0, 1]]), "Q is not symmetric"),
        (lambda: model(Q=[[1, 2], [2, 1]]), "Q is not positive semidefinite"),
        (lambda: model(Q=[[1e14, 2], [2, 1e-14]]), "Q is not positive semidefinite"),
        (lambda: model(Q=[[0, 1e-3], [1e-3, 1]]), "Q is not positive semidefinite"),
        (lambda: model(Q=[np.eye(2), np.eye(2), -np.eye(2)]), "Q at step 2 is not positive"),
        (lambda: model(R=-1e-30), "R is not positive"),
        (lambda: model(R=np.inf), "R must be finite.*infinite"),
        (lambda: model(P0=np.ones((3, 2, 2))), "P0 must have shape"),
        (lambda: model(mean0=[1, 2, 3]), "mean0 must have shape"),
        (lambda: model(bias="1"), "bias must hold real"),
        (lambda: model(drive=np.ones((4, 2)), bias=np.ones((5, 1))), "bias.*5 steps.*drive has 4"),
        (lambda: MODEL.simulate(0), "steps must be a positive integer"),
        (lambda: MODEL.simulate(3, trials=2.5), "trials must be a positive integer"),
        (lambda: MODEL.simulate(3, rng=-1), "rng must be"),
        (lambda: VARYING.simulate(4), "steps.*4 steps.*model has 5"),
        (lambda: pkf.KalmanFilter("model"), "model must be a pkf.Model"),
        (lambda: pkf.KalmanFilter(VARYING).filter(np.ones(6)), "y.*6 steps.*model has 5"),
        (lambda: pkf.KalmanFilter(VARYING).stream(6), "steps.*horizon"),
        (lambda: pkf.PerceptualKalmanFilter(MODEL, "all"), "weights must be 'total'"),
        (lambda: pkf.PerceptualKalmanFilter(MODEL, [1, -1]), "weights must not be negative"),
        (lambda: pkf.PerceptualKalmanFilter(MODEL, [0, 0]), "weights are all zero"),
        (lambda: pkf.PerceptualKalmanFilter(MODEL, [[1]]), "weights must have shape"),
        (lambda: pkf.PerceptualKalmanFilter(MODEL, [1, 1]).design(3), "weights has 2"),
        (lambda: pkf.PerceptualKalmanFilter(VARYING, [1, 1]), "weights.*2 steps"),
        (lambda: pkf.PerceptualKalmanFilter(MODEL, discount=1.5), "discount must be between"),
        (lambda: pkf.PerceptualKalmanFilter(MODEL, realism=np.nan), "realism must be finite"),
        (lambda: pkf.OptimalPerceptualFilter(MODEL, schedule=[0, 5]), "schedule must hold bool"),
        (lambda: pkf.LinearPerceptualFilter(MODEL, np.eye(3)), "Pi must have shape"),
        (lambda: PKF.filter(np.ones((1, 9))), r"y must have shape.*not \(1, 9\)"),
        (lambda: PKF.filter([]), "y is empty"),
        (lambda: PKF.filter([1, -np.inf]), r"y must be finite.*infinite at index \[1\]"),
        (lambda: PKF.filter([1, None, 2j]), "y must hold real"),
        (lambda: PKF.filter(pd.Series(["1", None])), "y must hold real"),
        (lambda: PKF.filter(pd.Series(pd.date_range("2020", periods=3))), "y must"),
        (lambda: PKF.design(3, [True, False]), "observed.*2 steps"),
        (lambda: PKF.design(2, np.ones((2, 2), bool)), "observed must have shape"),
        (lambda: pkf.pkf_gain(np.eye(2), -np.eye(2), 1), "M is not positive"),
        (lambda: pkf.gelbrich_distance(np.eye(2), np.eye(3)), "cov2 must have shape"),
        (lambda: pkf.path_distance(MODEL, np.ones((9, 2))), "design_or_samples.*2 or more"),
        (lambda: pkf.path_distance(MODEL, PKF.design(4), at=4), "at must be"),
        (lambda: pkf.path_distance(pkf.Model(1, 1, 1, 1, 1), PKF.design(4)), "sizes differ"),
        (lambda: pkf.Model.fit([[1, 2]], [1, 0], 1), "examples.*at least 2 steps"),
        (lambda: pkf.Model.fit([[[1, 2], [3]]], 1, 1), "examples must be a rectangular"),
        (lambda: PKF.filter([10**400]), "y must.*too large"),
        (lambda: pkf.Model.fit([1, np.nan, 2], 1, 1), "examples must be finite"),
    ],
)
def test_bad_input_names_the_argument_and_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("seed", range(10))
def test_float32_rounding_is_not_an_error(seed):
    rng = np.random.default_rng(seed)
    F, T = rng.normal(size=(6, 2)).astype("f4"), rng.normal(size=(6, 6)).astype("f4")
    Q = T @ (F @ F.T) @ T.T
    assert_allclose(pkf.Model(np.eye(6), np.eye(6), Q, 1, Q).Q, Q, atol=1e-5 * Q.max())


def test_entry_zero_is_unused():
    A, Q, drive = np.tile(MODEL.A, (4, 1, 1)), np.tile(MODEL.Q, (4, 1, 1)), np.zeros((4, 2))
    A[0], Q[0], drive[0] = 1e9, -7, 99
    f = pkf.PerceptualKalmanFilter(model(A=A, Q=Q, drive=drive))
    assert_allclose(f.filter(np.ones(4), rng=0), PKF.filter(np.ones(4), rng=0))


def test_simulation_has_the_models_law():
    m = ref.random_model(2, steps=3)
    x, y = m.simulate(3, 100_000, rng=0)
    mx, my, xx, xy, yy = ref.joint(m, 3)
    both, cov = (
        np.c_[x.reshape(len(x), -1), y.reshape(len(y), -1)],
        np.block([[xx, xy], [xy.T, yy]]),
    )
    std = np.sqrt(np.diag(cov))
    assert_allclose(both.mean(axis=0) / std, np.r_[mx, my] / std, atol=0.015)
    assert_allclose(np.cov((both / std).T), cov / np.outer(std, std), atol=0.02)
    assert [a.shape for a in m.simulate(3)] == [(3, m.n), (3, m.m)]


def test_models_and_filters_are_immutable_and_own_their_data():
    A = np.eye(2)
    m = model(A=A)
    A[0, 0] = 5
    for same in (m, pickle.loads(pickle.dumps(m)), copy.deepcopy(m)):
        assert same.A[0, 0] == 1
        with pytest.raises(ValueError, match="read-only"):
            same.A[0, 0] = 2
    with pytest.raises(AttributeError):
        m.A = A
    with pytest.raises(AttributeError, match="immutable"):
        PKF.realism = 0.5


@pytest.mark.parametrize(
    "y",
    [
        [1, None, 3],
        [[1], [pd.NA], [3]],
        (1, np.ma.masked, 3),
        np.array([1, None, 3]),
        np.array([1, np.nan, 3], "f4"),
        np.ma.array([1, 7, 3], mask=[0, 1, 0]),
        np.ma.masked_invalid([1, np.inf, 3]),
        list(np.ma.array([[1], [7], [3]], mask=[[0], [1], [0]])),
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        pd.DataFrame({"a": pd.array([1, None, 3], dtype="Float32")}),
    ],
)
def test_every_way_to_mark_a_lost_reading(y):
    before = repr(y)
    assert_array_equal(PKF.filter(y, rng=0), PKF.filter(np.array([1, np.nan, 3]), rng=0))
    assert repr(y) == before


def test_pandas_keeps_its_index():
    y = pd.Series([1, 2, 3], index=pd.date_range("2020", periods=3))
    for given in (y, y.to_frame()):
        pd.testing.assert_index_equal(PKF.filter(given).index, y.index)
        assert list(PKF.filter(given).columns) == ["x0", "x1"]


def test_reprs():
    assert repr(VARYING) == "Model(n=2, m=1, steps=5, varying: R)"
    assert "weights='total'" in repr(PKF)
    for f in ref.all_filters(VARYING):
        assert f"cost={f.design(5).cost:.6g}" in repr(f.design(5))
        assert max(len(repr(thing)) for thing in (f, f.design(5), f.stream())) < 120


def test_import_is_light():
    code = "import sys, pkf; print(*sys.modules)"
    out = subprocess.check_output([sys.executable, "-c", code], cwd=Path(pkf.__file__).parents[1])
    heavy = {"matplotlib", "imageio", "imageio_ffmpeg", "clarabel", "pandas", "statsmodels"}
    assert "pkf" in out.decode().split()
    assert not heavy & set(out.decode().split())


@pytest.mark.parametrize("C", [[[1], [0]], np.ones((2, 3)), np.ones((5, 2, 1))])
@pytest.mark.parametrize("R", [1, [[1]]])
def test_a_transposed_sensor_is_told_so(C, R):
    with pytest.raises(ValueError, match=r"^C must have shape.*may need transposing"):
        pkf.Model(np.eye(2), C, 1, R, 1)
