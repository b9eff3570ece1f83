"""Pickles name only public things, and go on where they stopped."""

import copy
import pickle
import pickletools

import pytest
from numpy.testing import assert_allclose
from release1 import record

import pkf


def test_pickles_name_nothing_private_and_go_on():
    for name, thing in record.objects().items():
        data = pickle.dumps(thing)
        words = [word for _, word, _ in pickletools.genops(data) if isinstance(word, str)]
        assert "pkf" in words
        assert not [word for word in words if word.startswith("pkf.")]
        twins = pickle.loads(data), copy.deepcopy(thing)
        expected = record.numbers(name, thing)
        for twin in twins:
            for found, value in zip(record.numbers(name, twin), expected, strict=True):
                assert_allclose(found, value, rtol=1e-11, atol=1e-11)


def test_a_stored_solution_is_not_solved_again(monkeypatch):
    design = pkf.OptimalPerceptualFilter(pkf.harmonic_oscillator()).design(9)
    monkeypatch.delattr("pkf._filters.optimal.solver.solve")
    assert pickle.loads(pickle.dumps(design)).cost == design.cost


def test_a_pickle_from_a_later_release_says_so(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("pkf._stored.FORMAT", 99)
        data = pickle.dumps(pkf.harmonic_oscillator())
    with pytest.raises(ValueError, match="format 99, from a later pkf"):
        pickle.loads(data)


class Greedy(pkf.PerceptualKalmanFilter):
    def __init__(self, model):
        super().__init__(model, discount=0)


def test_a_users_subclass_survives_pickling():
    f = pickle.loads(pickle.dumps(Greedy(pkf.harmonic_oscillator())))
    assert (type(f), f.discount) == (Greedy, 0)
