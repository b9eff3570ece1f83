"""Time pkf beside its peers: benchmarks/run.sh [sections]

The sections are ordinary, peers, again, live, scaling, shortcuts, solver, steady and demo. Except
in `again`, every timed call of pkf builds its model and its filter anew, so the design and the
random numbers are included and nothing is cached. Times are the median of several runs; memory is
the peak that tracemalloc sees in one more run.
"""

import math
import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from contextlib import nullcontext
from functools import partial
from importlib.metadata import version
from pathlib import Path

import filterpy.kalman
import numpy as np
import simdkalman
import textbook
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as StatsmodelsFilter

import pkf
from pkf._replaceable import SHORTCUTS, without

ROOT = Path(__file__).resolve().parents[1]
PKF, KALMAN = pkf.PerceptualKalmanFilter, pkf.KalmanFilter
LEASHED = partial(PKF, leash=10)
ROUNDS = 9


def matrices(n=2, m=1):
    """A, C, Q, R, P0 of a stable model, with spectral radius 0.95."""
    rng = np.random.default_rng(0)
    if n == 2:
        A, C = np.array([[1, 0.1], [-0.1, 1]]), np.array([[1, -0.5]])
    else:
        A, C = rng.normal(size=(n, n)), rng.normal(size=(m, n)) / np.sqrt(n)
    return 0.95 * A / np.abs(np.linalg.eigvals(A)).max(), C, np.eye(n), np.eye(m), np.eye(n)


def readings(model, steps, trials=None, loss=0.0):
    y = pkf.Model(*model).simulate(steps, trials, rng=0)[1]
    y[np.random.default_rng(0).random(y.shape[:-1]) < loss] = np.nan
    return y


def batch(kind, model, y):
    return kind(pkf.Model(*model)).filter(y, rng=0)


def stream(kind, model, y):
    step = kind(pkf.Model(*model)).stream(rng=0).step
    return [step(y_k) for y_k in y]


def with_simdkalman(model, y):
    A, C, Q, R, P0 = model
    result = simdkalman.KalmanFilter(A, Q, C, R).compute(
        y,
        0,
        np.zeros(len(A)),
        P0,
        smoothed=False,
        filtered=True,
        covariances=False,
        observations=False,
    )
    return result.filtered.states.mean


def in_statsmodels(model, y):
    """It keeps time last, and its transitions lead out of a step."""
    A, C, Q, R, P0 = model
    A, Q = (np.roll(X, -1, axis=0) if X.ndim == 3 else X for X in (A, Q))
    kf = StatsmodelsFilter(y.shape[1], len(P0))
    kf.bind(y.copy())
    for name, X in {"transition": A, "design": C, "state_cov": Q, "obs_cov": R}.items():
        kf[name] = np.moveaxis(X, 0, -1) if X.ndim == 3 else X
    kf["selection"] = np.eye(len(P0))
    kf.initialize_known(np.zeros(len(P0)), P0)
    return kf


def with_statsmodels(model, y):
    return in_statsmodels(model, y).filter().filtered_state.T


def with_filterpy(model, y):
    kf = filterpy.kalman.KalmanFilter(len(model[0]), len(model[1]))
    kf.F, kf.H, kf.Q, kf.R, kf.P = model
    estimates = []
    for y_k, lost in zip(y, np.isnan(y[:, 0]), strict=True):
        kf.update(None if lost else y_k)
        estimates.append(kf.x)
        kf.predict()
    return np.array(estimates)[..., 0]


def with_filterpy_in_general(model, y):
    """For matrices that vary, and single sensors that are lost. Those get a row of zeros."""
    A, C, Q, R = (np.broadcast_to(X, (len(y), *X.shape[-2:])) for X in model[:4])
    seen = ~np.isnan(y)
    C, y, some = C * seen[..., None], np.nan_to_num(y), seen.any(axis=1)
    kf, estimates = filterpy.kalman.KalmanFilter(*C.shape[:0:-1]), []
    kf.P = np.array(model[4])
    for k in range(len(y)):
        if k:
            kf.predict(F=A[k], Q=Q[k])
        if some[k]:
            kf.update(y[k, :, None], R[k], C[k])
        estimates.append(kf.x)
    return np.array(estimates)[..., 0]


def timed(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def race(calls, budget=2.5):
    """Seconds and peak megabytes for each call. They take turns, as a machine's pace drifts."""
    times = [[] for _ in calls]
    for turn in range(1, ROUNDS + 1):
        for call, own in zip(calls, times, strict=True):
            share = budget * turn / ROUNDS
            if not own or own[-1] < 1:
                call()  # untimed: after a pause, a short call waits for the system to find memory
            while sum(own) < share or len(own) < 3 * turn / ROUNDS:
                own.append(timed(call))
            time.sleep(0.15)  # lets its BLAS threads go idle
    return list(zip(map(np.median, times), map(peak_megabytes, calls), strict=True))


def in_turn(peer, calls):
    """For short calls: the peer's seconds, and each call's speed-up over it, turn by turn."""
    times = np.array([[(timed(peer), timed(call)) for call in calls] for _ in range(ROUNDS)])
    return np.median(times[..., 0]), np.median(times[..., 0] / times[..., 1], axis=0)


def measure(call, budget=2.0):
    """The same for one call."""
    time.sleep(0.15)
    times = []
    while len(times) < 3 or sum(times) < budget:
        times.append(timed(call))
    return np.median(times), peak_megabytes(call)


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def table(*header):
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    return lambda *cells: print(f"| {' | '.join(cells)} |", flush=True)


def cell(seconds, megabytes):
    return f"{seconds * 1e3:,.0f} ms, {megabytes:,.0f} MB"


def ordinary():
    """One series of a textbook model."""
    warnings.filterwarnings("ignore", "the output has strayed")  # as the PKF does on a track
    for steps in 500, 5000:
        row, found = table(f"{steps:,} steps of", "filterpy", "Kalman", "PKF", "tracking"), []
        for name, model, y in textbook.works(steps):
            peer = partial(with_filterpy_in_general, model, y)
            np.testing.assert_allclose(batch(KALMAN, model, y), peer(), rtol=1e-6, atol=1e-2)
            tracking = partial(pkf.TrackingFilter, leash=None if model[3].any() else 3)
            calls = [partial(batch, kind, model, y) for kind in (KALMAN, PKF, tracking)]
            theirs, ratios = in_turn(peer, calls)
            found.append(ratios)
            row(name, f"{theirs * 1e3:.0f} ms", *(f"{ratio:.1f}x" for ratio in ratios))
        row("the geometric mean", "", *(f"{x:.1f}x" for x in np.exp(np.log(found).mean(axis=0))))

    def ours(model, y):
        return KALMAN(pkf.Model(*model)).log_likelihood(y)

    row = table("the likelihood of 500 steps of", "statsmodels", "ours")
    for name, model, y in textbook.works(500):
        peer = partial(lambda *work: in_statsmodels(*work).loglike(), model, y)
        np.testing.assert_allclose(ours(model, y), peer(), rtol=1e-5)
        theirs, (ratio,) = in_turn(peer, [partial(ours, model, y)])
        row(name, f"{theirs * 1e3:.1f} ms", f"{theirs / ratio * 1e3:.1f} ms")


def peers():
    small, large = matrices(), matrices(128, 64)
    both = [with_statsmodels, with_filterpy]
    works = [
        ("1,024 series of 256 steps", batch, small, (256, 1024), [with_simdkalman]),
        ("one series of 100,000 steps", batch, small, (100_000,), [with_statsmodels]),
        ("the same, 10% lost", batch, small, (100_000, None, 0.1), both),
        ("a stream of 10,000 steps", stream, small, (10_000,), [with_filterpy]),
        ("the same, 10% lost", stream, small, (10_000, None, 0.1), [with_filterpy]),
        ("128 states, 64 sensors, 256 steps", batch, large, (256,), both),
        ("1,024 series, each 10% lost", batch, small, (256, 1024, 0.1), [with_simdkalman]),
    ]
    columns = "PKF", "speed-up", "with a leash", "our Kalman", "speed-up"
    row = table("work", "peer", "its cost", *columns)
    for name, ours, model, size, others in works:
        y = readings(model, *size)
        for peer in others:
            np.testing.assert_allclose(ours(KALMAN, model, y), peer(model, y), atol=1e-7)
        calls = [partial(ours, kind, model, y) for kind in (PKF, LEASHED, KALMAN)]
        plain, leashed, kalman, *costs = race(calls + [partial(peer, model, y) for peer in others])
        for peer, theirs in zip(others, costs, strict=True):
            cells = [
                cell(*plain),
                f"{theirs[0] / plain[0]:.2f}x",
                f"{leashed[0] / plain[0] - 1:+.0%}",
            ]
            cells += [cell(*kalman), f"{theirs[0] / kalman[0]:.2f}x"]
            row(name, peer.__name__.removeprefix("with_"), cell(*theirs), *cells)


def again():
    """A further call of one filter, with the same length and losses."""
    model = pkf.harmonic_oscillator()
    five = model.A, model.C, model.Q, model.R, model.P0
    kinds = KALMAN, pkf.FramewiseFilter, PKF, pkf.OptimalPerceptualFilter, pkf.TrackingFilter
    y = readings(five, 256)
    calls = [partial(kind(model).filter, y, rng=0) for kind in kinds]
    (theirs, _), *ours = race([partial(with_filterpy, five, y), *calls], 1)
    row = table("a further call, oscillator, 256 steps", "its time", "filterpy", "speed-up")
    for kind, (seconds, _) in zip(kinds, ours, strict=True):
        cells = f"{seconds * 1e3:.2f} ms", f"{theirs * 1e3:.1f} ms", f"{theirs / seconds:.1f}x"
        row(kind.__name__, *cells)


def take_turns(starts, y, dts, turn=100):
    """Microseconds for each step of each stream. They take turns, as a machine's pace drifts."""
    times = [[] for _ in starts]
    for _ in range(ROUNDS):
        streams = [start() for start in starts]
        for k in range(0, len(y), turn):
            for step, own in zip(streams, times, strict=True):
                marks = [time.perf_counter()]
                for y_k, dt in zip(y[k : k + turn], dts[k : k + turn], strict=True):
                    step(y_k, dt=dt)
                    marks.append(time.perf_counter())
                own.extend(np.diff(marks))
    return 1e6 * np.array(times)


def pkf_step(kind, model):
    return kind(model).stream(rng=0).step


def filterpy_step(model, terms):
    """A step of filterpy. It is handed each new F and Q ready-made, from `terms`."""
    kf = filterpy.kalman.KalmanFilter(model.n, model.m)
    kf.F, kf.H, kf.Q, kf.R = model.A, model.C, model.Q, model.R

    def step(y_k, dt):
        kf.predict(None, None, *terms.get(dt, ()))
        kf.update(None if math.isnan(y_k[0]) else y_k)

    return step


def live():
    rng, steps = np.random.default_rng(0), 10_000
    uneven, whole = rng.uniform(0.5, 2, steps).tolist(), (1.0 * rng.integers(1, 9, steps)).tolist()

    def damped(dims):  # springs, read by their positions
        F, C = np.kron([[0, 1], [-1, -0.3]], np.eye(dims)), np.eye(dims, 2 * dims)
        return partial(pkf.Model.from_continuous, F, np.repeat([0, 1], dims), C, 1, 1)

    A, C, Q, R, P0 = matrices(4, 2)
    precise = A, C, Q, 1e-8 * R, P0
    works = [
        ("10% lost", partial(pkf.Model, *matrices()), None),
        ("10% lost, 4 states, 2 sensors", partial(pkf.Model, *matrices(4, 2)), None),
        ("the same, precise sensors", partial(pkf.Model, *precise), None),
        ("a new `dt` at each step", damped(1), uneven),
        ("the same, 4 states, 2 sensors", damped(2), uneven),
        ("`dt` of 1 to 8 whole seconds", damped(1), whole),
    ]
    columns = "PKF", "speed-up", "its 99th percentile"
    row = table("a stream with", "filterpy", *columns, "with a leash", "tracking", "speed-up")
    for name, make, dts in works:
        terms = {dt: ((model := make(dt=dt)).A, model.Q) for dt in set(dts or ())}
        model = make(dt=1) if dts else make()
        y = readings([model.A, model.C, model.Q, model.R, model.P0], steps, None, 0 if dts else 0.1)
        dts = dts or [None] * steps
        starts = [partial(filterpy_step, model, terms)]
        starts += [partial(pkf_step, kind, model) for kind in (PKF, LEASHED, pkf.TrackingFilter)]
        peer, *ours = take_turns(starts, y, dts)
        theirs, plain, leashed, tracking = map(np.mean, (peer, *ours))
        cells = [f"{theirs:.0f} µs", f"{plain:.0f} µs", f"{theirs / plain:.2f}x"]
        cells += [f"{np.percentile(ours[0], 99):.0f} µs", f"{leashed:.0f} µs"]
        row(name, *cells, f"{tracking:.0f} µs", f"{theirs / tracking:.2f}x")

    row = table("a scene's stream, 854 x 480 colour", "frames a second", "peak memory")
    frames = rng.integers(0, 256, (16, 480, 854, 3), np.uint8)
    scene = pkf.learn_scene(frames)
    small = list(scene.observe(frames, rng=0)) * 4
    for method in "kalman", "framewise", "pkf":
        restore = partial(lambda s: [s.step(p).shape for p in small], scene.stream(method, rng=0))
        seconds, megabytes = measure(restore)
        row(method, f"{len(small) / seconds:.0f}", f"{megabytes:.0f} MB")


def scaling():
    row, model = table("PKF on", "as given", "10x the steps", "10x the trials"), matrices()
    for steps, trials, loss in [
        (256, 1024, 0),
        (100_000, 1, 0),
        (100_000, 1, 0.1),
        (256, 1024, 0.1),
    ]:
        sizes = [(steps, trials), (10 * steps, trials), (steps, 10 * trials)]
        costs = [measure(partial(batch, PKF, model, readings(model, *s, loss)), 1) for s in sizes]
        row(f"{trials:,} x {steps:,} steps, {loss:.0%} lost", *(cell(*cost) for cost in costs))

    row, model = (
        table("stream of 128 states, 64 sensors, 10% lost", "frames a second"),
        matrices(128, 64),
    )
    y = readings(model, 120, None, 0.1)
    for kind in (KALMAN, pkf.FramewiseFilter, PKF):
        row(kind.__name__, f"{len(y) / measure(partial(stream, kind, model, y), 1)[0]:.0f}")


def shortcuts():
    """Each shortcut, on a whole call that it serves: from the matrices to the estimates."""
    small, four = matrices(), matrices(4, 2)

    def work(how, model, *size, kind=PKF):
        return partial(how, kind, model, readings(model, *size))

    long, lossy = work(batch, small, 100_000), work(batch, small, 20_000, 3, 0.1)
    many, live = work(batch, small, 256, 1024, 0.1), work(stream, small, 2000, None, 0.1)
    y = readings(four, 1000)
    dts = np.random.default_rng(0).uniform(0.5, 2, len(y)).tolist()

    def uneven():
        step = pkf_step(pkf.TrackingFilter, pkf.constant_velocity(2, 3, 4, 9, dt=1))
        return [step(y_k, dt=dt) for y_k, dt in zip(y, dts, strict=True)]

    receivers = small[0], [[1, 0], [1, 0]], 1, [100, 1e-4], 1e6
    one_dead = readings(receivers, 1000) * [1, np.nan]
    dead = partial(stream, pkf.TrackingFilter, receivers, one_dead)
    further = partial(PKF(pkf.Model(*small)).filter, readings(small, 256), rng=0)
    sixty = work(batch, matrices(60, 20), 256, None, 0.1, kind=KALMAN)
    thirty = work(batch, matrices(30, 10), 5000, kind=LEASHED)
    books = {name: (model, y) for name, model, y in textbook.works(5000)}

    def book(make, kind):
        return partial(batch, kind, *books[make.__doc__])

    works = [  # a shortcut's function, or a whole file
        ("all_at_once", "5,000 steps", work(batch, small, 5000)),
        ("kalman_roots", "Kalman on the 3D track, 5,000 steps", book(textbook.track, KALMAN)),
        (
            "cost_in_floats",
            "the regression with a leash, 5,000 steps",
            book(textbook.regression, LEASHED),
        ),
        ("settling_cost", "30 states with a leash, 5,000 steps", thirty),
        ("in_chunks", "3 series of 20,000 steps, each 10% lost", lossy),
        ("run_one_series", "the 8 masses, 5,000 steps", book(textbook.chain, PKF)),
        ("run_by_matrix", "100 series of 10,000 steps", work(batch, small, 10_000, 100)),
        ("solve_banded", "100,000 steps", long),
        ("tiny_covariances", "1,024 series, each 10% lost", many),
        ("large_covariances", "Kalman on 60 states, 10% lost", sixty),
        ("interleaved.py", "1,024 series, each 10% lost", many),
        ("quick_polar", "1,024 series, each 10% lost", many),
        ("cholesky.py", "a tracking stream with a new `dt` at each step", uneven),
        ("gain_cache.py", "a further call of one filter, 256 steps", further),
        ("idle_step", "a tracking stream with a dead sensor", dead),
        ("SteadyStateStepper", "a stream of 10,000 steps", work(stream, small, 10_000)),
        ("PredictUpdateStepper", "a stream, 10% lost", live),
        ("CachingStepper", "a stream, 10% lost", live),
    ]
    # These build on one another, so each is timed with those that build on it off.
    above = {
        "PredictUpdateStepper": ["SteadyStateStepper"],
        "CachingStepper": ["SteadyStateStepper", "PredictUpdateStepper"],
    }
    offered = [f for shortcuts in SHORTCUTS.values() for f in shortcuts]

    def switched_off(names, call):
        with without(*names) if names else nullcontext():
            call()

    row = table("shortcut", "work", "gain")
    for name, what, call in works:
        off = above.get(name, [])
        own = [f.__name__ for f in offered if f"{f.__module__}.py".endswith(f".{name}")] or [name]
        quick, slow = race([partial(switched_off, names, call) for names in (off, off + own)], 1)
        row(f"`{name}`", what, f"{slow[0] / quick[0]:.1f}x")


def solver():
    row = table("states", "steps", "optimal design", "relative gap to its bound")
    for n, steps in [(2, 256), (2, 2560), (2, 25_600), (4, 100), (8, 100), (12, 100), (16, 100)]:
        start = time.perf_counter()
        d = pkf.OptimalPerceptualFilter(pkf.Model(*matrices(n, n // 2))).design(steps)
        seconds = time.perf_counter() - start
        row(str(n), f"{steps:,}", f"{seconds:.1f} s", f"{1 - d.lower_bound / d.cost:.0e}")

    row = table("rate_distortion of", "steps", "D", "waterfilling", "optimal")
    models = {"diag(6, 1)": pkf.Model(np.diag([6, 1]), np.eye(2), 1, 1, 1)}
    models["oscillator"] = pkf.harmonic_oscillator()
    cases = [("diag(6, 1)", 50, 1), ("diag(6, 1)", 50, 4)]
    for name, steps, D in cases + [("oscillator", *c) for c in [(256, 1), (256, 20), (2560, 20)]]:
        call = partial(pkf.rate_distortion, models[name], steps, D)
        times = [measure(partial(call, method=m), 0)[0] for m in ("waterfilling", "optimal")]
        row(name, f"{steps:,}", str(D), *(f"{t:.2f} s" for t in times))


def steady():
    """The optimal filter in the steady state. A live step is timed after 1,000 others."""
    optimal = partial(pkf.OptimalPerceptualFilter, weights="steady")
    readme = textbook.five(pkf.Model([[0.98, 0.1], [-0.1, 0.98]], [[1, 0]], 0.1, 1, 1))
    row = table(
        "the steady optimal filter on", "filterpy", "a live step", "`filter`, 100,000 steps"
    )
    for name, five, loss in [
        ("the README's model", readme, 0),
        ("the same, 10% lost", readme, 0.1),
        ("8 states, 2 sensors", matrices(8, 2), 0),
        ("the same, 10% lost", matrices(8, 2), 0.1),
    ]:
        model, y = pkf.Model(*five), readings(five, 100_000, None, loss)
        f = optimal(model)
        starts = partial(filterpy_step, model, {}), lambda f=f: f.stream(rng=0).step
        theirs, ours = take_turns(starts, y[:2000], [None] * 2000).reshape(2, ROUNDS, -1)[
            ..., 1000:
        ]
        seconds = timed(partial(batch, optimal, five, y))
        row(name, f"{theirs.mean():.0f} µs", f"{ours.mean():.0f} µs", f"{seconds:.2f} s")

    row = table("states", "time to solve for the steady state")
    for n in 2, 8, 16, 32:
        row(str(n), f"{timed(optimal(pkf.Model(*matrices(n, n // 2))).stream):.2f} s")


def demo():
    from pkf._compare.experiment import default_filters

    def as_the_authors():
        model, at = pkf.harmonic_oscillator(), range(0, 256, 8)
        x, y = model.simulate(256, 1024, rng=0)
        results = [pkf.path_distance(model, x, at)]
        for f in default_filters(model, np.ones(256, bool), None).values():
            xhat = f.filter(y, rng=0)
            results += [f.design(256).mse, ((x - xhat) ** 2).sum(-1).mean(0)]
            results.append(pkf.path_distance(model, xhat, at))
        return results

    row = table("work", "cost")
    row("oscillator: six filters, errors, sampled path distances", cell(*measure(as_the_authors)))
    row(
        "the same, with exact path distances",
        cell(*measure(partial(pkf.compare, pkf.harmonic_oscillator(), 256, rng=0))),
    )
    for name in ("oscillator", "video", "rate"):
        with tempfile.TemporaryDirectory() as out:
            start = time.perf_counter()
            command = [sys.executable, "-m", "pkf", name, "--out", out]
            subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
            row(f"`./run_demo.sh {name}`, whole, one run", f"{time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    every = ordinary, peers, again, live, scaling, shortcuts, solver, steady, demo
    sections = {f.__name__: f for f in every}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"unknown section {unknown.pop()!r}: choose from {', '.join(sections)}")
    packages = "numpy", "scipy", "clarabel", "statsmodels", "filterpy", "simdkalman"
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    for name in sys.argv[1:] or sections:
        sections[name]()
