"""The steady optimal filter where it is tuned by trial: under losses, and if A does not decay.

Tuning takes seconds, so each test holds one tuned filter to several independent answers.
"""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose
from scipy import linalg

import pkf
from pkf._filters.optimal import tuning
from pkf._filters.optimal.steady import SteadyProgram
from pkf._replaceable import without

Model, PKF, Optimal = pkf.Model, pkf.PerceptualKalmanFilter, pkf.OptimalPerceptualFilter
README = Model([[0.98, 0.1], [-0.1, 0.98]], [1, 0], 0.1, 1, 1)
WALK, PRECISE = Model(1, 1, 1, 1, 1), Model(0.95, 1, 1, 0.01, 10)
ROTATION = replace(README, A=linalg.expm([[0, 0.1], [-0.1, 0]]))
SEASONS = Model(
    linalg.block_diag(1, linalg.companion([1] * 4)), [1, 1, 0, 0], [0.1, 0.05, 0, 0], 1, 1
)
LEVEL = Model(np.diag([1, 0.7]), [1, 1], [0.01, 1], 0.5, 1)
FOURTH = [True, False, False, False]


def arrivals(loss, steps, seed):
    return np.random.default_rng(seed).random(steps) > loss


def assert_realistic(f, observed):
    _, cov, mse = ref.output_law(f, len(observed), observed)
    assert_allclose(cov, ref.joint(f.model, len(observed))[2], atol=1e-8)
    assert_allclose(f.design(len(observed), observed).mse, mse, atol=1e-8)


@pytest.fixture
def few_reserves(monkeypatch):
    """For tests of what holds whichever reserve wins."""
    monkeypatch.setattr(tuning, "CAPS", [1.0001])
    monkeypatch.setattr(tuning, "FRACTIONS", [0.85])


@pytest.mark.parametrize(
    ("model", "loss", "figure"),  # from a search of 12 reserves, written apart from the package
    [
        (Model(0.92, 1, 0.17, 0.001, 1), 0.3, 0.250),
        (README, 0.1, 2.38),
        (README, 0.3, 2.65),
        (pkf.harmonic_oscillator(), 0.3, 399),
        (WALK, 0.1, 4.58),
        (ROTATION, 0.1, 5.57),
    ],
)
def test_reference_figures_on_other_losses_than_those_tuned_for(model, loss, figure):
    f = Optimal(model, "steady", arrivals(loss, 500, 1))
    design = f.design(2000, arrivals(loss, 2000, 7))
    assert design.mse[1000:].mean() < 1.05 * figure
    assert_realistic(f, arrivals(0.5, (12, 1), 0))


def test_a_reserve_is_chosen_that_lets_no_miss_pile_up():
    """A looser cap is as good over 1,000 steps, and has twice this error by step 5,000."""
    f = Optimal(SEASONS, "steady", arrivals(0.1, 500, 1))
    mse = f.design(5000, arrivals(0.1, 5000, 7)).mse
    assert max(mse[1000:2000].mean(), mse[4000:].mean()) < 1.05 * 9.60


@pytest.mark.parametrize("model", [PRECISE, README])
def test_it_is_near_the_program_that_knows_the_losses(model):
    design = Optimal(model, "steady", FOURTH).design(402)
    assert design.observed[:, 0].tolist() == (FOURTH * 101)[:402]
    least = Optimal(model, schedule=design.observed).design(402).mse[160:240].mean()
    assert design.lower_bound < least < design.mse[-100:].mean() < 1.05 * least
    assert design.lower_bound > 1.2 * Optimal(model, "steady").design(1).lower_bound


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Model(README.A, np.eye(2), [0, 0.1], [0.01, 4], 1), {}),
        (
            Model(LEVEL.A, np.eye(2), LEVEL.Q, [0.01, 0.1], 1),
            {"state_weights": [9, 0], "realism": 0.7},
        ),
    ],
)
def test_sensors_at_two_rates(model, options, monkeypatch):
    schedule = np.c_[FOURTH, [True] * 4]
    f, plain = Optimal(model, "steady", schedule, **options), Optimal(model, "steady", **options)
    W = np.diag(options.get("state_weights", [1, 1]))
    design = f.design(400)
    ours, theirs = (
        np.sum(W * d.error_cov[200:].mean(axis=0))
        for d in (design, plain.design(400, design.observed))
    )
    assert design.lower_bound < ours < 0.9 * theirs

    observed, (x, y) = arrivals(0.4, (60, 2), 0), model.simulate(60, 3000, rng=0)
    y[:, ~observed] = np.nan
    squared = np.sum((x - f.filter(y, rng=0)) ** 2, axis=2)
    miss = squared.mean(axis=0) - f.design(60, observed).mse
    assert (np.abs(miss) < 4.5 * squared.std(axis=0) / 3000**0.5).all()
    if not options:
        assert_realistic(f, observed[:12])

    monkeypatch.delattr("pkf._filters.optimal.solver.solve")
    stream = f.stream(rng=0)
    first, rest = ref.feed(stream, y[0, :25]), pickle.loads(pickle.dumps(stream))
    assert_allclose(np.r_[first, ref.feed(rest, y[0, 25:])], f.filter(y[0], rng=0), atol=1e-8)
    assert pickle.loads(pickle.dumps(design)).lower_bound == design.lower_bound


def test_trials_with_their_own_losses_keep_their_own_reserves(few_reserves):
    f, y = Optimal(README, "steady", FOURTH), README.simulate(30, 3, rng=0)[1]
    y[~arrivals(0.5, y.shape, 0)] = np.nan
    expected = [f.filter(series, ref.Silent()) for series in y]
    assert_allclose(f.filter(y, ref.Silent()), expected, atol=1e-9)


def test_the_reserve_is_chosen_for_the_states_that_count():
    """Only the second sensor loses readings, and a reserve for it would cost the first state."""
    model = Model(np.diag([0.9, 0.92]), np.eye(2), [1, 1700], [0.01, 10], 10)
    f = Optimal(
        model, "steady", np.c_[[True] * 100, arrivals(0.3, 100, 1)], state_weights=[1, 1e-8]
    )
    alone = Optimal(Model(0.9, 1, 1, 0.01, 10), "steady").design(400)
    assert f.design(400).error_cov[-1, 0, 0] == pytest.approx(alone.mse[-1], rel=0.01)


def test_a_schedule_that_loses_nothing_is_none(monkeypatch):
    monkeypatch.delattr("pkf._filters.optimal.search.tuned")
    y = README.simulate(20, rng=0)[1]
    expected = Optimal(README, "steady").filter(y, rng=0)
    assert (Optimal(README, "steady", [True] * 3).filter(y, rng=0) == expected).all()


@pytest.mark.parametrize("model", [README, Model(README.A, np.eye(2), 0.1, 1, 1)])
def test_the_filter_for_every_reading_is_a_candidate(model, monkeypatch):
    monkeypatch.setattr(tuning, "FRACTIONS", [0.01])
    design = Optimal(model, "steady", np.arange(50) > 0).design(100)
    assert_allclose(design.mse, Optimal(model, "steady").design(100, design.observed).mse)


def test_the_pkfs_step_is_a_candidate(monkeypatch):
    solve = SteadyProgram.solve

    def wasteful(*arguments):
        solution, cost = solve(*arguments)
        return solution._replace(O=solution.O / 2), cost

    monkeypatch.setattr(SteadyProgram, "solve", wasteful)
    assert_allclose(Optimal(WALK, "steady").design(99).mse, PKF(WALK).design(99).mse)


def test_a_schedule_in_which_nothing_arrives(few_reserves):
    f = Optimal(README, "steady", [False])
    ignorant = 2 * np.trace(linalg.solve_discrete_lyapunov(README.A, README.Q))
    design = f.design(800)
    assert_allclose([design.mse[-1], design.lower_bound], ignorant, rtol=1e-6)
    assert f.design(800, np.ones(800)).mse[-1] == pytest.approx(2.20612, abs=1e-5)


def test_a_long_schedule_is_sampled_from_end_to_end(few_reserves, monkeypatch):
    lengths, trial = [], tuning.trial
    monkeypatch.setattr(tuning, "trial", lambda *x: lengths.append(len(x[2])) or trial(*x))
    f = Optimal(PRECISE, "steady", np.r_[np.ones(500_000), FOURTH * 125_000])
    design = f.design(400, FOURTH * 100)
    assert design.mse[200:].mean() < 0.4 * PKF(PRECISE).design(400, design.observed).cost
    assert design.lower_bound == Optimal(PRECISE, "steady").design(1).lower_bound
    assert max(lengths) < 2000


def test_the_bound_is_true_where_kalman_is_too_slow_to_settle():
    """Its mean update is then too small, and the program's bound too high."""
    a, Q, R = 0.9999, 1e-8, 1
    model, every = Model(a, 1, Q, R, 1), 40
    solution, _ = SteadyProgram(model, None, np.arange(every)[:, None] == 0).solve(lambda _: 0)
    V = linalg.solve_discrete_are(a**every, 1, Q * (1 - a ** (2 * every)) / (1 - a**2), R).item()
    M = V**2 / (V + R) / every
    assert solution.lower_bound <= 2 * (Q - np.sqrt(Q * M)) / (1 - a**2)


@pytest.mark.parametrize(
    ("model", "figure"),
    [
        (pkf.harmonic_oscillator(), 296),
        (ROTATION, 4.11),
        (SEASONS, 7.93),
        (LEVEL, 1.675),
        (WALK, 0.7065),
    ],
)
def test_signals_that_do_not_decay(model, figure):
    f = Optimal(model, "steady")
    design = f.design(3000)
    assert design.mse[-1] < 1.005 * figure
    assert design.lower_bound == pytest.approx(pkf.KalmanFilter(model).design(6000).mse[-1])
    assert_realistic(f, arrivals(0.3, (12, 1), 0))
    y = model.simulate(30, rng=0)[1]
    stream = pickle.loads(pickle.dumps(Optimal(model).stream(rng=0)))
    assert_allclose(ref.feed(stream, y), f.filter(y, rng=0), atol=1e-8)


@pytest.mark.parametrize("distance", [1e-5, 1e-7, 2e-8, 1e-10, 1e-13])
def test_there_is_no_cliff_inside_the_circle(distance):
    walk, level = Model(1 - distance, 1, 2, 1, 1), replace(LEVEL, A=np.diag([1 - distance, 0.7]))
    for model, on_the_circle in (walk, 0.824), (level, 1.674):
        design = Optimal(model, "steady").design(300)
        assert design.lower_bound < design.mse[-1] == pytest.approx(on_the_circle, rel=0.01)


@pytest.mark.parametrize("A", [1.001 * ROTATION.A, linalg.companion(np.poly([1] * 5))])
def test_the_largest_root_and_one_that_rounding_scatters(A, monkeypatch):
    if len(A) > 2:  # where it is scattered to depends on the processor
        monkeypatch.setattr("pkf._filters.optimal.limits.MAX_RADIUS", 1.01)
    model = Model(A, np.eye(len(A))[0], 1, 1, 1)
    assert Optimal(model, "steady").design(20).cost < 2 * PKF(model).design(20).cost


def test_a_constant_velocity_strays_and_warns():
    model = pkf.constant_velocity(1, 0.05, 9, [25, 1], dt=1)
    stream = Optimal(model, "steady").stream(rng=0)
    with pytest.warns(RuntimeWarning, match="strayed.*TrackingFilter"):
        ref.feed(stream, model.simulate(1000, rng=0)[1])


@pytest.mark.parametrize("radius", [0.9, 0.999])
def test_gains_that_only_jitter_are_frozen_at_no_cost(radius, monkeypatch):
    rng = np.random.default_rng(0)
    A, C = rng.normal(size=(7, 7)), rng.normal(size=(2, 7))
    model = Model(radius * A / np.abs(linalg.eigvals(A)).max(), C, 1, 1, 1)
    f, y = Optimal(model, "steady"), model.simulate(1500, rng=0)[1]
    stream = f.stream(rng=0)
    with without():
        mse, path = f.design(1500).mse, f.filter(y, rng=0)
    assert_allclose(f.design(1500).mse, mse, rtol=1e-7)  # 1e-11 at each of 1 / (1 - radius) steps
    assert_allclose(ref.feed(stream, y[:-9]), path[:-9], atol=1e-6)
    monkeypatch.delattr(type(stream._plan), "choose")
    assert_allclose(ref.feed(stream, y[-9:]), path[-9:], atol=1e-6)


def test_gains_that_still_creep_are_not_frozen():
    f = Optimal(replace(README, A=0.995 * ROTATION.A, Q=1e-4), "steady")
    y = f.model.simulate(1000, rng=0)[1]
    with without():
        expected = f.filter(y, rng=0)
    assert_allclose(ref.feed(f.stream(rng=0), y), expected, atol=1e-7)


def test_where_a_schedule_begins_and_how_often_it_repeats_do_not_matter(monkeypatch):
    monkeypatch.setattr(tuning, "FRACTIONS", [1, 0.55])
    model, observed = Model(0.999, 1, 1, 1, 500), [1, 0, 0] * 300
    schedules = [1, 0, 0], [0, 1, 0], [0, 0, 1] * 700
    costs = [Optimal(model, "steady", x).design(900, observed).cost for x in schedules]
    assert costs == pytest.approx([costs[0]] * 3)
    assert costs[0] < 4  # the reserve that a blind first output calls for has 10.7


@pytest.mark.parametrize("start", [1020, 5930])
def test_one_outage_in_a_long_log_is_seen(start, monkeypatch):
    monkeypatch.setattr(tuning, "CAPS", [1.2])
    log = np.arange(6000) >= 100
    f = Optimal(WALK, "steady", np.roll(log, start))
    assert f.design(6000, np.roll(log, 1020)).cost < 75  # the PKF has 150


def test_a_rare_outage_is_not_worth_a_reserve_on_a_quick_signal(monkeypatch):
    monkeypatch.setattr(tuning, "CAPS", [1.2])
    model, log = Model(0.9, 1, 1, 0.01, 5), np.arange(6000) % 600 >= 5
    log[1000:1100] = False
    assert (
        Optimal(model, "steady", log).design(6000).cost < 1.001 * PKF(model).design(6000, log).cost
    )
