"""The arguments `times` and `dt`: numbers, or Python's, numpy's, pandas' or polars' own dates."""

import datetime
import math
import re
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from .._numerics.linalg import Array
from . import checks as check

SECOND = np.timedelta64(1, "s")
MAX_BLUR = 0.01  # the share of an interval that the type of `times` may round away
BLANKS = "", "nan", "None", "<NA>", "NaT"  # a missing time, as text
SUMMER_TIME = (
    "If the clock goes back at the end of summer time, give the dates their zone, as with "
    "tz_localize(zone, ambiguous='infer')"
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


def _stamp(value: Any) -> Any:
    """A date or a duration as numpy's own. A date with a zone is taken in UTC."""
    if hasattr(value, "to_timestamp"):  # a pandas Period
        unit = _period_unit(value)
        return np.datetime64(value.asfreq(unit, "start").ordinal, unit)
    if getattr(value, "tzinfo", None) and isinstance(value, datetime.datetime):
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    if hasattr(value, "to_numpy"):  # a pandas Timestamp, Timedelta or NaT
        return value.to_numpy()
    if isinstance(value, datetime.date):
        return np.datetime64(value, "us")
    return np.timedelta64(value) if isinstance(value, datetime.timedelta) else value


def stamps(values: Any) -> tuple[Array, set[bool]]:
    """An array of dates or durations, if `values` holds those; and whether they have zones."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(values, (pandas.Index, pandas.Series)):  # far quicker as a whole
        if isinstance(values.dtype, pandas.PeriodDtype):
            periods = pandas.PeriodIndex(values)
            unit = _period_unit(periods)
            return periods.asfreq(unit, "start").asi8.view(f"M8[{unit}]"), {False}
        if values.dtype.kind == "M" and (index := pandas.DatetimeIndex(values)).tz:
            return np.asarray(index.tz_convert(None)), {True}
    array, zoned = np.asanyarray(values), {False}
    if array.dtype.kind in "OUT" and array.ndim == 1:
        items = [_parsed(item) if isinstance(item, str) else item for item in array.tolist()]
        found = [_stamp(item) for item in items]
        if all(isinstance(stamp, (np.datetime64, np.timedelta64)) for stamp in found):
            array, zoned = np.array(found), {bool(getattr(x, "tzinfo", None)) for x in items}
    coarse = array.dtype.kind == "M" and np.datetime_data(array.dtype)[0] in "YM"
    return array.astype("M8[D]") if coarse else array, zoned


def _seconds(durations: Any, name: str) -> Any:
    if np.datetime_data(durations.dtype)[0] in "YM":
        raise ValueError(f"{name} is in months or years, which have no fixed length: give days")
    return durations / SECOND


def intervals(times: Any) -> Array:
    """The argument `times`, as the time since the reading before: (steps,), zero at first."""
    array, zoned = stamps(times)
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
        raise ValueError(
            f"times must not decrease, but do at index {np.argmax(gaps < 0) + 1}: sort the "
            f"readings by time. {SUMMER_TIME}"
        )
    if array.dtype.kind == "f" and array.itemsize < 8 and len(gaps):
        _check_resolution(array, gaps)
    return np.r_[0.0, gaps]


def _check_resolution(times: Array, gaps: Array) -> None:
    """Refuse times that their own type has blurred. Distinct whole numbers may well be exact."""
    tick = float(np.spacing(np.abs(times).max()))
    exact = tick <= 1 and not (times % 1).any()
    if tick > MAX_BLUR * (gaps.mean() or 1) and not exact:
        raise ValueError(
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
