"""Undo what Stata, SAS and polars do to values in storing them.

A column is restored when it is first read, so the unused columns of a frame cost nothing.
"""

from __future__ import annotations

import ast
import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from csreg._common import Array

_TRANSPORT_ZERO = 16.0**-65  # what pandas reads for the 0 of a SAS transport file
_POWERS = np.array([float(10**k) for k in range(23)])  # those that a double holds exactly
_NARROW = (bytes, np.float16, np.float32, np.integer, StataMissingValue)


def shortest_decimals(values: Array) -> Array:
    """Single precision as the doubles with the same shortest decimal form: 0.3 stays 0.3."""
    narrow = values.ravel()
    with np.errstate(all="ignore"):
        wide = narrow.astype(float)
        rows = np.flatnonzero(np.isfinite(wide) & (wide != 0))
        exponents = np.floor(np.log10(np.abs(wide[rows]))).astype(int)
    usual = (np.abs(exponents) <= 14) & (values.dtype.itemsize == 4)
    wide[rows[~usual]] = narrow[rows[~usual]].astype(str).astype(float)
    rows, exponents = rows[usual], exponents[usual]
    # Single precision keeps any 6 digits, and 9 digits tell all its numbers apart.
    for digits in range(6, 10):
        places = digits - 1 - exponents
        up, down = _POWERS[places.clip(0)], _POWERS[(-places).clip(0)]
        rounded = np.rint(wide[rows] * up / down) * down / up
        found = rounded.astype(np.float32) == narrow[rows]
        wide[rows[found]] = rounded[found]
        rows, exponents = rows[~found], exponents[~found]
    return wide.reshape(values.shape)


def restored(values: Any) -> Any:
    """The same kind of object, with wide numbers, true zeros, NaN for .a and text for bytes.

    The argument is never changed. Anything that holds no data is returned as it is.
    """
    if isinstance(values, StataMissingValue):
        return np.nan
    if isinstance(values, bytes):
        try:
            return values.decode()
        except UnicodeDecodeError:
            return values.decode("latin-1")
    if isinstance(values, float):
        return 0.0 if values == _TRANSPORT_ZERO else values
    if isinstance(values, np.floating | np.integer):
        return _restored_array(np.asarray(values))[()]
    if isinstance(values, np.ndarray):
        return _restored_array(values)
    if isinstance(values, pd.Series | pd.Index):
        before: Any = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
        after = restored(before)
        if after is before:
            return values
        if isinstance(values, pd.Index):
            return pd.Index(after, name=values.name)
        return pd.Series(after, values.index, after.dtype, values.name)
    if isinstance(values, pd.DataFrame) and values.shape[1]:
        columns = {j: restored(column) for j, (_, column) in enumerate(values.items())}
        return pd.DataFrame(columns).set_axis(values.columns, axis=1)
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return _restored_extension(values)
    if type(values) in (list, tuple, set):
        return type(values)(map(restored, values))
    return values


def restored_table(table: Any) -> Any:
    """A variable of the caller, whose keys must still match the restored columns."""
    if isinstance(table, dict):
        more = {restored(key): value for key, value in table.items() if restored(key) not in table}
        if more:
            table = table.copy()
            table.update(more)
        return table
    if isinstance(table, pd.Series | pd.DataFrame):
        table = table.set_axis(restored(table.index))
    return restored(table)


def _restored_array(values: Array) -> Array:
    """Widen numbers to 64 bits, decode bytes, and turn SAS's tiny stand-in for 0 into 0."""
    kind, size = values.dtype.kind, values.dtype.itemsize
    if kind in "iu" and size < 8:
        return values.astype(np.int64)
    if kind == "f" and size < 8:
        return shortest_decimals(values)
    if kind == "f":
        zeros = values == _TRANSPORT_ZERO
        return np.where(zeros, 0.0, values) if zeros.any() else values
    if kind in "OS":
        cells = values.ravel().tolist()
        if any(issubclass(found, _NARROW) for found in set(map(type, cells))):
            return np.fromiter(map(restored, cells), object, len(cells)).reshape(values.shape)
    return values


def _restored_extension(values: Any) -> Any:
    """Categorical, nullable and Arrow columns keep their order and their missing values."""
    if isinstance(values, pd.Categorical):
        levels = restored(values.categories)
        if levels is values.categories:
            return values
        codes, levels = pd.factorize(levels)
        return pd.Categorical.from_codes(np.r_[codes, -1][values.codes], levels, values.ordered)
    dtype = getattr(values.dtype, "numpy_dtype", np.dtype(object))
    if dtype.kind in "iu" and dtype.itemsize < 8:
        return values.astype("Int64")
    if dtype.kind == "f":
        before = values.to_numpy(dtype, na_value=np.nan)
        after = _restored_array(before)
        return values if after is before else pd.array(after, dtype="Float64")
    if values.dtype.type is bytes:
        return _restored_array(values.to_numpy(object, na_value=np.nan))
    return values


def level_key(level: Any) -> Any:
    """What a level has in common with its form in bytes or in single precision.

    A saved fit may hold such levels, and a row taken from a frame may have been cast to doubles.
    """
    if isinstance(level, str) and ":" in level:  # a stratum of several columns
        return ":".join(map(_part_key, level.split(":")))
    if isinstance(level, float) and abs(level) < 1e38 and float(np.float32(level)) == level:
        level = np.float32(level)
    return restored(level)


def _part_key(text: str) -> str:
    """Normalise one part of a stratum's name that spells bytes or a single-precision number."""
    if re.fullmatch(r"b'[^']*'|-?\d+\.\d{8,}(e-\d+)?", text):
        with contextlib.suppress(SyntaxError, ValueError):
            return str(level_key(ast.literal_eval(text))).removesuffix(".0")
    return text


def converted(values: Any) -> Any:
    """A polars or Arrow object in pandas, and anything else as it is.

    A polars Categorical declares no order, so its levels are sorted. An Enum keeps its own.
    """
    if isinstance(values, type | pd.DataFrame | pd.Series):
        return values
    polars = type(values).__module__.startswith("polars")
    if polars and hasattr(values, "collect"):
        values = values.collect()
    if not hasattr(values, "to_pandas"):
        return values
    result = values.to_pandas()
    if polars and isinstance(result, pd.Series):
        return _sorted_unless_declared(result, values.dtype)
    if polars:
        for name, dtype in values.schema.items():
            if isinstance(result[name].dtype, pd.CategoricalDtype):
                result[name] = _sorted_unless_declared(result[name], dtype)
    return result


def _sorted_unless_declared(column: pd.Series, dtype: Any) -> pd.Series:
    """Sort the categories of a column that was a polars Categorical, which has no order."""
    if type(dtype).__name__ != "Categorical":
        return column
    return column.cat.reorder_categories(sorted(column.cat.categories))


def as_mask(subset: Any) -> Any:
    """Turn a `subset` of zeros and ones into a boolean mask, and leave any other as it is.

    Stata and SAS have no boolean type. One or two such values may be row labels, and are kept.
    """
    if np.ndim(subset) != 1 or len(subset) <= 2:
        return subset
    flags = restored(pd.Series(subset))
    if flags.dtype.kind == "b" or not flags.isin([0, 1]).all():
        return subset
    mask = (flags == 1).astype(bool)
    return mask if isinstance(subset, pd.Series) else mask.to_numpy()
