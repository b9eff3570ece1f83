"""Each release's seeded results stay, and what it stored opens."""

import json
import pickle
from functools import cache
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from release1 import record as first
from release2 import record as second
from release3 import record as third
from release3 import wide
from release4 import record as fourth
from release5 import record as fifth
from release6 import record as sixth
from release7 import record as seventh
from release8 import record as eighth
from release9 import record as ninth
from release10 import record as tenth

import pkf

IN_ORDER = first, second, third, fourth, fifth, sixth, seventh, eighth, ninth, tenth
RELEASES = {str(number): release for number, release in enumerate(IN_ORDER, 1)}
RECORDS = {n: pickle.loads((r.HERE / "objects.pickle").read_bytes()) for n, r in RELEASES.items()}
each = pytest.mark.parametrize(("number", "name"), [(n, x) for n in RECORDS for x in RECORDS[n][0]])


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


def assert_as_released(number, name, thing, afresh):
    found, expected = RELEASES[number].numbers(name, thing), RECORDS[number][1][name]
    for new, old in zip(found, expected, strict=True):
        assert_allclose(np.asarray(new, float), old, *tolerance(name, old, afresh))


@cache
def made_afresh(number):
    """The second release's scenes are learned with its `follow`, whose tint is since corrected."""
    if number != "2":
        return RELEASES[number].objects()

    def follow(own, offered):
        return np.sqrt(np.minimum(1, 2 * own / offered))

    with mock.patch("pkf._video.learning._follow", follow):
        return RELEASES[number].objects()


@each
def test_seeded_results_stay(number, name):
    assert_as_released(number, name, made_afresh(number)[name], afresh=True)


@each
def test_old_pickles_open_and_go_on(number, name):
    assert_as_released(number, name, pickle.loads(RECORDS[number][0][name]), afresh=False)


def test_no_warmup_and_format_3_are_the_third_release():
    stored, expected = pickle.loads(wide.FILE.read_bytes())
    for name, afresh in wide.objects(warmup=0).items():
        again = pickle.dumps(pickle.loads(stored[name]))
        for thing in afresh, pickle.loads(stored[name]), pickle.loads(again):
            for new, old in zip(wide.numbers(name, thing), expected[name], strict=True):
                assert_allclose(np.asarray(new, float), old, rtol=1e-9, atol=1e-9)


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


@pytest.mark.parametrize("number", "4678")
def test_an_old_comparison_prints_and_has_its_exact_errors(number):
    stored = next(data for name, data in RECORDS[number][0].items() if "comparison" in name)
    result = pickle.loads(stored)
    assert result.state_weights is None
    for label, design in result.designs.items():
        assert_allclose(result.mse[label], design.mse)
        assert f"{design.mse[-1]:.3f}" in repr(result)
