"""Converting arrays, lists and tables to floats, and giving results their pandas index back."""

import sys
from typing import Any

import numpy as np

from .._numerics.linalg import Array

FLOAT = np.dtype(float)


def is_table(value: Any, library: str = "pandas") -> bool:
    """Whether `value` is that library's Series or DataFrame, without importing it."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, (module.Series, module.DataFrame))


def with_index_of(template: Any, values: Array, rows: Any, prefix: str = "x") -> Any:
    """The `values` of a pandas template's `rows`, as a DataFrame that is NaN in its other rows.

    For any other template, they are returned as they are.
    """
    if not is_table(template):
        return values
    filled = np.full((len(template), values.shape[1]), np.nan)
    filled[rows] = values
    columns = [f"{prefix}{i}" for i in range(values.shape[1])]
    return sys.modules["pandas"].DataFrame(filled, index=template.index, columns=columns)


def by_label(value: Any, square: bool = False) -> Any:
    """The value with its states in order, if pandas labels them x0, x1, ... as we do.

    They are on its last axis. A `square` matrix has them on both, and either may have the labels.
    """
    if isinstance(value, (list, tuple)) and value and is_table(value[0]):
        return [by_label(each, square) for each in value]
    if not is_table(value):
        return value
    ours = [f"x{i}" for i in range(value.shape[-1])]
    square = square and value.shape == (len(ours),) * 2
    axes = value.axes if square else value.axes[-1:]
    orders = [axis.get_indexer(ours) for axis in axes if set(axis) == set(ours)]
    if square and orders:
        return value.iloc[orders[0], orders[-1]]
    return value.take(orders[0], axis=value.ndim - 1) if orders else value


class _NotNumbers(ValueError):
    """Raised for input that is not numbers. Its message says what was found."""


def _first_word(values: Any) -> str | None:
    """The first text that is no number, and its row, to put in a message."""
    for where, item in np.ndenumerate(np.array(values, object, ndmin=1)):
        try:
            float(item if isinstance(item, str) else 0)
        except ValueError:
            label = f" ({values.index[where[0]]})" if is_table(values) else ""
            return f"holds {item!r} in row {where[0]}{label}: mark a missing number with NaN"
    return None


def _column(series: Any) -> Array:
    try:
        return _array(series.to_numpy())
    except (_NotNumbers, TypeError):
        label = "it" if series.name in (None, "") else f"its column {series.name!r}"
        found = _first_word(series) or f"is of type {series.dtype}: convert it"
        raise _NotNumbers(f"{label} {found}. Leave out dates and text") from None


def _is_gap(item: Any) -> bool:
    return isinstance(item, float) and item != item


def _unwrap(value: Any) -> Any:
    """Nested lists and arrays, with NaN for every kind of gap."""
    if isinstance(value, float) or (type(value) is np.ndarray and value.dtype.kind != "O"):
        return value
    if isinstance(value, (list, tuple)):
        items = [_unwrap(item) for item in value]
        if not any(map(_is_gap, items)):
            return items
        # A gap stands for as much as its neighbours hold: a whole reading, say.
        shape = next((np.shape(item) for item in items if not _is_gap(item)), ())
        return [np.full(shape, np.nan) if _is_gap(x) else x for x in items] if shape else items
    if np.ma.is_masked(value) and isinstance(value, np.ndarray):
        return _unwrap(np.where(np.ma.getmaskarray(value), np.nan, value.data)[()])
    if isinstance(value, np.ndarray):
        return _unwrap(value.tolist()) if value.dtype.kind == "O" else np.asarray(value)
    if hasattr(value, "getpalette"):  # a PIL image, whose numbers may be indexes or inks
        colours = {"P": None, "PA": "RGBA", "1": "L", "CMYK": "RGB"}
        return np.asarray(value.convert(colours[value.mode]) if value.mode in colours else value)
    if is_table(value) or is_table(value, "polars"):
        if not hasattr(value, "columns"):
            return _column(value)
        columns = (series for _, series in value.items()) if is_table(value) else value
        return np.transpose([_column(series) for series in columns])
    if hasattr(value, "toarray"):  # a scipy sparse matrix
        return value.toarray()
    if isinstance(value, (str, np.datetime64, np.timedelta64)):
        raise _NotNumbers(f"it holds {value!r}")
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        return _unwrap(np.asanyarray(value))  # it may have a mask, as a netCDF variable's does
    return np.nan if value is None or type(value).__name__ == "NAType" else value


def _array(value: Any, keep: tuple[str, ...] = ()) -> Array:
    array = np.asarray(_unwrap(value))
    if array.dtype.kind not in "fiubO":
        kind = "complex" if array.dtype.kind == "c" else f"of type {array.dtype}"
        raise _NotNumbers(f"its entries are {kind}")
    return array if array.dtype in keep else array.astype(float, copy=False)


def floats(value: Any, name: str, keep: tuple[str, ...] = ()) -> Array:
    """An array of float64, or of a type to `keep`. It may be a view.

    None, pandas NA and masked entries become NaN.
    """
    if type(value) is np.ndarray and value.dtype is FLOAT:
        return value
    try:
        return _array(value, keep)
    except _NotNumbers as found:
        word = _first_word(value) if isinstance(value, (list, tuple, np.ndarray)) else None
        cause = f"it {word}" if word else found
        raise ValueError(f"{name} must hold real numbers, but {cause}") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
