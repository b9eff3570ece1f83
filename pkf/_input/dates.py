"""Times and dates as people bring them: numbers, or Python's, numpy's, pandas' or polars' own."""

import datetime
import math
import re
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from .._numerics.linalg import Array
from .._report import warn
from . import checks as check
from .convert import is_table

SECOND = np.timedelta64(1, "s")
JITTER = 0.01  # intervals that differ by less than this share are equal
BLANKS = "", "nan", "None", "<NA>", "NaT"  # a missing time, as text
SUMMER_TIME = (
    "the clock seems to go back at the end of summer time, so give the dates their time zone, "
    "as with tz_localize(zone, ambiguous='infer')"
)


def _parsed(text: str) -> Any:
    """ISO 8601 text as a datetime. Other text as it is."""
    if re.fullmatch(r"[\d.,]{9,}", text.strip()):  # Python would take the ninth character for a T
        return text
    try:
        month = re.fullmatch(r"\d{4}-\d\d", text)
        return datetime.datetime.fromisoformat(f"{text}-01" if month else text.strip())
    except ValueError:
        return text


def _period_unit(periods: Any) -> Any:
    """The unit to count pandas periods' starts in. pandas 2 has no Timestamp before 1677."""
    return "ns" if periods.freqstr.endswith("ns") else "us"


def _stamp(value: Any, local: bool = False) -> Any:
    """A date or a duration as numpy's own. Anything else as it is.

    A date with a zone is taken in UTC, or if `local`, by the clock of its zone.
    """
    if hasattr(value, "to_timestamp"):  # a pandas Period
        unit = _period_unit(value)
        return np.datetime64(value.asfreq(unit, "start").ordinal, unit)
    if getattr(value, "tzinfo", None) and isinstance(value, datetime.datetime):
        value = (value if local else value.astimezone(datetime.UTC)).replace(tzinfo=None)
    if hasattr(value, "to_numpy"):  # a pandas Timestamp, Timedelta or NaT
        return value.to_numpy()
    if isinstance(value, datetime.date):
        return np.datetime64(value, "us")
    return np.timedelta64(value) if isinstance(value, datetime.timedelta) else value


def _stamps(values: Any, local: bool = False) -> tuple[Array, set[bool]]:
    """An array of dates or durations, if `values` holds those; and whether they have zones."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(values, (pandas.Index, pandas.Series)):  # far quicker as a whole
        if isinstance(values.dtype, pandas.PeriodDtype):
            periods = pandas.PeriodIndex(values)
            unit = _period_unit(periods)
            return periods.asfreq(unit, "start").asi8.view(f"M8[{unit}]"), {False}
        if values.dtype.kind == "M" and (index := pandas.DatetimeIndex(values)).tz:
            return np.asarray(index.tz_localize(None) if local else index.tz_convert(None)), {True}
    array, zoned = np.asanyarray(values), {False}
    if array.dtype.kind in "OUT" and array.ndim == 1:
        items = [_parsed(item) if isinstance(item, str) else item for item in array.tolist()]
        stamps = [_stamp(item, local) for item in items]
        if all(isinstance(stamp, (np.datetime64, np.timedelta64)) for stamp in stamps):
            array, zoned = np.array(stamps), {bool(getattr(x, "tzinfo", None)) for x in items}
    coarse = array.dtype.kind == "M" and np.datetime_data(array.dtype)[0] in "YM"
    return array.astype("M8[D]") if coarse else array, zoned


def _seconds(durations: Any, name: str) -> Any:
    if np.datetime_data(durations.dtype)[0] in "YM":
        raise ValueError(f"{name} is in months or years, which have no fixed length: give days")
    return durations / SECOND


def _summer_time_ends(stamps: Array, zoned: set[bool], gaps: Array) -> bool:
    """Whether dates without a zone step back only as a clock does, by an hour and at night."""
    if stamps.dtype.kind != "M" or any(zoned):
        return False
    after, real = stamps[1:][gaps < 0], gaps[gaps < 0] + 3600
    hour = (after - after.astype("M8[D]")) / SECOND / 3600
    return bool((((hour < 4) | (hour >= 22)) & (real >= 0) & (real <= 2 * gaps.max())).all())


def intervals(times: Any) -> Array:
    """The argument `times`, as the time since the reading before: (steps,), zero at first."""
    array, zoned = _stamps(times)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"times must have shape (steps,), not {array.shape}")
    masked, array = np.ma.getmask(array), np.asarray(array)
    missing = masked | (array.dtype.kind in "Mm" and np.isnat(array))
    if array.dtype.kind in "OUT":
        missing = missing | np.array([str(item).strip() in BLANKS for item in array.tolist()])
    check.numbers(np.where(missing, np.nan, 0), "times")
    if array.dtype.kind in "Mm":
        gaps = _seconds(np.diff(array), "times")
    elif array.dtype.kind in "iu":  # as floats, counts of nanoseconds would lose their last digits
        gaps = np.diff(array.astype(np.int64)).astype(float)
    else:
        for item in array.tolist() if array.dtype.kind in "OUT" else ():
            if isinstance(item, str) and isinstance(_parsed(item), str):
                raise ValueError(f"times must hold real numbers or ISO 8601 dates, not {item!r}")
        gaps = np.diff(check.numbers(times, "times"))
    if len(zoned) > 1 and (text := [time for time in times if isinstance(time, str)]):
        raise ValueError(f"times mixes dates with and without a zone: write all like {text[0]!r}")
    if (gaps < 0).any():
        clock = _summer_time_ends(array, zoned, gaps)
        advice = SUMMER_TIME if clock else "sort the readings by time"
        k = np.argmax(gaps < 0) + 1
        raise ValueError(f"times must not decrease, but do at index {k}: {advice}")
    if array.dtype.kind == "f" and array.itemsize < 8 and len(gaps):
        _check_resolution(array, gaps)
    return np.r_[0.0, gaps]


def _check_resolution(times: Array, gaps: Array) -> None:
    """Warn if the times' own type has blurred them. Distinct whole numbers may well be exact."""
    tick = float(np.spacing(np.abs(times).max()))
    exact = tick <= 1 and not (times % 1).any()
    if tick > JITTER * (gaps.mean() or 1) and not exact:
        warn(
            f"times are {times.dtype}, which rounds numbers of this size to multiples of {tick:g}, "
            "so their intervals are wrong: read them as float64, or count from the first one"
        )


def _offset_seconds(offset: Any) -> float:
    """The length of a pandas offset. pandas gives none for a week, nor for DateOffset(days=7)."""
    with suppress(ValueError):
        return float(offset.nanos / 1e9)
    parts = {"Week": {"weeks": 1}, "DateOffset": offset.kwds or {"days": 1}}
    with suppress(KeyError, TypeError):
        return float(offset.n * datetime.timedelta(**parts[type(offset).__name__]).total_seconds())
    raise ValueError(f"dt needs a fixed length, like a timedelta, not {offset}")


def duration(dt: Any, unused: bool = False) -> float:
    """The argument `dt`: a number, or a duration in seconds. If `unused`, it may be missing."""
    if isinstance(dt, float) and 0 <= dt < math.inf:
        return dt
    if hasattr(dt, "rollforward"):  # a pandas offset, such as an index's freq
        dt = _offset_seconds(dt)
    dt = _stamp(dt)
    if isinstance(dt, (np.timedelta64, np.datetime64)) and np.isnat(dt):
        dt = math.nan
    dt = _seconds(dt, "dt") if isinstance(dt, np.timedelta64) else dt
    return check.non_negative(check.unused(dt, "dt") if unused else dt, "dt")


def _equal(gaps: Array, within: float = 0.0) -> bool:
    return bool(gaps.min() > 0 and np.ptp(gaps) <= within * gaps.min())


def _even(index: Any, stamps: Array, gaps: Array) -> bool:
    """Whether the dates are evenly spaced, by the clock or by the calendar."""
    rounded = _equal(gaps, 0.4) and np.ptp(gaps) < 1.5e-6  # to microseconds, as Python's dates are
    if rounded or _equal(gaps, JITTER):
        return True
    if stamps.dtype.kind != "M":
        return False
    local = _stamps(index, local=True)[0]
    days = local.astype("M8[D]")
    months = _equal(np.diff(local.astype("M8[M]")).astype(int)) and np.ptp(gaps) < 8 * 86400
    weekdays = np.is_busday(days).all() and _equal(np.busday_count(days[:-1], days[1:]))
    named = index.dtype.kind == "M" and getattr(index, "freq", None)  # a calendar of its own
    return bool(months or weekdays or named or _equal(np.diff(local) / SECOND, JITTER))


def _dated(index: Any) -> tuple[Array, set[bool], Array] | None:
    """If an index holds dates: their `_stamps`, and the seconds between them."""
    labels = isinstance(index[0], str) and not re.match(r"\d{4}-\d\d", index[0])
    if labels or index.dtype.kind in "fiub":
        return None
    stamps, zoned = _stamps(index)
    if stamps.dtype.kind not in "Mm":
        return None
    gaps = np.diff(stamps.astype(f"{stamps.dtype.kind}8[us]")) / SECOND
    if np.abs(gaps).max() < 1:  # centuries would overflow in a finer unit
        gaps = np.diff(stamps) / SECOND
    return stamps, zoned, gaps


def _is_time_of_day(level: Any) -> bool:
    """Whether a level of an index holds durations or clock times, as objects or as text."""
    first = level[0]
    text = isinstance(first, str) and re.match(r"\d\d?:\d\d", first)
    return bool(text) or isinstance(first, (datetime.time, datetime.timedelta))


def _level_argument(index: Any, positions: list[int]) -> str:
    """How to name these levels to pandas, which takes an integer for a name if a level has it."""
    labels = positions
    if set(positions) & set(index.names):
        labels = [i if index.names[i] is None else index.names[i] for i in positions]
        labels = [int(label) if isinstance(label, np.integer) else label for label in labels]
    return repr(labels[0] if len(labels) == 1 else labels)


def _warn_of_panel(name: str, level: str, numbered: bool) -> None:
    """Warn that a MultiIndex may hold several series.

    `numbered` says that integers tell the rows of one date apart, so they may be its hours.
    """
    each = f"take each series alone, as in `for _, one in {name}.groupby(level={level})`"
    whole = f"pass {name}.to_numpy()"
    if numbered:
        advice = (
            f"If level {level} counts the steps within a date, such as hours, that is right: "
            f"{whole} to say so. If it names the series of a panel, {each}"
        )
    else:
        advice = f"If they are a panel, {each}. If they are one series, {whole}"
    warn(f"{name} has dates that repeat or go back, but its rows are taken as one series. {advice}")


def _check_levels(table: Any, name: str, constant: bool) -> None:
    """The time in a MultiIndex is its finest dates, with any time of day beside them.

    Its other levels may name the several series of a panel.
    """
    index = table.index.set_names([None] * table.index.nlevels)  # a name may be an integer
    levels = [  # on pandas 2, only `take` keeps the dates' freq
        index.get_level_values(i) if codes.min() < 0 else index.levels[i].take(codes)
        for i, codes in enumerate(index.codes)
    ]
    counts = [level.nunique() for level in levels]
    dated = {i: found for i, level in enumerate(levels) if (found := _dated(level))}
    if not dated:
        return
    clocks = [i for i, level in enumerate(levels) if counts[i] > 1 and _is_time_of_day(level)]
    calendars = [i for i in dated if counts[i] > 1 and not _is_time_of_day(levels[i])]
    time = max(calendars or dated, key=counts.__getitem__)
    others = [i for i in range(len(levels)) if i != time and i not in clocks]
    _, _, gaps = dated[time]

    repeated = (gaps == 0).any()
    if by_clock := any(i != time for i in clocks):
        repeated = index.droplevel(others).has_duplicates
    several = [i for i in others if counts[i] > 1]
    level = _level_argument(table.index, others)
    if several and counts[time] == 1:
        return  # one date tells nothing of the rows' order
    if several and (repeated or (gaps < 0).any()) and not (gaps < 0).all():
        numbered = all(levels[i].dtype.kind in "iu" for i in several) and not (gaps < 0).any()
        _warn_of_panel(name, level, numbered)
    elif by_clock:  # the dates repeat, so only their order is checked
        _check_dates(levels[time], dated[time], name, constant=False)
    else:
        _check_dates(levels[time], dated[time], f"{name}.droplevel({level})", constant)


def _check_dates(
    index: Any, dated: tuple[Array, set[bool], Array], name: str, constant: bool
) -> None:
    """Warn of dates that are out of order; and for a `constant` model, of uneven ones."""
    stamps, zoned, gaps = dated
    if (gaps < 0).any():
        order = "newest first" if (gaps <= 0).all() else "out of order"
        clock = _summer_time_ends(stamps, zoned, gaps)
        advice = SUMMER_TIME if clock else f"pass {name}.sort_index()"
        warn(f"{name} has its dates {order}, but its rows are taken as they stand: {advice}")
    elif constant and not _even(index, stamps, gaps):
        fault = "repeated" if (gaps == 0).any() else "missing" if np.isnan(gaps).any() else "uneven"
        warn(
            f"{name} has {fault} dates, but the model takes every row as one equal step. Use "
            f"times={name}.index in Model.from_continuous or constant_velocity, or put the rows "
            f"on an even grid ({name}.asfreq). If the rows are equal steps, pass "
            f"{name}.to_numpy()"
        )


def check_index(table: Any, name: str, constant: bool) -> None:
    """Warn if a pandas object's dates belie its rows, which count as consecutive steps."""
    if not is_table(table) or len(table) < 2:
        return
    if hasattr(table.index, "levels"):
        _check_levels(table, name, constant)
    elif dated := _dated(table.index):
        _check_dates(table.index, dated, name, constant)
