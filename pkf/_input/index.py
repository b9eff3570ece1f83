"""The rule for a pandas index: rows are equal steps in time order, and its dates must agree.

pandas is there whenever such an index is, so it parses the dates and knows their calendars.
"""

import datetime
import re
import sys
from typing import Any

import numpy as np

from .._numerics.linalg import Array
from .convert import is_table
from .dates import BLANKS, SUMMER_TIME, stamps

# Text is a date only with a year of four digits and a month. pandas would take "Jan" or "1001" too.
DATE = (
    r"^\d{4}(?:[-/]\d|\.\d\d?\.|-?q\d|\d{4}(?:[ t]|$))|\d[-/]\d{4}|\d\.\d\d?\.\d{4}"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*\d{4}"
)
DAY_OR_MONTH = r"^(\d\d?)[-/.](\d\d?)[-/.]"
FORTNIGHT = 14  # days: the longest holiday, and the least that shows a pattern of weekends

# Advice, for a table called {0}.
AS_STEPS = "Or if the rows are equal steps, drop the index: {0}.to_numpy()"
PANEL = (
    "dates that repeat or go back. If it is a panel, take each series alone: "
    "for _, one in {0}.groupby(level=%r). " + AS_STEPS
)
REPEATS = (
    "Merge such rows with {0}.groupby({0}.index).mean(), or make the model with times={0}.index, "
    f"or take each series of a panel alone. {SUMMER_TIME}. {AS_STEPS}"
)
UNEVEN = (
    "but the model takes equal steps. Put the lost rows back, with your step as freq: "
    "%s{0} = {0}.asfreq(freq). If the times are off that grid, take resample(freq).mean() for "
    "asfreq(freq), or make the model with times={0}.index. " + AS_STEPS
)


def _as_dates(labels: Any) -> dict[str, Any]:
    """Each way to read the labels as dates, under the code that does so to a table called {0}."""
    pandas = sys.modules["pandas"]
    if isinstance(labels, pandas.PeriodIndex):
        return {"{0} = {0}.to_timestamp(); ": pandas.Index(stamps(labels)[0])}
    if labels.dtype.kind in "Mm":
        kind = pandas.DatetimeIndex if labels.dtype.kind == "M" else pandas.TimedeltaIndex
        return {"": kind(labels)}
    if labels.dtype.kind in "fiub":  # plain numbers say nothing: they may be the old row numbers
        return {}
    text = labels.astype(str).str.strip()
    text = text.where(text.str.contains(DATE, case=False, na=False))
    first, second = text.str.extract(DAY_OR_MONTH).astype(float).max()
    orders = [day for day, month in ((False, first), (True, second)) if not month > 12]
    ways = {}
    for day in [False] if np.isnan(first) else orders or [False, True]:
        dates = pandas.to_datetime(text, format="mixed", dayfirst=day, errors="coerce", utc=True)
        if 2 * dates.notna().sum() >= len(labels.dropna()) > 0:
            code = f"{{0}}.index = pd.to_datetime({{0}}.index, format='mixed', dayfirst={day}); "
            ways[code] = dates
    return ways


def _as_clock(level: Any) -> Any:
    """A level that holds times of day, as durations; or None."""
    pandas, first = sys.modules["pandas"], level.dropna()[:1].tolist() or [None]
    if isinstance(first[0], datetime.timedelta):
        return pandas.to_timedelta(level)
    if not re.match(r"\d\d?:\d\d", str(first[0])):
        return None
    on_one_day = pandas.to_datetime("1970-01-01 " + level.astype(str), format="mixed")
    return on_one_day - on_one_day.normalize()


def _time_in(index: Any) -> tuple[Any, dict[str, Any], Any, list[Any]]:
    """The index's time: its labels, those `_as_dates`, any time of day, and the other levels.

    In a MultiIndex it is the finest dates. The other levels may name the series of a panel.
    """
    if index.nlevels == 1:
        index = index.get_level_values(0)
        return index, _as_dates(index), None, []
    pairs = zip(index.levels, index.codes, strict=True)  # this way keeps a level's calendar
    levels = [x.take(i) if i.min() >= 0 else x.insert(len(x), None).take(i) for x, i in pairs]
    ways, clocks = [_as_dates(level) for level in levels], [_as_clock(level) for level in levels]
    ranks = [(bool(ways[i]), clocks[i] is None, x.nunique()) for i, x in enumerate(levels)]
    time = ranks.index(max(ranks))
    clock = next((i for i, x in enumerate(clocks) if x is not None and i != time), None)
    # pandas takes an integer for a level's name, if it has such a name.
    names = [i if name is None else np.array(name).tolist() for i, name in enumerate(index.names)]
    others = [name for i, name in enumerate(names) if i not in (time, clock)]
    return levels[time], ways[time], None if clock is None else clocks[clock], others


def _first_gap(dates: Any) -> int | None:
    """The first of some ascending dates that is not one step before the next, if there is one."""
    pandas, gaps = sys.modules["pandas"], np.diff(dates.asi8)
    step = np.quantile(gaps, 0.5, method="lower") if len(gaps) else 0
    uneven = np.abs(gaps - step) >= step / 2
    if not uneven.any() or dates.freq or type(dates)(dates, freq="infer").freq:
        return None
    days = np.array((dates - dates[0]) / pandas.Timedelta(days=1))
    whole, apart = days.round(), np.diff(days.round())
    daily = np.abs(days - whole).max() < 0.25 and np.median(apart) == 1 == apart.min()
    trading = daily and apart.max() <= FORTNIGHT <= whole[-1] and len(set(whole % 7)) <= 5
    return None if trading else int(uneven.argmax())


def _same_times_each_day(days: Any, clock: Any) -> bool:
    """Whether ascending dates and their times of day fill a grid, with no row left out."""
    day, time = days.factorize(sort=True)[0], clock.factorize(sort=True)[0]
    return bool((np.diff(day * (time.max() + 1) + time) == 1).all())


def time_order(table: Any, name: str, equal_steps: bool, varies: bool) -> Array | slice:
    """The rows of a pandas object in time order, without blank ones. Anything else is as it stands.

    Dates must be even for a model that takes `equal_steps`. They must be in order already if a
    model or a filter `varies` in time, as its terms go by the rows.
    """
    if not is_table(table) or len(table) < 2:
        return np.s_[:]
    labels, ways, clock, others = _time_in(table.index)
    empty = np.flatnonzero(np.array(table.isna()).reshape(len(table), -1).all(axis=1))
    blank = empty[labels[empty].isna() | labels[empty].astype(str).str.strip().isin(BLANKS)]
    rows = np.delete(np.arange(len(table)), blank[: len(table) - 1])
    several = bool(others) and table.iloc[rows].groupby(level=others).ngroups > 1
    if not ways or (several and clock is None and labels[rows].nunique() == 1):
        return rows

    def refusal(message: str) -> ValueError:  # the message calls the table {0}
        return ValueError(f"{name} has {message.replace('{0}', name)}")

    (parse, days), *ambiguous = ways.items()
    parse = parse.replace("False", "<True or False>") if ambiguous else parse
    times = [(day if clock is None else day + clock).take(rows) for day in ways.values()]
    time, order = times[0], np.argsort(times[0].asi8, kind="stable")
    level = others[0] if len(others) == 1 else others
    if time.hasnans:
        row = rows[time.isna().argmax()]
        raise refusal(f"dates, but row {row} has {labels[row]!r}: drop it, or give it a date")
    if (order != np.argsort(times[-1].asi8, kind="stable")).any():
        raise refusal(f"dates that may have the day or the month first. Say which: {parse[:-2]}")
    repeats, ascending = equal_steps and time.has_duplicates, time.is_monotonic_increasing
    if several and (repeats or not (ascending or time.is_monotonic_decreasing)):
        raise refusal(PANEL % (level,))
    if repeats:
        raise refusal(f"the repeated date {labels[rows[time.duplicated().argmax()]]}. {REPEATS}")
    if varies and not ascending:
        raise refusal(
            "dates out of order, but what varies in time goes by the rows. Sort first, and make "
            f"the model and the filter in that order: {parse}{{0}} = {{0}}.sort_index()"
        )
    rows, gaps = rows[order], [_first_gap(time.take(order)) for time in times if equal_steps]
    if clock is not None and _same_times_each_day(days[rows], clock[rows]):
        return rows
    if gaps and None not in gaps:
        before, after = table.index[rows[gaps[0] :][:2]]
        drop = "{0} = {0}.dropna(how='all'); " * bool(len(blank))
        drop += f"{{0}} = {{0}}.droplevel({level!r}); " * bool(others)
        raise refusal(f"uneven dates, first from {before} to {after}, {UNEVEN % (drop + parse)}")
    return rows
