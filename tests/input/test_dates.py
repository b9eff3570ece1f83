"""Dates and times as people bring them: in `times` and in `dt`."""

import numpy as np
import pandas as pd
import pytest
import reference as ref
from numpy.testing import assert_allclose
from reference import tracker

import pkf

DAYS = pd.date_range("2024-03-27", periods=8)


@pytest.mark.parametrize("index", [DAYS.tz_localize("Asia/Tokyo"), DAYS.to_period()])
def test_a_pandas_index_is_converted_as_a_whole(index, monkeypatch):
    monkeypatch.delattr("pkf._input.dates._stamp")
    model = pkf.Model.from_continuous(0, 1, 1, 1, 1, times=index.to_series())
    assert_allclose(model.Q[1:], 86400)


@pytest.mark.also_plain
@pytest.mark.parametrize(
    "times",
    [
        ["2024-03-31T00:59:58", "2024-03-31 00:59:59.5", "2024-03-31T01:00:02"],
        ["2024-03-31T00:59:58Z", "2024-03-31T01:59:59.5+01:00", "2024-03-31T03:00:02+02:00"],
    ],
)
@pytest.mark.parametrize("holder", [list, np.array, pd.Index])
def test_times_as_iso_text(times, holder):
    assert_allclose(tracker(times=holder(times)).A[1:, 0, 2], [1.5, 2.5])


@pytest.mark.also_plain
@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2024-03-31T00:00", "2024-03-31T01:00Z"], "with and without a zone"),
        (["1701011200000", "1701011201000"], "real numbers or ISO 8601 dates, not '1701"),
        (["17010112.01", "17010112.02"], "real numbers or ISO 8601 dates, not '1701"),
        (np.ma.array([0, 1, 2], mask=[0, 1, 0]), r"times must be finite.*missing at index \[1\]"),
        (np.ma.array(np.arange(3).astype("M8[s]"), mask=[0, 1, 0]), "times must be finite"),
        (["31/03/2024", "01/04/2024"], "ISO 8601 dates, not '31/03/2024'"),
        (["2024-10-27T02:58", "2024-10-27T02:59", "2024-10-27T02:00"], "summer time.*zone"),
        (["2024-10-27T14:58", "2024-10-27T14:59", "2024-10-27T14:00"], "sort the readings"),
    ],
)
def test_bad_times_say_what_to_do(times, message):
    with pytest.raises(ValueError, match=message):
        tracker(times=times)


@pytest.mark.also_plain
def test_periods_of_any_century():
    y = pd.Series(np.arange(4), pd.period_range("1500-01-01", periods=4, freq="D"))
    f = pkf.KalmanFilter(ref.stable_model())
    assert f.filter(y).index.equals(y.index)
    assert_allclose(tracker(times=y.index).A[1:, 0, 2], 86400)
    assert_allclose(f.filter(y.iloc[::-1]), f.filter(y)[::-1])


@pytest.mark.also_plain
def test_float32_times_that_collapse_are_refused():
    with pytest.raises(ValueError, match=r"float32.*multiples of 128"):
        tracker(times=np.float32(1.7e9 + np.arange(60)))
    assert_allclose(tracker(times=np.float32(np.arange(60) / 10)).A[1:, 0, 2], 0.1, rtol=1e-5)


@pytest.mark.also_plain
@pytest.mark.parametrize("freq", ["h", "D", "W", "2W-MON", pd.DateOffset(2, weeks=1, hours=3)])
def test_a_pandas_offset_is_a_duration(freq):
    index = pd.date_range("2024-01-01", periods=2, freq=freq)
    model = pkf.constant_velocity(1, 1, 1, 1, dt=index.freq)
    assert_allclose(model.A, [[1, (index[1] - index[0]).total_seconds()], [0, 1]])


@pytest.mark.also_plain
@pytest.mark.parametrize(
    "when",
    [
        {"dt": np.timedelta64(1, "M")},
        {"dt": pd.offsets.MonthEnd()},
        {"dt": pd.DateOffset(years=1)},
        {"dt": pd.offsets.WeekOfMonth()},
        {"times": np.arange(3).astype("m8[Y]")},
    ],
)
def test_a_month_is_no_duration(when):
    with pytest.raises(ValueError, match=f"{next(iter(when))} .*fixed length"):
        pkf.constant_velocity(1, 1, 1, 1, **when)


@pytest.mark.parametrize("blank", [None, np.nan, pd.NA, "", " "])
@pytest.mark.parametrize("kind", [list, pd.Series, pd.Index])
def test_a_blank_among_times_as_text(blank, kind):
    times = kind(["2024-01-01T10:00", "2024-01-01T10:01", blank, "2024-01-01T10:05"])
    with pytest.raises(ValueError, match=r"^times .* missing at index \[2\]$"):
        pkf.constant_velocity(1, 1, 1, 1, times=times)
