"""Dates in a pandas index give the result of clean data, or a refusal whose advice works."""

import datetime
import io
import re

import numpy as np
import pandas as pd
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal

import pkf

ONE = pkf.KalmanFilter(pkf.Model(1, 1, 1, 1, 1))
DAYS = pd.date_range("2024-03-27", periods=8)
MONTHS = pd.date_range("2020-01-01", periods=15, freq="MS")
HOURS = pd.to_timedelta([9, 12, 15], unit="h")
CLOCKS = [HOURS, (DAYS[0] + HOURS).time, ["9:00", "12:00", "15:00"]]
TRADING = pd.bdate_range("2024-03-18", periods=30, freq="C", holidays=["2024-03-29", "2024-04-01"])


def series(index):
    return pd.Series(np.sin(np.arange(len(index))), index=index)


def refusal(y, message, f=ONE):
    for call in f.log_likelihood, f.filter:
        with pytest.raises(ValueError, match=message) as said:
            call(y)
    return str(said.value)


def follow(advice, y, **names):
    """`y` after the lines of code in a message."""
    names |= {"y": y.copy(), "pd": pd}
    exec(advice, names)
    return names["y"]


def on_its_grid(y, freq):
    said = refusal(y, r"uneven dates.*asfreq.*times=y\.index.*to_numpy")
    return follow(re.search(r"as freq: (.*asfreq\(freq\))\. If", said)[1], y, freq=freq)


SPELLINGS = {
    "dates": DAYS,
    "a zone": DAYS.tz_localize("Europe/Paris"),
    "objects": pd.Index(DAYS.date),
    "periods": DAYS.to_period(),
    "arrow": pd.Index(DAYS, dtype="timestamp[s][pyarrow]"),
    "categories": pd.CategoricalIndex(DAYS.strftime("%F")),
    "a station": pd.MultiIndex.from_product([["a"], DAYS]),
    "with their month": pd.MultiIndex.from_arrays([DAYS.to_period("M"), DAYS]),
    **{
        form: DAYS.strftime(form)
        for form in ["%F", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%m/%d/%Y %I:%M %p"]
    },
}


@pytest.mark.parametrize(
    "index",
    [
        *SPELLINGS.values(),
        DAYS - DAYS[0],
        DAYS.tz_localize("Europe/Paris").astype(str),
        TRADING.strftime("%F"),
        *(MONTHS.strftime(form) for form in ["%Y-%m", "%b %Y", "%m/%Y", "%d/%m/%Y", "%m/%d/%Y"]),
        *(pd.MultiIndex.from_product([DAYS, clock]) for clock in CLOCKS),
    ],
)
def test_any_order_is_filtered_in_time_and_returned_as_it_came(index):
    y, f = series(index), pkf.PerceptualKalmanFilter(ONE.model)
    expected = f.filter(y.to_numpy(), rng=0)
    orders = [np.arange(len(y)), np.arange(len(y))[::-1]]
    if index is not SPELLINGS["with their month"]:  # shuffled, that could be a panel
        orders.append(np.random.default_rng(0).permutation(len(y)))
    for order in orders:
        found = f.filter(y.iloc[order], rng=0)
        assert found.index.equals(y.index[order])
        assert_array_equal(found, expected[order])
        assert ONE.log_likelihood(y.iloc[order]) == ONE.log_likelihood(y.to_numpy())


@pytest.mark.parametrize("name", SPELLINGS)
@pytest.mark.parametrize("order", [1, -1])
def test_rows_that_are_left_out_are_refused_and_the_advice_puts_them_back(name, order):
    y = series(SPELLINGS[name]).mask(np.isin(np.arange(8), [4, 5]))
    dropped = y.dropna().iloc[::order]
    assert f"from {y.index[3]} to {y.index[6]}" in refusal(dropped, "uneven")
    assert_array_equal(ONE.filter(on_its_grid(dropped, "D")), ONE.filter(y.to_numpy()))


def test_the_other_ways_out_of_a_gap():
    y = series(DAYS[[0, 1, 2, 7]] + pd.to_timedelta([5, 9, 2, 4], unit="min"))
    refusal(y, r"resample\(freq\)\.mean\(\).*times=y\.index.*y\.to_numpy\(\)")
    expected = ONE.filter(np.r_[y[:3], [np.nan] * 4, y[3:]])
    assert_array_equal(ONE.filter(y.resample("D").mean()), expected)
    clock = pkf.Model.from_continuous(0, 1 / 86400, 1, 1, 1, times=y.index)
    assert_allclose(pkf.KalmanFilter(clock).filter(y), expected[[0, 1, 2, 7]], atol=0.01)


@pytest.mark.parametrize(
    "index",
    [
        DAYS[[0, 1, 3]],
        DAYS[[0, 1, 3, 4, 6]],
        (DAYS - DAYS[0])[[0, 1, 2, 7]],
        MONTHS.delete(4),
        pd.date_range("2024", periods=60).delete([5, 6, 20]),
        pd.bdate_range("2024", periods=90).delete(range(30, 50)),
        *(pd.MultiIndex.from_product([DAYS, clock]).delete(4) for clock in CLOCKS),
    ],
)
def test_other_gaps(index):
    refusal(series(index), "uneven dates")


@pytest.mark.parametrize("index", [DAYS, SPELLINGS["%d.%m.%Y"]])
def test_what_varies_in_time_needs_its_rows_in_order(index):
    y, varying = series(index), pkf.KalmanFilter(pkf.Model(1, 1, 1, np.arange(1, 9), 1))
    for f in varying, pkf.PerceptualKalmanFilter(ONE.model, np.arange(8)):
        with pytest.raises(ValueError, match="out of order") as said:
            f.filter(y[::-1])
        mended = follow(str(said.value).split("order: ")[1], y[::-1])
        assert_array_equal(f.filter(mended, rng=0), f.filter(y.to_numpy(), rng=0))


def test_a_repeated_date():
    y = series(DAYS[[0, 1, 1, 2]])
    said = refusal(y, r"repeated date 2024-03-28.*times=y\.index")
    merged = follow("y = " + re.search(r"with (y\.groupby\S*),", said)[1], y)
    assert_allclose(ONE.filter(merged), ONE.filter([0, y.iloc[1:3].mean(), y.iloc[3]]))
    model = pkf.Model.from_continuous(0, 1 / 86400, 1, 1, 1, times=y.index)
    expected = ref.condition(pkf.Model(1, 1, [0, 1, 0, 1], 1, 1), y.to_numpy()[:, None])[0]
    assert_allclose(pkf.KalmanFilter(model).filter(y), expected)


def test_an_index_that_steps_back_with_the_clock_needs_its_zone():
    dates = pd.date_range("2024-10-26T23:00Z", periods=16, freq="15min").tz_convert("Europe/Paris")
    y = series(dates.tz_localize(None))
    refusal(y, r"summer time.*tz_localize\(zone, ambiguous='infer'\)")
    zoned = y.tz_localize("Europe/Paris", ambiguous="infer")
    assert_array_equal(ONE.filter(zoned), ONE.filter(y.to_numpy()))


def from_text(columns):
    text = "".join(f"{name},{name},{day:%F},{day.day}\n" for name in "ab" for day in DAYS)
    text = text if 2 in columns else "".join(line[2:] for line in text.splitlines(True))
    return pd.read_csv(io.StringIO(text), header=None, index_col=columns).index


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_product([DAYS, ["a", "b"]], names=["day", "station"]),
        pd.MultiIndex.from_product([["a"], [1, 2], DAYS.date]),
        pd.MultiIndex.from_product([DAYS[:2], DAYS.to_period()]),
        pd.MultiIndex.from_arrays([[*"aaaabbbb"], DAYS[[0, 2, 4, 6, 1, 3, 5, 7]]]),
        *(pd.MultiIndex.from_product([DAYS, clock, ["a", "b"]]) for clock in CLOCKS),
        *map(from_text, [[1, 2], [2, 1], [1, 0]]),  # their levels are named by integers
    ],
)
def test_a_panel_is_told_to_take_each_series_alone(index):
    y = series(index)
    advice = re.search(r"for _, one in (.*?)\. Or", refusal(y, "panel.*to_numpy"))[1]
    each = [one for _, one in eval(advice, {"y": y})]
    assert [len(one) for one in each] == [len(y) // 2] * 2
    assert_array_equal(ONE.filter(each[1]), ONE.filter(each[1].to_numpy()))


@pytest.mark.parametrize("parse_dates", [False, True])
@pytest.mark.parametrize("labels", [DAYS.strftime("%F"), DAYS.strftime("%m/%d/%Y")])
def test_blank_rows_are_no_steps(labels, parse_dates):
    lines = [f"{label},{k or ''}" for k, label in enumerate(labels)]
    text = "\n".join(["day,y", *lines[:3], ",", *lines[3:], ",", ","])
    y = pd.read_csv(io.StringIO(text), index_col=0, parse_dates=parse_dates)["y"]
    real, varying = y.index.notna(), pkf.Model(1, 1, 1, np.arange(1, 9), 1, bias=5)
    for f in ONE, pkf.KalmanFilter(varying):
        found, expected = f.model.to_readings(f.filter(y)), f.filter(y[real].to_numpy())
        assert_array_equal(found[real], expected[:, 0] + f.model.bias)
        assert found[~real].isna().all()
    assert len(on_its_grid(y.iloc[np.arange(11) != 5], "D").dropna()) == 6
    refusal(y.fillna(1), "row 3 has (nan|NaT)")


def test_a_row_that_is_no_date_is_named():
    for labels in DAYS.strftime("%d.%m.%Y"), DAYS:
        refusal(series([*labels, "Total"]), "row 8 has 'Total'")


def test_a_day_that_may_come_first_or_second():
    y = series(["01/02/2024", "02/01/2024", "03/12/2023"])
    advice = refusal(y, "the day or the month first").split("which: ")[1]
    assert follow(advice.replace("<True or False>", "True"), y).index[0].month == 2


def test_examples_transmissions_and_the_literal_filter_have_dates_too():
    x = pd.DataFrame(ref.stable_model().simulate(8, rng=0)[0], DAYS, ["x0", "x1"])
    expected = pkf.Model.fit(x.to_numpy(), [1, 0], 1).A
    for given in x[::-1], [x.iloc[::-1, ::-1]]:
        assert_allclose(pkf.Model.fit(given, [1, 0], 1).A, expected)
    with pytest.raises(ValueError, match="x has dates out of order"):
        pkf.rate_distortion(ONE.model, 8, rate=1).transmit(series(DAYS[::-1]))
    with pytest.raises(ValueError, match="y has dates out of order"):
        pkf.paper.run(ONE.model, series(DAYS[::-1]))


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
        list(pd.bdate_range("2024-01-04", periods=5)),
        pd.bdate_range("2024-01-01", periods=12, freq="C", holidays=["2024-01-03"]),
        pd.period_range("2020", periods=9, freq="M"),
        pd.date_range("2024-01-01", periods=30, freq="bh"),
        pd.to_datetime([0, 1001, 1999, 3000], unit="ms"),
        pd.MultiIndex.from_product([["a"], DAYS]),
        pd.MultiIndex.from_product([["a"], pd.date_range("2024-01-01", periods=30, freq="bh")]),
        pd.MultiIndex.from_arrays([DAYS.month, DAYS]),
        pd.MultiIndex.from_arrays([DAYS.to_period("M"), DAYS]),
        pd.MultiIndex.from_product([["a", "b"], [1, 2]]),
        pd.to_datetime([0, 1100, 1900, 3200, 4200, 5000], unit="ms"),
        list(TRADING),
        [3, 1, 2],
        ["Mar", "Jan", "Feb"],
        ["23:00", "10:00", "11:00"],
        ["2-01", "1-01", "1-02"],
        ["1003", "1001", "1002"],
        ["b", "a"],
        ["1234-56", "0000-77"],
        pd.Index([(1, 2), (3, 4, 5)], tupleize_cols=False),
    ],
)
def test_other_indexes_are_quiet(index):
    assert_array_equal(ONE.filter(series(index)), ONE.filter(series(index).to_numpy()))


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


@pytest.mark.parametrize(("rate", "unit"), [(16e3, "ns"), (44.1e3, "us"), (3e6, "ns")])
def test_a_quick_sensors_dates_are_even_until_one_is_missing(rate, unit):
    index = pd.to_timedelta(np.arange(50) / rate, unit="s").as_unit(unit)
    f, y = ONE, pd.Series(1.0, index)
    assert f.filter(y).index.equals(index)
    with pytest.raises(ValueError, match="uneven dates"):
        f.filter(y.drop(index[20]))


@pytest.mark.skipif(not ref.BEIJING.exists(), reason="the series is not part of the project")
@pytest.mark.parametrize("parse_dates", [False, True])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%Y %H:%M"])
def test_a_real_file_as_people_save_it(form, parse_dates):
    table = pd.read_csv(ref.BEIJING, index_col=0, parse_dates=True)[1300:2000]
    y = table.temperature.where(table.pm25.notna())
    expected = ONE.filter(y.to_numpy())

    def saved(rows, more=""):
        text = io.StringIO(rows.to_csv(date_format=form) + more)
        return pd.read_csv(text, index_col=0, parse_dates=parse_dates, date_format=form).iloc[:, 0]

    assert_array_equal(ONE.filter(saved(y[::-1]))[::-1], expected)
    assert_array_equal(ONE.filter(saved(y, ",\n,\n"))[:-2], expected)
    assert_array_equal(ONE.filter(on_its_grid(saved(y.dropna()), "h")), expected)
    refusal(saved(y, "Total,1234\n"), "'Total'")
    refusal(saved(pd.concat([y, y[-1:]])), "repeated date")
