"""Dates and times as people bring them: in an index, in `times` and in `dt`."""

import datetime
import io
import re

import numpy as np
import pandas as pd
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from reference import tracker

import pkf

ONE = pkf.KalmanFilter(pkf.Model(1, 1, 1, 1, 1))
DAYS = pd.date_range("2024-03-27", periods=8)
TRACKER = pkf.constant_velocity(1, q=2, R=3, P0=4, dt=1)


def series(index):
    return pd.Series(np.arange(len(index)), index=index)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (DAYS[::-1], r"newest first.*sort_index"),
        (DAYS[::-1].date, "newest first"),
        (DAYS[::-1].strftime("%Y-%m-%d"), "newest first"),
        (pd.period_range("2020", periods=4, freq="Q")[::-1], "newest first"),
        (DAYS[[0, 2, 1, 3]], "out of order"),
        (DAYS[[0, 1, 2, 7]], r"uneven dates.*times=y\.index"),
        ((DAYS - DAYS[0])[[0, 1, 2, 7]], "uneven"),
        (pd.period_range("2020", periods=6, freq="M")[[0, 1, 2, 5]], "uneven"),
        (DAYS[[0, 1, 1, 2]], "repeated"),
        (DAYS.insert(3, pd.NaT), "missing"),
        (pd.MultiIndex.from_product([["a"], DAYS[::-1]]), r"newest.*y\.droplevel\(0\)\.sort_index"),
        (pd.MultiIndex.from_product([DAYS[[0, 1, 7]], [3]]), r"times=y\.droplevel\(1\)\.index"),
        (pd.MultiIndex.from_product([DAYS, ["a", "b"]]), r"panel.*groupby\(level=1\)"),
        (pd.MultiIndex.from_product([["a"], [1, 2], DAYS.date]), r"panel.*level=\[0, 1\]"),
        (pd.MultiIndex.from_product([DAYS[:2], DAYS.to_period()]), r"panel.*level=0"),
    ],
)
def test_dates_that_belie_the_rows(index, message):
    y = series(index)
    for call in ONE.filter, ONE.log_likelihood:
        with pytest.warns(UserWarning, match=message) as caught:
            assert_allclose(call(y), call(y.to_numpy()))
        assert [w.filename for w in caught] == [__file__]


def test_a_panel_is_told_to_take_each_series_alone():
    y = pd.concat({"a": pd.Series(0.0, DAYS), "b": pd.Series(100.0, DAYS)})
    f = pkf.KalmanFilter(pkf.Model(1, 1, 1, 1, 100))
    with pytest.warns(UserWarning, match=r"for _, one in y\.groupby\(level=0\)"):
        f.filter(y)
    each = pd.concat(f.filter(one) for _, one in y.groupby(level=0))
    assert each.loc["b", "x0"].iloc[0] == pytest.approx(100 * 100 / 101)


def test_examples_and_transmissions_have_dates_too():
    with pytest.warns(UserWarning, match="examples has its dates newest first"):
        pkf.Model.fit(series(DAYS[::-1]), 1, 1)
    with pytest.warns(UserWarning, match="x has its dates newest first"):
        pkf.rate_distortion(ONE.model, 8, rate=1).transmit(series(DAYS[::-1]))


@pytest.mark.parametrize("freq", ["D", "B", "W", "MS", "ME", "BME", "QE", "YS", "7ms"])
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_even_dates_are_quiet(freq, zone):
    index = pd.DatetimeIndex(list(pd.date_range("2024-03-20", periods=30, freq=freq, tz=zone)))
    assert ONE.filter(series(index)).index.equals(index)


@pytest.mark.parametrize(
    "index",
    [
        [datetime.date(2024, month, 15) for month in range(1, 9)],
        pd.bdate_range("2024-01-01", periods=12).date,
        pd.bdate_range("2024-01-01", periods=12, freq="C", holidays=["2024-01-03"]),
        pd.period_range("2020", periods=9, freq="M"),
        pd.date_range("2024-01-01", periods=30, freq="bh"),
        pd.to_datetime([0, 1001, 1999, 3000], unit="ms"),
        pd.MultiIndex.from_product([["a"], DAYS]),
        pd.MultiIndex.from_product([["a"], pd.date_range("2024-01-01", periods=30, freq="bh")]),
        pd.MultiIndex.from_arrays([DAYS.month, DAYS]),
        pd.MultiIndex.from_arrays([DAYS.to_period("M"), DAYS]),
        pd.MultiIndex.from_product([["a", "b"], [1, 2]]),
        [3, 1, 2],
        ["b", "a"],
        ["1234-56", "0000-77"],
        pd.Index([(1, 2), (3, 4, 5)], tupleize_cols=False),
    ],
)
def test_other_indexes_are_quiet(index):
    assert len(ONE.filter(series(index))) == len(index)


def test_a_model_in_clock_time_takes_uneven_dates():
    y = series(DAYS[[0, 1, 1, 7]])
    model = pkf.Model.from_continuous(0, 1 / 86400, 1, 1, 1, times=y.index)
    expected = ref.condition(pkf.Model(1, 1, [0, 1, 0, 6], 1, 1), y.to_numpy()[:, None])[0]
    assert_allclose(pkf.KalmanFilter(model).filter(y), expected)


@pytest.mark.parametrize("freq", ["MS", "D"])
def test_an_index_backed_by_arrow(freq):
    dates = pd.Index(
        pd.date_range("2024-01-01", periods=9, freq=freq), dtype="timestamp[s][pyarrow]"
    )
    y, f = pd.Series(np.arange(9.0), dates), pkf.KalmanFilter(ref.stable_model())
    assert_array_equal(f.filter(y), f.filter(np.arange(9.0)))
    with pytest.warns(UserWarning, match="uneven dates"):
        f.filter(y.iloc[[0, 1, 4, 5, 8]])


HOURS = pd.to_timedelta([9, 12, 15], unit="h")


CLOCKS = [HOURS, (DAYS[0] + HOURS).time, ["9:00", "12:00", "15:00"]]


@pytest.mark.parametrize(
    "levels",
    [
        *([DAYS[:days], clock] for clock in CLOCKS for days in (1, 2, 5)),
        [["a"], DAYS.date, HOURS],
        [DAYS[:1], range(9)],
    ],
)
def test_one_series_with_its_time_in_two_levels_is_quiet(levels):
    index = pd.MultiIndex.from_product(levels)
    assert ONE.filter(series(index)).index.equals(index)


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_time_of_day_hides_no_panel_and_no_disorder(clock):
    for levels, message in [
        ([DAYS, clock, ["a", "b"]], r"panel.*groupby\(level=2\)"),
        ([["a", "b"], DAYS, clock], r"panel.*groupby\(level=0\)"),
        ([DAYS[::-1], clock], r"newest first.*y\.sort_index"),
    ]:
        with pytest.warns(UserWarning, match=message):
            ONE.filter(series(pd.MultiIndex.from_product(levels)))


def test_a_date_and_an_integer_get_both_readings():
    with pytest.warns(UserWarning, match=r"such as hours.*to_numpy.*panel.*groupby\(level=1\)"):
        ONE.filter(series(pd.MultiIndex.from_product([DAYS, range(24)])))


@pytest.mark.parametrize("columns", [[1, 2], [2, 1], [1, 0]])
def test_a_panel_whose_levels_are_named_by_integers(columns):
    text = "".join(f"{name},{name},{day:%F},1\n" for name in "ab" for day in DAYS)
    text = text if 2 in columns else "".join(line[2:] for line in text.splitlines(True))
    y = pd.read_csv(io.StringIO(text), header=None, index_col=columns).iloc[:, -1]
    with pytest.warns(UserWarning, match="panel") as said:
        ONE.filter(y)
    level = int(re.search(r"level=(\d)", str(said[0].message))[1])
    assert [name for name, _ in y.groupby(level=level)] == ["a", "b"]


@pytest.mark.parametrize("index", [DAYS.tz_localize("Asia/Tokyo"), DAYS.to_period()])
def test_a_pandas_index_is_converted_as_a_whole(index, monkeypatch):
    monkeypatch.delattr("pkf._input.dates._stamp")
    with pytest.warns(UserWarning, match="newest first"):
        ONE.filter(series(pd.MultiIndex.from_product([["a"], index[::-1]])))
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
    y = pd.Series(np.zeros(4), pd.period_range("1500-01-01", periods=4, freq="D"))
    f = pkf.KalmanFilter(ref.stable_model())
    assert f.filter(y).index.equals(y.index)
    assert_allclose(tracker(times=y.index).A[1:, 0, 2], 86400)
    with pytest.warns(UserWarning, match="newest first"):
        f.filter(y.iloc[::-1])


@pytest.mark.also_plain
def test_an_index_that_steps_back_with_the_clock_needs_its_zone():
    dates = pd.date_range("2024-10-27T00:00Z", periods=9, freq="15min").tz_convert("Europe/Paris")
    y = pd.Series(np.zeros(9), dates.tz_localize(None))
    with pytest.warns(UserWarning, match=r"summer time.*zone"):
        pkf.KalmanFilter(ref.stable_model()).filter(y)


@pytest.mark.also_plain
def test_float32_times_that_collapse_are_pointed_out():
    with pytest.warns(UserWarning, match=r"float32.*multiples of 128"):
        tracker(times=np.float32(1.7e9 + np.arange(60)))
    assert_allclose(tracker(times=np.float32(np.arange(60) / 10)).A[1:, 0, 2], 0.1, rtol=1e-5)


@pytest.mark.also_plain
@pytest.mark.parametrize(("rate", "unit"), [(16e3, "ns"), (44.1e3, "us"), (3e6, "ns")])
def test_a_quick_sensors_dates_are_even_until_one_is_missing(rate, unit):
    index = pd.to_timedelta(np.arange(50) / rate, unit="s").as_unit(unit)
    f, y = pkf.KalmanFilter(TRACKER), pd.Series(1.0, index)
    assert f.filter(y).index.equals(index)
    with pytest.warns(UserWarning, match="uneven dates"):
        f.filter(y.drop(index[20]))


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
