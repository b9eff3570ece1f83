"""Readings, matrices and seeds as people really bring them."""

import datetime
import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import pkf

ONE = pkf.KalmanFilter(pkf.Model(1, 1, 1, 1, 1))
TWO = pkf.KalmanFilter(pkf.Model(np.eye(2), np.eye(2), 1, 1, 1))
DAYS = pd.date_range("2024-03-27", periods=8)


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


def test_a_list_of_matrices_warns():
    for f, y in (ONE, [np.array([[1.0]]), None, np.array([[2.0]])]), (TWO, [[[1, 2]], [[3, 4]]]):
        with pytest.warns(UserWarning, match=r"trials of one step.*np\.reshape"):
            assert f.filter(y).shape == (len(y), 1, f.model.n)


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    "column",
    [
        [datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)],
        [datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC), None],
        [datetime.datetime(2024, 1, 1), datetime.datetime(2024, 1, 2)],
        [datetime.timedelta(1), datetime.timedelta(2)],
        [datetime.time(1), datetime.time(2)],
        ["1.5", None],
    ],
)
def test_a_date_or_text_column_is_refused_by_name(library, column):
    table = library.DataFrame({"level": [1.0, 2], "when": column})
    for f, y in (TWO, table), (ONE, table), (ONE, table["when"]):
        with pytest.raises(ValueError, match="y must hold real numbers, but its column 'when'"):
            f.filter(y)


@pytest.mark.parametrize(
    "y",
    [
        [[1, 2], None, [3, 4]],
        ([1, 2], np.nan, np.array([3, 4])),
        [[1, 2], pd.NA, [3, 4]],
        [[1, 2], np.ma.masked, [3, 4]],
        pd.Series([[1, 2], None, [3, 4]]),
        pl.DataFrame({"a": [1, None, 3], "b": [2.0, None, 4]}),
    ],
)
def test_a_whole_reading_may_be_lost(y):
    assert_allclose(np.asarray(TWO.filter(y))[-1], [16 / 7, 22 / 7])


def test_lost_readings_in_trials_and_alone():
    found = TWO.filter([[[1, 2], None, [3, 4]], [None, None, [4, 8]]])
    assert_allclose(found[:, -1], [[16 / 7, 22 / 7], [3, 6]])
    assert_array_equal(TWO.filter([None, None, None]), np.zeros((3, 2)))
    with pytest.raises(ValueError, match="rectangular"):
        TWO.filter([[1, 2], 5, [3, 4]])


def test_vectors_of_variances():
    model = pkf.Model(np.eye(2), np.eye(2), [1, 2], (3, 4), pd.Series([5, 6]))
    assert_array_equal([model.Q, model.R, model.P0], [np.diag([v, v + 1]) for v in (1, 3, 5)])
    model = pkf.Model(1, 1, [np.nan, 2, 3], [[4], [5], [6]], [7])
    assert_array_equal([model.Q.ravel(), model.R.ravel()], [[0, 2, 3], [4, 5, 6]])
    assert (model.steps, pkf.Model(1, 1, [1], [1], 1).steps) == (3, None)
    for bad in {"Q": [1, -1]}, {"P0": [1, 2, 3]}, {"R": [1, np.inf]}, {"R": np.nan}:
        with pytest.raises(ValueError, match=f"^{next(iter(bad))}"):
            ref.stable_model(**bad)


def test_nan_in_the_unused_entry():
    base = ref.stable_model(drive=[1, 2])
    stacks = {name: np.array([getattr(base, name)] * 3) for name in ("A", "Q", "drive")}
    for stack in stacks.values():
        stack[0] = np.nan
    y = np.ones((3, 1))
    found = pkf.KalmanFilter(ref.stable_model(**stacks)).filter(y)
    assert_allclose(found, ref.condition(base, y)[0])
    assert np.isnan(stacks["A"][0]).all()
    for name, stack in stacks.items():
        with pytest.raises(ValueError, match=f"{name} must be finite"):
            ref.stable_model(**{name: stack[::-1]})


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array, sparse.dia_array])
def test_sparse_matrices(kind):
    base = ref.stable_model()
    model = pkf.Model(kind(base.A), kind(base.C), [kind(base.Q)] * 2, kind(base.R), kind(base.P0))
    for found, name in zip(
        (model.A, model.C, model.Q[1], model.P0), ["A", "C", "Q", "P0"], strict=True
    ):
        assert_array_equal(found, getattr(base, name))


@pytest.mark.parametrize(
    "seed", [np.random.SeedSequence, np.random.PCG64, np.random.RandomState, lambda s: [s, 2]]
)
def test_kinds_of_rng(seed):
    f = pkf.PerceptualKalmanFilter(pkf.Model(0, 0, 1, 1, 1))
    draws = [f.filter(np.zeros(2000), rng=seed(s)) for s in (1, 1, 2)]
    assert_array_equal(draws[0], draws[1])
    assert abs(np.corrcoef(draws[0].T, draws[2].T)[0, 1]) < 0.1
    assert draws[0].std() == pytest.approx(1, abs=0.06)
    assert_allclose(ref.feed(f.stream(rng=seed(1)), np.zeros(9)), draws[0][:9])


def test_a_random_state_is_drawn_from():
    state = np.random.RandomState(0)
    assert ONE.model.simulate(1, rng=state)[0] != ONE.model.simulate(1, rng=state)[0]
    for bad in 1.5, "1", [-1]:
        with pytest.raises(ValueError, match="rng must be"):
            ONE.model.simulate(1, rng=bad)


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


class Variable:
    """As netCDF4 gives one."""

    def __array__(self, dtype=None, copy=None):
        return np.ma.masked_equal([1.0, -999, 3], -999)


def test_a_mask_behind_an_array_method_marks_lost_readings():
    expected = ref.condition(ONE.model, np.c_[[1, np.nan, 3]])[0]
    assert_allclose(ONE.filter(Variable()), expected)
    assert_allclose(pkf.paper.run(ONE.model, Variable()).xstar, expected)
    with pytest.raises(ValueError, match=r"times must be finite.*index \[1\]"):
        pkf.constant_velocity(1, 1, 1, 1, times=Variable())
