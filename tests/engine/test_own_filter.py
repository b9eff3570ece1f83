"""A researcher's own filter, as docs/custom.md shows it, gets right numbers everywhere."""

import copy
import pickle
import re
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
import reference as ref
from hard_models import FILTERS
from numpy.testing import assert_allclose
from release7.record import LagFilter as Lag
from release7.record import LagPlan
from scipy.signal import lfilter

import pkf
from pkf._filters.perceptual import PKFPlan
from pkf._filters.shared.design import Design
from pkf._filters.tracking import TrackingPlan
from pkf._numerics.linalg import join
from pkf.custom import Filter, GeneralDesign, GeneralPlan, Plan, polar

PAGE = (Path(__file__).parents[2] / "docs/custom.md").read_text(encoding="utf-8")
exec("".join(re.findall(r"```python\n(.*?)\nmodel = ", PAGE, re.S)))  # here, so that they pickle
Timid, Fixed, FixedPlan = (globals()[x] for x in ("TimidFilter", "FixedFilter", "FixedPlan"))
SCALAR, STEPS = pkf.Model(0.9, 1, 1, 1, 1), 400
TWO = ref.stable_model(C=[[1, 0], [1, 1]], R=[1, 2], mean0=[1, 2])
models = pytest.mark.parametrize("model", [SCALAR, TWO], ids=["scalar", "two"])


def as_in_the_paper(model, y, share):
    """The output without its noise, and the error. The rule is that of the example."""

    def choose(k, Q, M, Sig):
        gain = pkf.paper.pkf_gain(Q, model.A @ Sig @ model.A.T + M, np.eye(model.n))
        return [gain * (share if k < 300 else 1)] * 2

    found = pkf.paper.run(model, y, 1, choose, ref.Silent())
    return found.xhat, np.einsum("kii->k", found.P + found.D)


def with_rule(rule, model):
    plan = type("RulePlan", (GeneralPlan,), {"choose": staticmethod(rule)})
    return type("Rule", (Filter,), {"_planner": plan, "_design": GeneralDesign})(model)


@models
def test_the_example_in_a_batch_a_stream_a_design_and_their_pickles(model):
    y = model.simulate(STEPS, rng=0)[1]
    y[20:25] = y[40, 0] = np.nan
    xhat, mse = as_in_the_paper(model, y, 0.4)
    f = Timid(model, 0.4)
    for twin in f, f, pickle.loads(pickle.dumps(f)):
        assert_allclose(twin.filter(y, ref.Silent()), xhat, atol=1e-6)
    assert_allclose(ref.feed(f.stream(rng=ref.Silent()), y), xhat, atol=1e-6)
    design = pickle.loads(pickle.dumps(f.design(STEPS, ~np.isnan(y))))
    assert_allclose(design.mse, mse, rtol=1e-6)
    stream = f.stream(rng=0)
    ref.feed(stream, y[:200])
    rest = ref.feed(pickle.loads(pickle.dumps(stream)), y[200:])
    assert_allclose(rest, f.filter(y, rng=0)[200:], atol=1e-6)
    assert repr(copy.copy(f)) == f"TimidFilter({model}, share=0.4)"


def test_the_example_on_trials_with_their_own_losses():
    y = TWO.simulate(12, 40, rng=0)[1]
    y[np.random.default_rng(0).random(y.shape) < 0.3] = np.nan
    expected = [as_in_the_paper(TWO, series, 0.4)[0] for series in y]
    assert_allclose(Timid(TWO, 0.4).filter(y, ref.Silent()), expected, atol=1e-6)


def test_the_example_in_compare():
    result = pkf.compare(SCALAR, STEPS, 2000, filters={"timid": Timid(SCALAR, 0.5)}, rng=0)
    result = pickle.loads(pickle.dumps(result))
    mse = as_in_the_paper(SCALAR, np.zeros(STEPS), 0.5)[1]
    assert_allclose(mse[[299, -1]], [2.6165, 0.6154], atol=1e-4)
    assert_allclose(result.designs["timid"].mse, mse, rtol=1e-6)
    assert (np.abs(result.measured["timid"] - mse) < 5 * result.standard_error["timid"]).all()
    assert result.path_distance["timid"].max() < 1e-6


class Late(Timid):
    """It sets its attributes after the model, and one of them is private."""

    def __init__(self, model, percent):
        Filter.__init__(self, model)
        self._percent = percent

    @property
    def share(self):
        return self._percent / 100


def test_any_attribute_is_stored_and_none_can_be_changed():
    f, y = pickle.loads(pickle.dumps(Late(SCALAR, 40))), np.ones(9)
    assert_allclose(f.filter(y, ref.Silent()), as_in_the_paper(SCALAR, y, 0.4)[0], atol=1e-9)
    with pytest.raises(AttributeError, match="immutable"):
        f._percent = 50


def test_no_gains_are_kept_for_a_rule_that_reads_a_variable():
    f, y = with_rule(lambda k, Y, F: share * polar(F.mT, Y), SCALAR), np.ones(9)
    for share in 0.2, 0.7:
        assert_allclose(f.filter(y, ref.Silent()), as_in_the_paper(SCALAR, y, share)[0], atol=1e-9)


class DeafPlan(PKFPlan):
    def gains(self, k, known, g, carry):
        own = super().gains(k, known, g, carry)
        return own._replace(O=own.O * 0) if k >= 300 else own


def test_a_subclass_of_our_plan_does_not_inherit_its_promise():
    f = type("Deaf", (pkf.PerceptualKalmanFilter,), {"_planner": DeafPlan})(SCALAR, discount=0.5)
    y = SCALAR.simulate(STEPS, rng=0)[1]

    def choose(k, Q, M, Sig):
        return pkf.paper.pkf_gain(Q, M, np.eye(1)) * (k < 300), 0

    xhat = pkf.paper.run(SCALAR, y, choose=choose, rng=ref.Silent()).xhat
    assert_allclose(f.filter(y, ref.Silent()), xhat, atol=1e-9)
    assert_allclose(ref.feed(f.stream(rng=ref.Silent()), y), xhat, atol=1e-9)


class ClippedPlan(Plan):
    vectors = 2

    def gains(self, k, known, g, carry):
        return ()

    def move(self, g, own, state, e, z, drive):
        return (np.clip(g.A @ state[0] + drive + g.L @ e, -1, 1),)


def test_a_move_is_not_taken_to_be_linear():
    f = type("Clipped", (Filter,), {"_planner": ClippedPlan, "_design": Design})(SCALAR)
    y = SCALAR.simulate(STEPS, rng=0)[1]
    for found in f.filter(y), ref.feed(f.stream(), y):
        assert_allclose(found, pkf.paper.run(SCALAR, y).xstar.clip(-1, 1), atol=1e-9)


def only_the_update(k, Y, F):
    return join(0 * Y[..., :2], 0.8 * polar(F.mT, Y[..., 2:]))


@pytest.mark.parametrize("Q", [1, [0, 1]])
@pytest.mark.parametrize("rule", [only_the_update, lambda k, Y, F: np.full((2, 4), 0.3)])
def test_any_contraction_is_realistic_and_has_the_designs_coefficients(rule, Q):
    model, observed = ref.stable_model(C=TWO.C, R=TWO.R, Q=Q), np.arange(16).reshape(8, 2) % 5 < 3
    f = with_rule(rule, model)
    design, (_, cov, mse) = f.design(8, observed), ref.output_law(f, 8, observed)
    assert_allclose(cov, ref.joint(model, 8)[2], atol=1e-9)
    assert_allclose(design.mse, mse, rtol=1e-9)
    y = np.where(observed, 1.0, np.nan)
    paper = pkf.paper.run(model, y, 1, lambda k, *_: (design.Pi[k], design.Phi[k]), ref.Silent())
    assert_allclose(design.unutilized_cov, paper.Sig, atol=1e-7)
    assert_allclose(f.filter(y, ref.Silent()), paper.xhat, atol=1e-7)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda k, Y, F: 1.5 * polar(F.mT, Y), "no singular value above 1.* step 0 one is 1.5:"),
        (lambda k, Y, F: polar(F.mT, Y) * (1.001 if k == 2 else 1), ".* step 2 one is 1.001:"),
        (lambda k, Y, F: polar(F.mT, Y).T, "Y's shape"),
        (lambda k, Y, F: None, "Y's shape"),
        (lambda k, Y, F: Y * np.nan, "real and finite"),
        (lambda k, Y, F: Y * 0.1j, "real and finite"),
    ],
)
def test_what_choose_returns_is_checked(rule, message):
    f, y = with_rule(rule, TWO), np.ones((3, 2))
    for call in lambda: f.filter(y), lambda: f.design(3), lambda: ref.feed(f.stream(), y):
        with pytest.raises(ValueError, match=f"choose must return {message}"):
            call()


def test_a_contraction_in_float32_is_not_refused():
    f = with_rule(lambda k, Y, F: polar(F.mT, Y).astype(np.float32), TWO)
    assert_allclose(ref.output_law(f, 8)[1], ref.joint(TWO, 8)[2], atol=1e-9)


def lagging(mean0=None):
    return pkf.Model([[0.9, 0.1], [0, 0.7]], [1, 0], 1, 1, 1, mean0)


def with_plan(base, model, **methods):
    return type("Own", (Filter,), {"_planner": type("OwnPlan", (base,), methods)})(model)


@pytest.mark.parametrize(("mean0", "cost"), [(None, 2.977), ([20, 0], 6.410)])
def test_the_base_design_has_the_error_of_any_plan(mean0, cost):
    f = Lag(lagging(mean0))
    assert pickle.loads(pickle.dumps(f.design(60))).cost == pytest.approx(cost, abs=5e-4)
    observed = np.arange(60) % 7 < 4
    result = pkf.compare(f.model, 60, 4000, filters={0: f}, observed=observed, rng=0)
    assert (np.abs(result.measured[0] - result.designs[0].mse) < 5 * result.standard_error[0]).all()


@ref.may_stray
@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("P0", [1, 1e4])  # the second has a warm-up
def test_our_own_formulas_against_the_base_design(name, P0):
    model = ref.stable_model(C=TWO.C, R=[1, 2], P0=P0, mean0=[1, 2], drive=[0.5, 0])
    f = FILTERS[name](model, SimpleNamespace(steps=20, length=2))
    observed = np.arange(40).reshape(20, 2) % 7 < 4
    general = Design(f._plan(20), observed)
    assert_allclose(f.design(20, observed).error_cov, general.error_cov, atol=1e-11 * P0)


def test_the_base_design_is_refused_where_float64_ends():
    with pytest.raises(ValueError, match="last sound step is 181"):
        _ = Lag(pkf.Model(1.2, 1, 1, 1, 1)).design(200).cost


class Named(NamedTuple):
    gain: np.ndarray


@pytest.mark.parametrize(
    "wrap", [lambda X: X, lambda X: (X,), Named, np.ndarray.tolist, lambda X: Named(X.tolist())]
)
def test_gains_need_no_leading_axes(wrap):
    def move(self, g, own, *rest):
        return LagPlan.move(self, g, own[0] if isinstance(own, tuple) else own, *rest)

    f = with_plan(LagPlan, lagging(), gains=lambda *_: wrap(0.4 * np.eye(2)), move=move)
    assert pkf.path_distance(f.model, f.design(60), 58) == pytest.approx(1.479, abs=5e-4)
    y = f.model.simulate(9, 2, rng=0)[1]
    y[0, 3] = np.nan
    xstar = pkf.paper.run(f.model, y[0]).xstar
    expected = [sum(0.4 * 0.6 ** (k - j) * xstar[j] for j in range(k + 1)) for k in range(9)]
    for found in f.filter(y)[0], f.filter(y[0]), ref.feed(f.stream(), y[0]):
        assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"gains": lambda *_: 0.4}, r"gains must return matrices.*not shape \(\)"),
        ({"gains": lambda *_: (np.ones(2),)}, r"gains must return matrices.*not shape \(2,\)"),
        ({"gains": lambda *_: [0.5, 0.1]}, r"gains must return matrices.*not shape \(2,\)"),
        ({"move": lambda self, g, own, state, e, *_: [e]}, r"move must.*each of shape \((1, )?2,"),
        ({"move": lambda *_: None}, "move must return a list of 1"),
        ({"gains": lambda *_: np.ones((3, 2, 2))}, "gains must return matrices"),
        ({"move": lambda self, g, own, state, *_: state[1]}, "move must return a list of 1"),
        ({"move": lambda self, g, own, state, *_: state}, "move must return a list of 1"),
    ],
)
def test_what_a_plan_returns_is_checked(methods, message):
    f, y = with_plan(LagPlan, lagging(), **methods), np.ones(3)
    for call in lambda: f.filter(y), lambda: f.design(3).mse, lambda: ref.feed(f.stream(), y):
        with pytest.raises(ValueError, match=message):
            call()


def spoil(*things):
    for thing in things:
        if isinstance(thing, np.ndarray):
            thing *= 2
        elif isinstance(thing, (tuple, list)):
            spoil(*thing)


@pytest.mark.parametrize(
    ("kind", "method"),
    [(Timid, "choose"), (Lag, "prepare"), (Lag, "gains"), (Lag, "move"), (Timid, "carry")],
)
def test_a_plan_can_spoil_nothing(kind, method):
    def spoiling(self, *arguments):
        found = copy.deepcopy(getattr(kind._planner, method)(self, *arguments))
        spoil(arguments)
        return found

    def results(kind):
        model = ref.stable_model(mean0=[1, 2], drive=[0.5, 0])
        f, y = kind(model, 0.5) if issubclass(kind, Timid) else kind(model), np.arange(5.0)
        found = ref.feed(f.stream(rng=0), y), f.filter(y, rng=0), f.design(5).mse
        return np.concatenate([*found, model.simulate(5, rng=0)[0]], axis=None)

    plan = type("SpoilingPlan", (kind._planner,), {method: spoiling})
    assert_allclose(results(type("Spoiling", (kind,), {"_planner": plan})), results(kind))


class SlowPlan(PKFPlan):
    def move(self, g, own, state, e, z, drive):
        return super().move(g, own, state, 0.6 * e, z, drive)


def test_compare_warns_of_an_inherited_error_that_is_wrong():
    kind = type("Slow", (pkf.PerceptualKalmanFilter,), {"_planner": SlowPlan})
    with pytest.warns(RuntimeWarning, match=r"filters\['slow'\] does not have the error") as said:
        pkf.compare(lagging(), 60, filters={"slow": kind(lagging())}, rng=0)
    assert said[0].filename == __file__
    mended = type("Mended", (kind,), {"_design": pkf.Design})  # as the warning says
    pkf.compare(lagging(), 60, filters={"slow": mended(lagging())}, rng=0)
    design = mended(lagging(), "terminal").design(60)
    assert design.cost == design.mse[-1]


@pytest.mark.parametrize("trials", [2, 3, 30])
@pytest.mark.parametrize(
    "model",
    [SCALAR, pkf.Model(1, 1, 0, 1, 1), pkf.Model(0.9, 1, 1, 0, 1), pkf.Model(1, 1, 0, 1, 0)],
)
def test_compare_does_not_take_chance_for_a_wrong_design(model, trials, recwarn):
    filters = {0: pkf.KalmanFilter(model), 1: pkf.PerceptualKalmanFilter(model), 2: Lag(model)}
    for seed in range(4):
        pkf.compare(model, 30, trials, filters=filters, rng=seed)
    assert not recwarn


def test_compare_does_not_advise_the_design_that_a_class_has():
    f = with_plan(ClippedPlan, SCALAR)
    with pytest.warns(RuntimeWarning, match="`move` must be linear") as said:
        pkf.compare(SCALAR, 20, filters={"clipped": f}, rng=0)
    assert "_design" not in str(said[0].message)


@pytest.mark.parametrize("trials", [3, 40])
@pytest.mark.parametrize(
    ("kind", "base"), [(pkf.PerceptualKalmanFilter, PKFPlan), (pkf.TrackingFilter, TrackingPlan)]
)
def test_an_empty_subclass_that_settles_is_our_filter(kind, base, trials):
    own = type("Own", (kind,), {"_planner": type("OwnPlan", (base,), {}, settles=True)})
    y = TWO.simulate(12, trials, rng=0)[1]
    y[np.random.default_rng(0).random(y.shape) < 0.3] = np.nan
    assert_allclose(own(TWO, leash=3).filter(y, rng=0), kind(TWO, leash=3).filter(y, rng=0))


class TapsPlan(Plan):
    """A moving average of Kalman's estimate. It has `weights`, calls itself, and stacks."""

    vectors, weights = 4, (0.5, 0.3, 0.2)

    def gains(self, k, known, g, carry, tap=None):
        if tap is not None:
            return self.weights[tap]
        return tuple(self.gains(k, known, g, carry, tap=i) * np.eye(self.model.n) for i in range(3))

    def move(self, g, taps, state, e, z, drive):
        xstar, _, last, older = state
        now = g.A @ xstar + drive + g.L @ e
        return np.stack([taps[0] @ now + taps[1] @ last + taps[2] @ older, now, last])


class FadingPlan(FixedPlan):
    """A Kalman filter with a fading memory, and so with a covariance of its own."""

    factors = 2

    def gains(self, k, known, g, carry):
        heard = (np.linalg.diagonal(g.S_root) > 0)[..., None]
        C, R = g.C * heard, g.R_root @ g.R_root.mT
        V = 1.2 * g.A @ carry[1] @ g.A.mT + g.F @ g.F.mT
        K = V @ C.mT @ np.linalg.pinv(C @ V @ C.mT + R)
        return K, V - K @ C @ V

    def carry(self, g, gains):
        return g.P_root, gains[1]

    def move(self, g, gains, *rest):
        return super().move(g, gains[0], *rest)


class Taps(Filter):
    _planner = TapsPlan


class Fading(Filter):
    _planner = FadingPlan


MEANS = ref.stable_model(C=TWO.C, R=[[1, 0.3], [0.3, 2]], mean0=[3, 1], drive=[1, 0], bias=[1, -2])
GAIN = np.array([[0.3, 0.1], [0, 0.2]])


def by_taps(y):
    return lfilter(TapsPlan.weights, 1, ref.condition(MEANS, y)[0], axis=0)


def by_a_loop(y, gain=None, R_each=None):
    """The fixed `gain`, or without one, the fading memory."""
    x, V, found = MEANS.mean0, MEANS.P0, []
    R_each = [MEANS.R] * len(y) if R_each is None else R_each
    for y_k, heard, R_k in zip(y, ~np.isnan(y), R_each, strict=True):
        C, R = MEANS.C[heard], R_k[heard][:, heard]
        K = V @ C.T @ np.linalg.inv(C @ V @ C.T + R) if gain is None else gain[:, heard]
        found.append(x + K @ ((y_k - MEANS.bias)[heard] - C @ x))
        x, V = (
            MEANS.A @ found[-1] + MEANS.drive,
            1.2 * MEANS.A @ (V - K @ C @ V) @ MEANS.A.T + MEANS.Q,
        )
    return found


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (Fixed(MEANS, GAIN), lambda y: by_a_loop(y, GAIN)),
        (Taps(MEANS), by_taps),
        (Fading(MEANS), by_a_loop),
    ],
    ids=["fixed", "taps", "fading"],
)
def test_a_filter_that_keeps_the_contract_is_right_on_every_route(f, expected):
    y = MEANS.simulate(10, 3, rng=0)[1]
    y[np.random.default_rng(0).random(y.shape) < 0.3] = np.nan
    assert_allclose(f.filter(y), [expected(series) for series in y], atol=1e-10)
    stream = f.stream()
    for y_k, xhat in zip(y[0], expected(y[0]), strict=True):
        assert_allclose(stream.step(y_k), xhat, atol=1e-10)
        stream.forecast(2)
        stream = pickle.loads(pickle.dumps(stream))
    observed = ~np.isnan(y[0])
    assert f.design(10, observed).cost == pytest.approx(ref.output_law(f, 10, observed)[2].mean())


@pytest.mark.also_plain
def test_a_plan_gets_a_live_steps_own_r():
    R = np.linspace(0.1, 9, 10)[:, None, None] * MEANS.R
    varying = pkf.Model(
        MEANS.A, MEANS.C, MEANS.Q, R, MEANS.P0, MEANS.mean0, MEANS.drive, MEANS.bias
    )
    y = varying.simulate(10, rng=0)[1]
    y[3] = y[5:7, 1] = np.nan
    stream, expected = Fading(MEANS).stream(), by_a_loop(y, R_each=R)
    assert_allclose([stream.step(y_k, R=R_k) for y_k, R_k in zip(y, R, strict=True)], expected)
    assert_allclose(Fading(varying).filter(y), expected)


def test_the_cost_of_the_alpha_beta_filter():
    f = Fixed(pkf.constant_velocity(1, 0.1, 4, [4, 1], dt=1), [[0.5], [0.1]])
    assert f.design(60, np.arange(60) // 5 != 4).cost == pytest.approx(3.01627, abs=5e-6)


@pytest.mark.parametrize("kind", [Taps, pkf.TrackingFilter, pkf.OptimalPerceptualFilter])
@pytest.mark.parametrize("name", ["_weight", "_solved", "_last_plan"])
def test_no_plain_name_is_taken_by_our_caches(kind, name):
    f, expected = kind(SCALAR), kind(SCALAR).filter(np.ones(9), rng=0)
    vars(f)[name] = "mine"
    assert_allclose(f.filter(np.ones(9), rng=0), expected)
    assert getattr(pickle.loads(pickle.dumps(f)), name) == "mine"
