"""Models from pykalman and filterpy give those libraries' own answers."""

import pickle
import warnings

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose
from reference import series

import pkf

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # the peers' own deprecations
    import filterpy.kalman
    import pykalman


@pytest.mark.parametrize("kind", ["defaults", "scalars", "varying"])
def test_pykalman(kind):
    m = ref.random_model(4, singular=False)
    kf = {
        "defaults": lambda: pykalman.KalmanFilter(n_dim_state=3, n_dim_obs=2),
        "scalars": lambda: pykalman.KalmanFilter(0.9, 2, 0.5, initial_state_mean=3),
        "varying": lambda: pykalman.KalmanFilter(
            m.A[1:], m.C, m.Q[1], m.R[0], m.drive[1:], m.bias, m.mean0, m.P0
        ),
    }[kind]()
    y = np.ma.array(np.random.default_rng(0).normal(size=(7, kf.n_dim_obs)))
    y[2] = np.ma.masked
    found = pkf.KalmanFilter(pkf.Model.from_pykalman(kf)).filter(y)
    assert_allclose(found, kf.filter(y)[0], atol=1e-9)


def test_pykalman_after_em():
    y = ref.stable_model(C=[[1, 0], [1, 1]]).simulate(40, rng=0)[1]
    kf = pykalman.KalmanFilter(n_dim_state=2, n_dim_obs=2).em(y, n_iter=3, em_vars="all")
    kf.transition_covariance[0, 1] += 2e-5
    found = pkf.KalmanFilter(pkf.Model.from_pykalman(kf)).filter(y)
    assert_allclose(found, kf.filter(y)[0], atol=1e-4)
    kf.transition_covariance[0, 1] += 0.1
    with pytest.raises(ValueError, match="transition_covariance is not symmetric"):
        pkf.Model.from_pykalman(kf)


@pytest.mark.parametrize("steps", [8, 7, 4])
def test_pykalman_with_transitions_to_spare(steps):
    m = ref.random_model(4, singular=False)
    kf = pykalman.KalmanFilter(m.A, m.C[0], transition_offsets=m.drive)
    y, model = series(m.m, steps), pickle.loads(pickle.dumps(pkf.Model.from_pykalman(kf)))
    assert_allclose(pkf.KalmanFilter(model).filter(y), kf.filter(y)[0], atol=1e-9)
    shorter = pkf.Model(model.A[:steps], model.C, 1, 1, 1, drive=model.drive[:steps])
    costs = [pkf.PerceptualKalmanFilter(each).design(steps).cost for each in (model, shorter)]
    assert costs[0] == pytest.approx(costs[1])
    with pytest.raises(ValueError, match="horizon"):
        pkf.KalmanFilter(model).filter(series(m.m, 9))


class Misreporting(filterpy.kalman.SquareRootKalmanFilter):
    """As in filterpy 1.4.5."""

    Q = filterpy.kalman.SquareRootKalmanFilter.Q.getter(lambda kf: kf._Q1_2.T @ kf._Q1_2)


@pytest.mark.parametrize("kind", ["KalmanFilter", "InformationFilter", Misreporting])
@pytest.mark.parametrize("u", [[[1], [2]], [[[1], [2]], [[0], [-1]], [[3], [1]]]])
def test_filterpy_kinds_and_column_controls(kind, u):
    kf = getattr(filterpy.kalman, kind)(2, 1) if isinstance(kind, str) else kind(2, 1)
    kf.F, kf.H, kf.B = np.array([[1, 0.5], [0, 1]]), np.eye(1, 2), np.array([[1.0, 2], [0, 1]])
    kf.Q, P, R = np.array([[1.0, 1], [1, 2]]), np.array([[2.0, 1], [1, 3]]), np.array([[0.5]])
    if kind == "InformationFilter":
        kf.P_inv, kf.R_inv = np.linalg.inv(P), 1 / R
    else:
        kf.P, kf.R = P, R
    y = [3.0, 1.0, 2.0]
    found = pkf.KalmanFilter(pkf.Model.from_filterpy(kf, u)).filter(y)
    for k, u_k in enumerate(np.broadcast_to(u, (3, 2, 1))):
        kf.predict(u_k)
        kf.update(y[k])
        assert_allclose(found[k], kf.x[:, 0])


def test_filterpy_that_has_no_model():
    empty, broadcast = filterpy.kalman.InformationFilter(2, 1), filterpy.kalman.KalmanFilter(2, 2)
    empty.P_inv, broadcast.R = np.zeros((2, 2)), np.array([1, 2])
    for kf, message in (empty, "P_inv is singular"), (broadcast, "R must have shape"):
        with pytest.raises(ValueError, match=message):
            pkf.Model.from_filterpy(kf)


@pytest.mark.parametrize("control", [False, True])
def test_filterpy(control):
    base, rng = ref.stable_model(), np.random.default_rng(0)
    kf = filterpy.kalman.KalmanFilter(2, 1)
    kf.F, kf.H, kf.Q, kf.R, kf.B = base.A, base.C, base.Q, 0.7, np.array([[1.0], [2]])
    kf.x, kf.P = np.array([[1.0], [-2]]), np.diag([3.0, 1])
    y, u = [0.3, None, 1.2, -1], rng.normal(size=(4, 1)) if control else None
    found = pkf.KalmanFilter(pkf.Model.from_filterpy(kf, u)).filter(y)
    for k, y_k in enumerate(y):
        kf.predict(u[k : k + 1] if control else None)
        kf.update(y_k)
        assert_allclose(found[k], kf.x[:, 0])
    kf.alpha = 1.1
    with pytest.raises(ValueError, match="alpha"):
        pkf.Model.from_filterpy(kf)


@pytest.mark.parametrize("adapter", ["from_statsmodels", "from_pykalman", "from_filterpy"])
def test_adapters_refuse_other_objects(adapter):
    with pytest.raises(ValueError, match=r"must be .* not dict"):
        getattr(pkf.Model, adapter)({})


@pytest.mark.filterwarnings("ignore:This code is likely incorrect")  # filterpy, of its own
def test_filterpy_filters_with_other_states_are_refused():
    from filterpy.hinfinity import HInfinityFilter
    from filterpy.kalman import KalmanFilter

    with pytest.raises(ValueError, match="H-infinity"):
        pkf.Model.from_filterpy(HInfinityFilter(2, 1, 0, gamma=0.1))
    kf = KalmanFilter(2, 1)
    kf.M = np.array([[0.3], [0.0]])
    with pytest.raises(ValueError, match=r"kf\.M must be zero"):
        pkf.Model.from_filterpy(kf)


def test_a_square_root_filter_that_has_run():
    from filterpy.kalman import SquareRootKalmanFilter

    kf = SquareRootKalmanFilter(2, 1)
    kf.F, kf.H = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]])
    kf.predict()
    kf.update(1.0)
    found = pkf.KalmanFilter(pkf.Model.from_filterpy(kf)).filter([3.0])
    kf.predict()
    kf.update(3.0)
    assert_allclose(found[0], kf.x[:, 0])
