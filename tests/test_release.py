"""The first release's seeded results stay, and what it stored opens."""

import json
import pickle

import pytest
from numpy.testing import assert_allclose
from release1 import record

import pkf

STORED, EXPECTED, NAMES = pickle.loads((record.HERE / "objects.pickle").read_bytes())
names = pytest.mark.parametrize("name", STORED)


def assert_as_released(name, thing):
    for found, expected in zip(record.numbers(name, thing), EXPECTED[name], strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


def test_seeded_results_stay():
    for name, thing in record.objects().items():
        assert_as_released(name, thing)


@names
def test_old_pickles_open_and_go_on(name):
    assert_as_released(name, pickle.loads(STORED[name]))


def test_pickled_classes_and_functions_open():
    for name, found in pickle.loads(NAMES).items():
        assert found is getattr(pkf, name)


@pytest.mark.parametrize("demo", record.DEMOS)
def test_results_keep_their_keys(demo, monkeypatch):
    monkeypatch.setattr("pkf.demo.rate.RATES", [1])
    released = json.loads((record.HERE / "keys.json").read_text())[demo]
    assert set(released) <= set(record.demo_keys(demo))
