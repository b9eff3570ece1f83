"""The latest release's seeded results stay, and what any release stored opens and goes on."""

import json
import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from release2 import record as second
from release3 import wide
from release10 import record as latest

import pkf

RELEASES = dict(enumerate([*latest.EARLIER, latest], 1))
LATEST = len(RELEASES)


def load(path):
    return pickle.loads(path.read_bytes())


RECORDS = {number: load(release.HERE / "objects.pickle") for number, release in RELEASES.items()}


def tolerance(name, value, afresh):
    """Relative and absolute. It is 1e-9 unless the result magnifies rounding.

    The others are about ten times the most that a result moves when its inputs change in their
    last digit, or the BLAS kernels change.
    """
    if "solved" in name or (afresh and "optimal" in name):  # the solver runs, and moves by 3e-5
        return 3e-4, 3e-4
    if "scene" in name and np.ndim(value) > 2:
        # A narrow band has no mean, so learning finds that coefficient's gain from rounding. It
        # moves a frame by 0.15 grey levels, and any change at all may tip a byte.
        is_frame = np.shape(value)[-2] == second.frames().shape[-2]
        return (0, 1) if is_frame and (afresh or value.dtype == np.uint8) else (2e-6, 2e-6)
    return (3e-6, 3e-6) if np.asarray(value).dtype == np.float32 else (1e-9, 1e-9)


def contents(thing):
    return thing.__reduce__()[1][2]


def tracking_filter(thing):
    """The `TrackingFilter` of a filter, a design or a stream, if it has one."""
    thing = thing[0] if type(thing) is tuple else thing
    f = contents(thing)["filter"] if isinstance(thing, (pkf.Design, pkf.Stream)) else thing
    return f if isinstance(f, pkf.TrackingFilter) else None


def with_filter(stream, f):
    rebuild, (kind, format, stored) = stream.__reduce__()
    return rebuild(kind, format, stored | {"filter": f})


def with_old_leash(f):
    """The changelog's way to the old default, for sensors that each read a state of their own."""
    if f.leash is not None or not f.temperature:
        return f
    leash = np.full(f.model.n, np.inf)
    leash[f.model.C.argmax(axis=1)] = 3 * np.sqrt(f.model.R.diagonal())
    return pkf.TrackingFilter(f.model, leash, f.temperature, warmup=f.warmup)


def assert_same(name, found, expected, afresh=False):
    for new, old in zip(found, expected, strict=True):
        assert_allclose(np.asarray(new, float), old, *tolerance(name, old, afresh))


def assert_goes_on(numbers, name, thing, expected, afresh=False):
    """The tracking filter's results changed in 0.11, with its default leash and its last steps.

    So an endless stream is given its old leash. Anything else of that filter must hold the released
    arguments and state, and give what a new filter with those does.
    """
    if isinstance(thing, pkf.Comparison) and any(map(tracking_filter, thing.filters.values())):
        # The last five are that filter's. Of a stored comparison, only its design is made anew.
        found, expected = numbers(name, thing), list(expected)
        for values in found, expected:
            del values[-5 : None if afresh else -4]
        return assert_same(name, found, expected, afresh)
    if not (f := tracking_filter(thing)):
        return assert_same(name, numbers(name, thing), expected, afresh)

    new = pkf.TrackingFilter(f.model, f.leash, f.temperature, warmup=f.warmup)
    if type(thing) is not tuple:
        twin = new if thing is f else new.design(thing.steps, thing.observed)
        return assert_same(name, numbers(name, thing), numbers(name, twin))
    stream, rest = thing
    twin, old = (
        pickle.loads(pickle.dumps(with_filter(stream, x))) for x in (new, with_old_leash(f))
    )
    began_anew = afresh and contents(stream)["taken"] and with_old_leash(f) is not f
    if contents(stream)["steps"] is None and not began_anew:
        assert_same(name, numbers(name, (old, rest)), expected)
    elif name.startswith("live"):
        assert_same(name, [stream.mean, stream.cov], expected[:2])
    return assert_same(name, numbers(name, thing), numbers(name, (twin, rest)))


@cache
def made_afresh():
    return latest.objects()


@pytest.mark.parametrize("name", RECORDS[LATEST][0])
def test_seeded_results_stay(name):
    assert_goes_on(latest.numbers, name, made_afresh()[name], RECORDS[LATEST][1][name], afresh=True)


@pytest.mark.parametrize(("number", "name"), [(n, x) for n in RECORDS for x in RECORDS[n][0]])
def test_old_pickles_open_and_go_on(number, name):
    stored, expected, _ = RECORDS[number]
    assert_goes_on(RELEASES[number].numbers, name, pickle.loads(stored[name]), expected[name])


def test_format_3_has_no_warmup():
    stored, expected = load(wide.FILE)
    for name, data in stored.items():
        for thing in pickle.loads(data), pickle.loads(pickle.dumps(pickle.loads(data))):
            assert tracking_filter(thing).warmup == 0
            assert_goes_on(wide.numbers, name, thing, expected[name])


@pytest.mark.parametrize("number", [3, LATEST])
def test_a_stored_tracking_filter_has_its_arguments(number):
    for name, data in RECORDS[number][0].items():
        if name.startswith("filter") and "temperature" in name:
            f = pickle.loads(data)
            leash = f.leash and round(f.leash)
            assert f"leash {leash}, temperature {f.temperature:g}" in name


@pytest.mark.parametrize("number", RELEASES)
def test_pickled_classes_and_functions_open(number):
    for name, found in pickle.loads(RECORDS[number][2]).items():
        assert found is getattr(pkf, name)


@pytest.mark.parametrize(("number", "demo"), [(n, d) for n in RELEASES for d in RELEASES[n].DEMOS])
def test_results_keep_their_keys(number, demo, monkeypatch):
    monkeypatch.setattr("pkf.demo.rate.RATES", [1])
    monkeypatch.setattr("pkf._media.drawing.save", lambda figures, folder: [])
    released = json.loads((RELEASES[number].HERE / "keys.json").read_text())[demo]
    assert set(released) <= set(RELEASES[number].demo_keys(demo))


@pytest.mark.parametrize("number", [4, 6, 7, 8])
def test_an_old_comparison_prints_and_has_its_exact_errors(number):
    stored = next(data for name, data in RECORDS[number][0].items() if "comparison" in name)
    result = pickle.loads(stored)
    assert result.state_weights is None
    for label, design in result.designs.items():
        assert_allclose(result.mse[label], design.mse)
        assert f"{design.mse[-1]:.3f}" in repr(result)


@pytest.mark.parametrize("number", [3, 4, LATEST])
def test_an_old_run_of_the_paper_is_todays_record(number):
    for name, data in RECORDS[number][0].items():
        if name.startswith("paper"):
            result = pickle.loads(pickle.dumps(pickle.loads(data)))
            assert type(result) is pkf.paper.Run
            assert sum(part is not None for part in vars(result).values()) == (
                8 if number == 3 else 13
            )


def test_a_steady_solution_that_was_the_pkfs_step_stays_so():
    model = pkf.Model([[0.9, 0.3], [-0.3, 0.9]], [1, 0], 1, 1, 1)
    solution = {"O": None, "kalman_cost": 0, "lower_bound": 0, "T": np.eye(2)}
    stored = {"model": model, "weights": "steady", "solution": solution}
    f = pkf._unpickle("OptimalPerceptualFilter", 7, stored)
    assert_allclose(
        f.design(9).mse[:2], pkf.PerceptualKalmanFilter(model, "steady").design(9).mse[:2]
    )
