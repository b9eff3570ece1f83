"""A variance for each reading, with NaN or a receiver's own mark for a lost one."""

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from reference import tracker

import pkf

pytestmark = pytest.mark.also_plain
Y = np.array([[0, 1], [np.nan, np.nan], [3, np.nan], [4, 6]])
R = np.array([[4, 9], [np.nan, np.nan], [25, np.nan], [1, 16]])


def test_a_variance_for_each_fix():
    assert_array_equal(tracker([4, 900, 25, 1]).R, [r * np.eye(2) for r in (4, 900, 25, 1)])
    assert_array_equal(tracker(np.ones((4, 2)) * [4, 9]).R, [np.diag([4, 9])] * 4)
    assert_array_equal(tracker([4, 9], times=[0, 1]).R, np.diag([4, 9]))
    assert_array_equal(tracker([[4, 1], [1, 9]], times=[0, 1]).R, [[4, 1], [1, 9]])


def test_a_lost_fix_needs_no_accuracy():
    model, filled = tracker(R), tracker(np.nan_to_num(R, nan=7))
    expected = ref.condition(filled, Y)[0]
    assert_allclose(pkf.KalmanFilter(model).filter(Y), expected, atol=1e-12)
    assert_allclose(pkf.paper.run(model, Y).xstar, expected, atol=1e-12)
    assert_array_equal(np.isnan(model.simulate(4, rng=0)[1]), np.isnan(Y))
    assert_array_equal(pkf.TrackingFilter(model).design(4).observed, ~np.isnan(Y))


def test_a_fix_that_arrives_needs_one():
    f, message = pkf.KalmanFilter(tracker(R)), "R must be finite for a reading that arrives"
    with pytest.raises(ValueError, match=rf"{message}.*\[1, 0\]"):
        f.filter(np.ones((4, 2)))
    with pytest.raises(ValueError, match=message):
        f.design(4, np.ones(4, bool))


def test_a_lost_live_fix_needs_no_accuracy():
    expected = pkf.KalmanFilter(tracker(R)).filter(Y)
    stream = pkf.KalmanFilter(tracker(dt=1)).stream()
    rows = (Y[0], R[0]), (None, np.nan), (Y[2], R[2]), (Y[3], R[3])
    assert_allclose([stream.step(y_k, R=R_k) for y_k, R_k in rows], expected, atol=1e-12)
    with pytest.raises(ValueError, match="R must be finite for a reading that arrives"):
        stream.step([1, 2], R=[4, np.nan])
    stream = pkf.KalmanFilter(tracker(R)).stream()
    found = [stream.step(Y[0])]
    with pytest.raises(ValueError, match="R must be finite for a reading that arrives"):
        stream.step([1, 2])
    assert_allclose([*found, *ref.feed(stream, Y[1:])], expected, atol=1e-12)


FIX = np.arange(300) % 10 == 0


def receiver(no_fix, leash=None, steps=None):
    model = pkf.constant_velocity(1, 3, np.where(FIX[:steps], 4, no_fix), 1e6, dt=0.1)
    return pkf.TrackingFilter(model, leash)


@pytest.mark.parametrize(("no_fix", "leash"), [(99999, "949"), (17, "12.4"), (0.01, "0.3")])
def test_lost_fixes_that_set_the_default_leash_are_refused(no_fix, leash):
    f, y = receiver(no_fix), np.where(FIX, 0, np.nan)
    stream = f.stream()
    for call in lambda: f.filter(y), lambda: f.design(300, FIX), lambda: ref.feed(stream, y[:16]):
        with pytest.raises(ValueError, match=rf"is {leash}, because.*give 6\. Pass NaN"):
            call()
    assert len(stream.forecast(50)) == 50


def test_a_stream_too_short_for_the_first_check_has_one_at_its_end():
    with pytest.raises(ValueError, match="is 949, because"):
        ref.feed(receiver(99999, steps=12).stream(), np.where(FIX[:12], 0, np.nan))


def test_a_stream_takes_an_honest_log_whose_first_fixes_are_the_best():
    R, y = np.r_[np.full(40, 4), np.full(60, 400)], np.where(np.arange(100) % 2, np.nan, 1)
    f = pkf.TrackingFilter(pkf.constant_velocity(1, 3, R, 25, dt=1))
    assert_allclose(ref.feed(f.stream(), y), f.filter(y), atol=1e-9)


def test_either_advice_gives_the_leash_of_the_real_fixes():
    expected = pkf.TrackingFilter(pkf.constant_velocity(1, 3, 4, 1e6, dt=0.1)).design(300, FIX)
    for f in receiver(np.nan), receiver(99999, [6, np.inf]):
        assert_allclose(f.design(300, FIX).mse, expected.mse)


def test_lost_fixes_that_hardly_move_the_leash_are_not(recwarn):
    receiver(15).design(300, FIX)
    receiver(99999).design(300)  # they are coarse, but not lost
    pkf.TrackingFilter(tracker(np.ones((4, 2)))).filter(np.c_[range(4), [np.nan] * 4])
    assert not recwarn


@pytest.mark.parametrize("no_fix", [0, -1, np.inf])
def test_other_marks_for_no_fix_are_told_of_nan(no_fix):
    with pytest.raises(ValueError, match="NaN marks a lost reading's variance"):
        receiver(no_fix)


@pytest.mark.parametrize("no_fix", [-1, np.inf])
def test_so_are_those_of_a_live_step(no_fix):
    with pytest.raises(ValueError, match="NaN marks a lost reading's variance"):
        pkf.KalmanFilter(tracker(dt=1)).stream().step(None, R=no_fix)


@pytest.mark.parametrize("lost", [0, 1])
def test_a_median_within_the_range_of_the_fixes_that_arrive_is_honest(lost, recwarn):
    f = pkf.TrackingFilter(pkf.constant_velocity(1, 3, np.tile([4, 100], 50), 25, dt=1))
    f.filter(np.where(np.arange(100) == lost, np.nan, 0))
    assert not recwarn
