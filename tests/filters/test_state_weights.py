"""Weights on the states, against the unweighted filters on a model in other coordinates."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference as ref
from hard_models import with_states
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pkf
from pkf.demo.cli import main

pytestmark = ref.may_stray
Framewise, PKF, Optimal = (
    pkf.FramewiseFilter,
    pkf.PerceptualKalmanFilter,
    pkf.OptimalPerceptualFilter,
)
kinds = pytest.mark.parametrize("kind", [Framewise, PKF, Optimal])
MODEL, SOLVER = ref.stable_model(), 1e-4


def matern():
    l = 5**0.5
    F, P0 = [[0, 1, 0], [0, 0, 1], [-(l**3), -15, -3 * l]], [[3, 0, -5], [0, 5, 0], [-5, 0, 75]]
    Qc = [0, 0, 16 / 3 * l**5]
    return pkf.Model.from_continuous(F, Qc, [1, 0, 0], 0.01, np.divide(P0, 3), dt=0.1)


@pytest.mark.also_plain
@kinds
@pytest.mark.parametrize("seed", range(6))
def test_a_regular_weight_is_a_change_of_coordinates(kind, seed):
    model = ref.random_model(seed)
    S = np.random.default_rng(seed).normal(size=(model.n, model.n)) + 2 * np.eye(model.n)
    found = kind(model, state_weights=S.T @ S).design(7)
    expected = kind(with_states(model, S)).design(7)
    assert found.cost == pytest.approx(expected.cost, rel=SOLVER if kind is Optimal else 1e-8)
    if kind is Optimal:
        assert found.lower_bound == pytest.approx(expected.lower_bound, rel=SOLVER)
    else:
        assert_allclose(S @ found.error_cov @ S.T, expected.error_cov, atol=1e-6)


@kinds
@pytest.mark.parametrize("seed", range(6))
def test_a_singular_weight_keeps_the_law_and_weighs_only_the_cost(kind, seed):
    model = ref.random_model(seed)
    observed, C = ref.random_losses(seed, model), model.C[0, :1]
    W = C.T @ C if seed % 3 else np.diag(np.eye(model.n)[-1])
    f = kind(model, state_weights=W)
    design, error = f.design(7, observed), ref.error_cov(f, 7, observed)
    assert_allclose(design.error_cov, error, atol=1e-7)
    assert_allclose(design.mse, np.einsum("kii->k", error), atol=1e-7)
    assert design.cost == pytest.approx(np.sum(W * error) / 7, abs=1e-7)
    same = np.kron(np.eye(7), np.ones_like(W)) if kind is Framewise else 1  # each step alone
    assert_allclose(
        same * ref.output_law(f, 7, observed)[1], same * ref.joint(model, 7)[2], atol=1e-7
    )


@pytest.mark.parametrize(
    ("model", "errors"),
    [(matern(), [0.00645, 0.0797, 0.0793]), (pkf.harmonic_oscillator(), [16.79, 34.29, 32.95])],
)
def test_reference_figures(model, errors):
    W = np.eye(model.n)[0]
    found = [kind(model, state_weights=W).design(256).cost for kind in (Framewise, PKF, Optimal)]
    assert_allclose(found, errors, rtol=1e-3)


@pytest.mark.parametrize(
    "make", [Framewise, PKF, Optimal, lambda model, **W: Optimal(model, "steady", **W)]
)
@pytest.mark.parametrize(
    "T", [np.eye(2), np.diag([1e-7, 1e7]), [[0, 3], [1, 0]], [[1, 2], [-1, 3]]]
)
@pytest.mark.parametrize("shared", [0, 0.3])
def test_a_state_that_does_not_count_follows_its_readings(make, T, shared):
    model, back = (
        pkf.Model(np.diag([0.9, 0.8]), np.eye(2), np.eye(2) + shared, 1, 1),
        np.linalg.inv(T),
    )
    design = make(with_states(model, np.array(T)), state_weights=np.outer(back[0], back[0])).design(
        50
    )
    errors = np.diag(back @ design.error_cov.mean(axis=0) @ back.T)
    least = np.diag(pkf.KalmanFilter(model).design(50).P.mean(axis=0))
    assert (errors < 1.1 * least).all()  # to ignore the readings would cost about 9 times as much


@kinds
@pytest.mark.parametrize("scale", [1e-200, 3, 1e200])
def test_a_number_only_scales_the_cost(kind, scale):
    found, plain = kind(MODEL, state_weights=scale).design(9), kind(MODEL).design(9)
    assert found.cost == pytest.approx(scale * plain.cost, rel=1e-8)
    assert_allclose(found.mse, plain.mse, rtol=SOLVER)


@pytest.mark.also_plain
@kinds
def test_a_stream_and_a_pickle_keep_the_weights(kind):
    f, y = kind(MODEL, state_weights=[0, 1]), MODEL.simulate(80, rng=0)[1]
    y[20:25] = np.nan
    expected, stream = f.filter(y, rng=0), f.stream(80, rng=0)
    first = ref.feed(stream, y[:30])
    assert_allclose(
        np.r_[first, ref.feed(pickle.loads(pickle.dumps(stream)), y[30:])], expected, atol=1e-8
    )
    assert np.abs(expected - kind(MODEL).filter(y, rng=0)).max() > 0.1


def test_the_blend_has_a_weighted_bound():
    design = Optimal(MODEL, realism=0.5, state_weights=[5, 0]).design(20)
    assert design.lower_bound == pytest.approx(design.cost, rel=SOLVER)


def test_compare_reports_every_filter_under_its_weights():
    W, own = np.array([[4, -2], [-2, 1]]), {"mine": pkf.TrackingFilter(MODEL), "plain": PKF(MODEL)}
    x, y = MODEL.simulate(8, 50, rng=0)
    for filters in None, own:
        result = pkf.compare(MODEL, 8, 50, filters=filters, rng=0, state_weights=W)
        result = pickle.loads(pickle.dumps(result))
        ax = result.plot_mse(Figure().subplots())
        assert "weighted" in ax.get_ylabel()
        assert repr(result).splitlines()[0].count("weighted MSE") == 2
        for i, (label, f) in enumerate(result.filters.items()):
            exact, e = np.sum(W * ref.error_cov(f, 8), axis=(1, 2)), x - f.filter(y, rng=0)
            squared = np.vecdot(e, e @ W)
            assert_allclose(result.mse[label], exact)
            assert_allclose(result.measured[label], squared.mean(axis=0))
            assert_allclose(result.standard_error[label], squared.std(axis=0, ddof=1) / 50**0.5)
            assert_allclose(ax.lines[2 * i].get_ydata(), exact)
            assert f"{exact.mean():.3f}" in repr(result).splitlines()[1 + i]


def test_compare_hands_its_weights_to_the_default_filters():
    result = pkf.compare(MODEL, 8, 2, rng=0, state_weights=[1, 0])
    for f in list(result.filters.values())[1:]:
        assert_allclose(f.state_weights, np.diag([1, 0]))
    ax = result.plot_gap(Figure().subplots())
    assert ax.get_ylabel() == "weighted RMS error"
    assert_allclose(ax.lines[-1].get_ydata() ** 2, result.designs["kalman"].P[:, 0, 0])
    plain = pkf.compare(MODEL, 8, 2, rng=0)
    assert "weighted" not in repr(plain)
    assert_allclose(plain.mse["kalman"], plain.designs["kalman"].mse)


def test_the_scripts_option_weighs_its_results(tmp_path, monkeypatch):
    code = (Path(pkf.__file__).parents[1] / "run_osc_demo.py").read_text()
    (tmp_path / "mine.py").write_text(code.replace("weights = None", "weights = [1, 0]"))
    monkeypatch.setattr("pkf._media.drawing.save", lambda figures, folder: [])
    options = ["--steps", "9", "--trials", "9", "--no-video", "--out", str(tmp_path)]
    main(["oscillator", *options], runpy.run_path(tmp_path / "mine.py")["experiment"])
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["parameters"]["state_weights"] == [[1, 0], [0, 0]]
    P = ref.condition(pkf.harmonic_oscillator(), np.zeros((9, 1)))[1][:, 0, 0]
    kalman, ours, best = (results["filters"][x] for x in ("kalman", "pkf_total", "optimal_total"))
    assert_allclose([*kalman["mse"], kalman["cost"]], [*P, P.mean()])
    assert best["lower_bound"] == pytest.approx(best["cost"], rel=SOLVER)
    assert results["tradeoff"]["mse"][0] == pytest.approx(ours["cost"], rel=1e-3)  # a long leash


@pytest.mark.parametrize(
    "make", [Framewise, PKF, Optimal, lambda model, **W: pkf.compare(model, 3, **W)]
)
@pytest.mark.parametrize(
    ("W", "message"),
    [
        ([1, 2, 3], r"must have shape \(2, 2\), or \(2,\) for its diagonal, not \(3,\)"),
        (np.ones((5, 2, 2)), r"must have shape \(2, 2\), not"),
        ([[1, 2], [2, 1]], "is not positive semidefinite"),
        ([1, -1], "is not positive semidefinite"),
        ([[1, 1], [0, 1]], "is not symmetric"),
        ([1, np.nan], "must be finite"),
        ([0, 0], "are all zero"),
    ],
)
def test_bad_weights(make, W, message):
    with pytest.raises(ValueError, match=f"^state_weights {message}"):
        make(MODEL, state_weights=W)


@kinds
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_projector_with_its_rounding(kind, scale):
    H, model = (
        np.array([[1, 2, 0], [3, 4, 0]]),
        pkf.Model(np.diag([0.9, 0.8, 0.5]), [1, 1, 1], 1, 1, 1),
    )
    found = kind(model, state_weights=scale * (np.eye(3) - np.linalg.pinv(H) @ H)).design(20)
    assert found.cost == pytest.approx(scale * kind(model, state_weights=[0, 0, 1]).design(20).cost)


def test_our_own_labels_are_honoured_in_any_order():
    W, ours, order = np.array([[3, 1, 0], [1, 2, 0], [0, 0, 1]]), ["x0", "x1", "x2"], [1, 2, 0]
    model, table = matern(), pd.DataFrame(W, ours, ours)
    shuffled = table.iloc[order, order]
    for given in shuffled, table.iloc[order], shuffled.reset_index(drop=True):
        assert_allclose(PKF(model, state_weights=given).state_weights, W)
    lengths = pd.Series([3, 2, 1], ours).iloc[order]
    assert_allclose(PKF(model, state_weights=lengths).state_weights, np.diag([3, 2, 1]))
    assert_allclose(pkf.TrackingFilter(model, lengths).leash, [3, 2, 1])
    assert_allclose(PKF(model, leash=lengths.set_axis(["x3", "x2", "x1"])).leash, [2, 1, 3])


def reading_alone(kind, C, P0, steps, dtype=float):
    """The cost of the reading of a random walk, beside that of a model of the reading alone."""
    C, size = np.array([C]), np.dot(C, C)
    f = kind(
        pkf.Model(np.eye(2), C, 0.01, 0.01, P0), state_weights=C.astype(dtype).T @ C.astype(dtype)
    )
    return f.design(steps).cost, kind(pkf.Model(1, 1, 0.01 * size, 0.01, P0 * size)).design(
        steps
    ).cost


@pytest.mark.parametrize(("kind", "steps"), [(Framewise, 50), (PKF, 50), (PKF, 5000)])
@pytest.mark.parametrize("C", [[1, -1], [0.3, -0.7]])
def test_a_cost_that_cancels_is_right_or_refused(kind, C, steps):
    refused = []
    for P0 in 10.0 ** np.r_[0, 6:17]:
        try:
            found, expected = reading_alone(kind, C, P0, steps)
            assert found == pytest.approx(expected, rel=0.01)
        except ValueError as error:
            assert "too much for float64" in str(error)
            refused.append(P0)
    assert 1e12 / steps < min(refused) < 1e15


@pytest.mark.parametrize("C", [[0.3, -0.7], [0.3, -0.9], [0.1, -0.7], [0.7, 0.9]])
def test_the_rounding_of_float32_weighs_nothing(C):
    found, expected = reading_alone(PKF, C, 1e6, 50, "f4")
    assert found == pytest.approx(expected, rel=1e-4)


def test_a_negative_eigenvalue_of_rounding_weighs_nothing_and_a_small_one_counts():
    model, W = pkf.Model(np.eye(2), [1, -1], 0.01, 0.01, 1e6), np.array([[1, -1], [-1, 1]])
    plain = PKF(model, state_weights=W).design(50).cost
    assert PKF(model, state_weights=W - 1e-8).design(50).cost == pytest.approx(plain, rel=1e-4)
    # x0 + x1 has the variance 2e6, and an output that knows nothing of it errs by twice that.
    assert PKF(model, state_weights=W + 1e-8).design(50).cost == pytest.approx(
        plain + 0.04, rel=1e-4
    )


def test_a_weighted_error_of_zero_gives_no_warning():
    C = np.array([[1, 0.5]])
    model = pkf.Model([[1.1, -0.4], [1, 0]], C, [1, 0], 0, 0)
    assert PKF(model, state_weights=C.T @ C).design(500).cost < 1e-12
    hidden = pkf.Model(model.A, C, 1, 0, 1)
    assert PKF(hidden, realism=0, state_weights=C.T @ C).design(500).cost < 1e-12


def test_a_leash_and_a_matrix_of_step_weights_are_told_what_to_do():
    with pytest.raises(ValueError, match=r"state_weights cannot go with a leash.*inf"):
        PKF(MODEL, leash=3, state_weights=[1, 0])
    for kind in PKF, Optimal:
        with pytest.raises(ValueError, match=r"^weights must have shape.*use state_weights"):
            kind(MODEL, np.eye(2))
