"""Times and dates as people bring them: numbers, or Python's, numpy's, pandas' or polars' own."""

import datetime
import math
import re
import sys
from typing import Any

import numpy as np

from . import checks as check
from .convert import is_pandas
from .linalg import Array
from .report import warn

SECOND = np.timedelta64(1, "s")
JITTER = 0.01  # intervals that differ by less than this share are equal


def _stamp(value: Any) -> Any:
    """A date or a duration as numpy's own, in UTC if it has a zone. Anything else as it is."""
    if hasattr(value, "to_timestamp"):  # a pandas Period
        value = value.to_timestamp()
    if hasattr(value, "to_numpy"):  # a pandas Timestamp, Timedelta or NaT
        return value.to_numpy()
    if isinstance(value, datetime.datetime) and value.tzinfo:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(value, datetime.date):
        return np.datetime64(value, "us")
    return np.timedelta64(value) if isinstance(value, datetime.timedelta) else value


def _stamps(values: Any) -> Array:
    """An array of dates or durations, if that is what `values` holds."""
    array = np.asarray(values)
    if array.dtype.kind == "O" and array.ndim == 1:
        stamps = [_stamp(value) for value in array]
        if all(isinstance(stamp, (np.datetime64, np.timedelta64)) for stamp in stamps):
            array = np.array(stamps)
    coarse = array.dtype.kind == "M" and np.datetime_data(array.dtype)[0] in "YM"
    return array.astype("M8[D]") if coarse else array


def intervals(times: Any) -> Array:
    """The argument `times`, as the time since the reading before: (steps,), zero at first."""
    array = _stamps(times)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"times must have shape (steps,), not {array.shape}")
    if array.dtype.kind in "Mm":
        check.numbers(np.where(np.isnat(array), np.nan, 0), "times")
        gaps = np.diff(array) / SECOND
    elif array.dtype.kind in "iu":  # as floats, counts of nanoseconds would lose their last digits
        gaps = np.diff(array.astype(np.int64)).astype(float)
    else:
        gaps = np.diff(check.numbers(times, "times"))
    if (gaps < 0).any():
        k = np.argmax(gaps < 0) + 1
        raise ValueError(f"times must not decrease, but do at index {k}: sort the readings by time")
    return np.r_[0.0, gaps]


def duration(dt: Any, unused: bool = False) -> float:
    """The argument `dt`: a number, or a duration in seconds. If `unused`, it may be missing."""
    if isinstance(dt, float) and 0 <= dt < math.inf:
        return dt
    if isinstance(dt := _stamp(dt), (np.timedelta64, np.datetime64)) and np.isnat(dt):
        dt = math.nan
    dt = dt / SECOND if isinstance(dt, np.timedelta64) else dt
    return check.non_negative(check.unused(dt, "dt") if unused else dt, "dt")


def _equal(gaps: Array, within: float = 0.0) -> bool:
    return bool(gaps.min() > 0 and np.ptp(gaps) <= within * gaps.min())


def _even(index: Any, stamps: Array, gaps: Array) -> bool:
    """Whether the dates are evenly spaced, by the clock or by the calendar."""
    if _equal(gaps, JITTER):
        return True
    if stamps.dtype.kind != "M":
        return False
    local = _stamps(index.tz_localize(None)) if getattr(index, "tz", None) else stamps
    days = local.astype("M8[D]")
    months = _equal(np.diff(local.astype("M8[M]")).astype(int)) and np.ptp(gaps) < 8 * 86400
    weekdays = np.is_busday(days).all() and _equal(np.busday_count(days[:-1], days[1:]))
    named = index.dtype.kind == "M" and index.freq  # any other calendar that the index declares
    return bool(months or weekdays or named or _equal(np.diff(local) / SECOND, JITTER))


def check_index(table: Any, name: str, constant: bool) -> None:
    """Warn if a pandas object's dates belie its rows, which count as consecutive steps."""
    if not is_pandas(table) or len(index := table.index) < 2 or index.dtype.kind in "fiub":
        return
    if all(isinstance(label, str) and re.match(r"\d{4}-\d\d", label) for label in index):
        parsed = sys.modules["pandas"].to_datetime(index, "coerce", utc=True, format="ISO8601")
        index = index if parsed.hasnans else parsed
    if index.nlevels > 1 or (stamps := _stamps(index)).dtype.kind not in "Mm":
        return
    gaps = np.diff(stamps.astype(f"{stamps.dtype.kind}8[us]")) / SECOND
    if (gaps < 0).any():
        order = "newest first" if (gaps <= 0).all() else "out of order"
        warn(
            f"{name} has its dates {order}, but its rows are taken as they stand: "
            f"pass {name}.sort_index()"
        )
    elif constant and not _even(index, stamps, gaps):
        fault = "repeated" if (gaps == 0).any() else "missing" if np.isnan(gaps).any() else "uneven"
        warn(
            f"{name} has {fault} dates, but the model takes every row as one equal step. Use "
            f"times={name}.index in Model.from_continuous or constant_velocity, or put the rows "
            f"on an even grid ({name}.asfreq). If the rows are equal steps, pass "
            f"{name}.to_numpy()"
        )
