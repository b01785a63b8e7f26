"""Read one column as numbers, statuses or levels, or say why it cannot be read."""

from __future__ import annotations

import datetime
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array, warn
from csreg.inputs.other_software import converted, level_key, restored

_EMPTY_TEXT = {"", "na", "nan", "<na>"}
_STATUS_TEXT = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}
_COMMA_NUMBER = re.compile(r"[+-]?[\d.]*\d,\d+([eE][+-]?\d+)?")
_DATE_TEXT = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}.*|\d+ days?.*|\d+:\d\d(:\d\d)?")
_SPREADSHEET_ERROR = re.compile(
    r"#(DIV/0!|REF!|VALUE!|NUM!|NULL!|SPILL!|CALC!|ERROR!|NAME\?|N/A|#{2,})|Err:\d{3}"
)
_DATE_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def in_pandas(values: Any) -> Any:
    """A polars or Arrow table as a DataFrame, and a column as an array, since it has no labels."""
    if isinstance(values, pd.Series):
        return values
    values = converted(values)
    if isinstance(values, pd.Series):
        return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    return values


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """Take a DataFrame, anything with `to_pandas()`, a dict of columns or a record array."""
    data = data if isinstance(data, pd.DataFrame) else in_pandas(data)
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if isinstance(data, Mapping):
        columns = {key: in_pandas(value) for key, value in data.items()}
        scalars = all(np.ndim(value) == 0 for value in columns.values())
        return pd.DataFrame([columns] if scalars else columns)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    raise TypeError(
        f"{name} must be a DataFrame, a dict of columns or an object with to_pandas(), "
        f"not {type(data).__name__}."
    )


def in_numpy(series: pd.Series) -> pd.Series:
    """Turn nullable and Arrow dtypes into NumPy ones, with NaN for what is missing."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype | pd.CategoricalDtype) or dtype.kind in "mM":
        return series
    if dtype.kind in "biuf" and hasattr(dtype, "numpy_dtype") and not series.hasnans:
        return series.astype(dtype.numpy_dtype)
    target = float if dtype.kind in "iuf" else object
    return pd.Series(series.to_numpy(target, na_value=np.nan), series.index, dtype=target)


def is_missing(values: Any) -> Array:
    """The rows of a column or matrix that have a missing value or blank text."""
    if np.ndim(values) > 1:
        return pd.DataFrame(values).isna().any(axis=1).to_numpy(copy=True)
    return Column.of("", values, pd.RangeIndex(len(values))).empty()


def listing(values: Iterable[Any], most: int = 5) -> str:
    """The first few values, for a message."""
    shown = [v.item() if isinstance(v, np.generic) else v for v in islice(values, most + 1)]
    return ", ".join(map(repr, shown[:most])) + (", ..." if len(shown) > most else "")


def refuse_rows(bad: Array, labels: pd.Index, problem: str, remedy: str) -> None:
    """Raise the standard error, with the first few row labels, if any row is bad."""
    if bad.any():
        count = int(bad.sum())
        noun = "row" if count == 1 else "rows"
        rows = f"{count} {noun} ({listing(labels[bad])})"
        raise ValueError(f"{problem} in {rows}. {remedy}")


def folded(value: Any) -> str:
    """Text without its case and spacing."""
    return "".join(str(value).split()).casefold()


def appearance(text: str) -> str:
    """What text looks like, whatever its case, spacing, encoding of letters or final full stop."""
    letters = unicodedata.normalize("NFKC", text)
    return folded("".join(c for c in letters if unicodedata.category(c) != "Cf")).removesuffix(".")


def _number(value: Any) -> float | None:
    """The number that a cell holds, NaN for an empty cell, and None for anything else."""
    if isinstance(value, str):
        value = value.strip()
        if value.casefold() in _EMPTY_TEXT:
            return np.nan
        if "_" in value:  # float() would read "1_2" as 12
            return None
    try:
        return None if isinstance(value, _DATE_TYPES) else float(value)
    except (TypeError, ValueError):
        return None


def _status(value: Any) -> float | None:
    """Read a cell as a status: 0 or 1, NaN if it is empty, and None if it is no status."""
    number = _STATUS_TEXT.get(folded(value), _number(value))
    return number if number is not None and (number in (0, 1) or np.isnan(number)) else None


@dataclass(frozen=True)
class Column:
    """The values of one column or expression, with the name and row labels for messages."""

    name: str
    values: pd.Series
    labels: pd.Index

    @classmethod
    def of(cls, name: str, values: Any, labels: pd.Index) -> Column:
        """Make a column with a NumPy dtype, checking that there is one value for each label."""
        values = in_pandas(values)
        if np.ndim(values) == 2 and np.shape(values)[1] == 1:
            values = pd.DataFrame(values).iloc[:, 0]
        if np.ndim(values) != 1 or len(values) != len(labels):
            raise ValueError(
                f"{name!r} has shape {np.shape(values)}, but the data have {len(labels)} rows. "
                "Give one value for each row."
            )
        return cls(name, in_numpy(restored(pd.Series(values))), labels)

    def take(self, rows: Array) -> Column:
        """Return the column with only the given rows."""
        return Column(self.name, self.values.iloc[rows], self.labels[rows])

    def refuse(self, bad: Array, problem: str, remedy: str) -> None:
        """Raise a ValueError that names this column and the `bad` rows, if there are any."""
        refuse_rows(bad, self.labels, f"{self.name!r} {problem}", remedy)

    @property
    def is_numeric(self) -> bool:
        """Whether the cells are numbers, as opposed to text, categories or truth values."""
        if self.values.dtype == object:
            kinds = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
            return pd.api.types.infer_dtype(self.values.dropna()) in kinds
        return self.values.dtype.kind in "iuf"

    def distinct(self) -> tuple[Array, list[Any]]:
        """Codes into the list of distinct values, with -1 for empty cells and blank text."""
        codes, uniques = pd.factorize(self.values)
        values = uniques.tolist()
        filled = np.array([not isinstance(v, str) or bool(v.strip()) for v in values], dtype=bool)
        if not filled.all():
            codes = np.r_[np.where(filled, np.cumsum(filled) - 1, -1), -1][codes]
            values = [value for value, keep in zip(values, filled) if keep]
        return codes, values

    def empty(self) -> Array:
        """Return a mask of the cells that are missing or hold blank text."""
        if self.values.dtype.kind in "bmM" or self.is_numeric:
            return self.values.isna().to_numpy(copy=True)
        return self.distinct()[0] < 0

    def _parse(self, parse: Any) -> tuple[Array, Array, list[Any]]:
        """Parse each distinct value once. Returns the numbers, the bad rows and the bad values."""
        codes, values = self.distinct()
        parsed = [parse(value) for value in values] + [np.nan]
        bad = np.array([number is None for number in parsed])
        bad_values = [value for value, wrong in zip(values, bad) if wrong]
        return np.array(parsed, dtype=float)[codes], bad[codes], bad_values

    def numbers(self) -> Array:
        """Floats, with NaN for empty cells. Numbers held as text are read."""
        if self.values.dtype.kind in "biuf":
            return np.array(self.values, dtype=float)
        result, bad, bad_values = self._parse(_number)
        if bad_values:
            self._refuse_text(bad, bad_values, "Correct these cells, or leave them empty.")
        return result

    def _refuse_text(self, bad: Array, bad_values: list[Any], remedy: str) -> None:
        """Raise an error for cells that are not numbers, with a remedy for the likely cause."""
        first = bad_values[0]
        cause = "text that is not a number"
        if isinstance(first, _DATE_TYPES) or _DATE_TEXT.fullmatch(str(first).strip()):
            cause = "dates or durations"
            remedy = "Convert them to numbers, as in (date - start) / pd.Timedelta(days=1)."
        elif _COMMA_NUMBER.fullmatch(str(first).strip()):
            cause = "decimal commas"
            remedy = "Read the file with decimal=',' (or thousands=',' if they group digits)."
        elif bad[0] and bad.sum() == 1:
            remedy += (
                " If the file has a second header row, as of units, read it with skiprows=[1]."
            )
        self.refuse(bad, f"has {cause} ({listing(map(str, bad_values), 3)})", remedy)

    def refuse_disguised_numbers(self) -> None:
        """Stop dates, or numbers spoilt by a few text cells, from becoming a factor."""
        if isinstance(self.values.dtype, pd.CategoricalDtype):
            self._warn_of_value_labels()
            return
        if self.values.dtype == bool:
            return
        values = self.distinct()[1]
        dated = bool(values) and isinstance(values[0], _DATE_TYPES)
        texts = [str(value).strip() for value in values[:10_000]]
        looks = [_number(text) is not None or bool(_COMMA_NUMBER.fullmatch(text)) for text in texts]
        if dated or 2 * sum(looks) > len(looks):
            remedy = f"Convert it with pd.to_numeric, or write C({self.name}) for a factor."
            _, bad, bad_values = self._parse(_number)
            if bad_values:
                self._refuse_text(bad, bad_values, "It is mostly numbers: correct them. " + remedy)
            self.refuse(~self.empty(), f"has numbers held as text ({listing(values, 3)})", remedy)

    def _warn_of_value_labels(self) -> None:
        """Warn of a categorical column whose levels are mostly numbers, with a few texts.

        This happens when a Stata or SPSS file labels some values. pandas drops the number behind a
        label, which may have been a true value or a code for a missing one.
        """
        values = self.distinct()[1]
        texts = [value for value in values if isinstance(value, str)]
        if texts and sum(isinstance(value, numbers.Real) for value in values) > len(texts):
            warn(
                f"{self.name!r} has numbers and the value labels {listing(texts)}, so it is a "
                "factor with a level for each number. If the labels mean missing values, convert "
                "it with pd.to_numeric(column.astype(object), errors='coerce'). If they stand for "
                "true values, read the file with convert_categoricals=False. For a factor, write "
                f"C({self.name})."
            )

    def is_status(self) -> bool:
        """Whether every cell could be read as a status."""
        return all(_status(value) is not None for value in self.distinct()[1])

    def statuses(self) -> Array:
        """0, 1 or NaN, from numbers, truth values, yes/no, y/n or true/false."""
        return self._zeros_and_ones(self._remedy_for_status)

    def deaths(self) -> Array:
        """The same, for a column that tells deaths from sacrifices."""
        return self._zeros_and_ones(self._remedy_for_deaths)

    def _zeros_and_ones(self, remedy: Callable[[list[Any]], str]) -> Array:
        """Read the cells as statuses, or refuse their codes with the remedy for those."""
        result, bad, bad_values = self._parse(_status)
        if bad_values:
            codes = sort_levels(self.distinct()[1])
            problem = f"is not a status: it has the values {listing(codes)}, other than 0 and 1"
            codes = [int(c) if isinstance(c, float) and c.is_integer() else c for c in codes]
            self.refuse(bad, problem, remedy(codes))
        return result

    def _remedy_for_status(self, codes: list[Any]) -> str:
        """Say how to turn other codes into a status, with the last of them as the example."""
        remedy = (
            "Use 0/1, true/false or yes/no, or say which value is the event, as in "
            f"{self.name} == {codes[-1]!r} if it is that one."
        )
        if self.is_numeric and codes[-1] > 1:
            remedy += " For counts of positives, use CurrentStatus with their totals as trials=."
        return remedy

    def _remedy_for_deaths(self, codes: list[Any]) -> str:
        """Say how to recode a subject's fate. A wrong guess would fit, so none is made."""
        meaning = (
            "Here 1 is a natural death or a moribund animal, and 0 is a planned sacrifice or the "
            "end of follow-up."
        )
        if len(codes) == 2:
            choices = " or ".join(f"{self.name} == {code!r}" for code in codes)
            return f"{meaning} Use {choices}, whichever is the death."
        return (
            f"{meaning} Make such a column with data[{self.name!r}].isin([...]), listing the "
            "values that are deaths."
        )

    def levels(self, order: Iterable[Any] | None = None) -> list[Any]:
        """The values that occur: in the given order, that of a categorical, or sorted."""
        values = self.distinct()[1]
        if order is None and isinstance(self.values.dtype, pd.CategoricalDtype):
            order = self.values.cat.categories.tolist()
        present = set(values)
        levels = sort_levels(values) if order is None else [v for v in order if v in present]
        errors = [
            v for v in levels if isinstance(v, str) and _SPREADSHEET_ERROR.fullmatch(v.strip())
        ]
        if errors:
            warn(
                f"{self.name!r} has spreadsheet errors ({listing(errors)}), which are kept as "
                "levels. Correct these cells, or replace them with NaN."
            )
        self._warn_of_suspect_levels([level for level in levels if isinstance(level, str)])
        return levels

    def _warn_of_suspect_levels(self, texts: list[str]) -> None:
        """Warn of levels that look the same but differ, or that look like missing values."""
        seen: dict[str, str] = {}
        for text in texts:
            twin = seen.setdefault(appearance(text), text)
            if twin != text:
                warn(
                    f"{self.name!r} has levels that look alike, such as {ascii(twin)} and "
                    f"{ascii(text)}: they differ only in case or spaces, in how a letter is "
                    "encoded, or in a final full stop. They are kept apart. If they are one level, "
                    "clean them with .str.normalize('NFKC').str.strip(' .').str.lower()."
                )
                return
            if text.strip() in ("NA", "NaN", "nan", "N/A", "n/a", "<NA>", "."):
                warn(
                    f"{self.name!r} has the level {text!r}, which is kept as a level. If it "
                    "means a missing value, replace it with NaN."
                )

    def codes(self, levels: list[Any]) -> Array:
        """Return each cell's position among the categories `levels`, -1 if empty; refuse others."""
        codes, values = self.distinct()
        position = {level: j for j, level in enumerate(levels)}
        if unmatched := [value for value in values if value not in position]:
            keys = {level_key(level): j for level, j in position.items()}
            position |= {v: keys[level_key(v)] for v in unmatched if level_key(v) in keys}
        result = np.array([position.get(value, -2) for value in values] + [-1])[codes]
        unseen = (value for value in values if value not in position)
        self.refuse(
            result == -2,
            f"has levels that the model does not know ({listing(unseen)})",
            f"The known levels are {listing(levels, 10)}: recode or remove these rows.",
        )
        return result


def level_name(values: Iterable[Any]) -> str:
    """Name a combination of categories, treating 1 and 1.0 as the same."""
    return ":".join(str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in values)


def combined(columns: list[Column]) -> Column:
    """Merge columns into one factor of the combinations that occur, such as "female:high"."""
    if len(columns) == 1:
        return columns[0]
    levels = [column.levels() for column in columns]
    codes = np.column_stack([column.codes(own) for column, own in zip(columns, levels)])
    complete = (codes >= 0).all(axis=1)
    joint = np.full(len(codes), -1)
    found, inverse = np.unique(codes[complete], axis=0, return_inverse=True)
    joint[complete] = inverse.ravel()
    names = [level_name(own[j] for own, j in zip(levels, row)) for row in found]
    name = ":".join(column.name for column in columns)
    if len(set(names)) < len(names):
        raise ValueError(f"Two combinations of {name!r} have one name. Remove ':' from the levels.")
    return Column(name, pd.Series(pd.Categorical.from_codes(joint, names)), columns[0].labels)


def sort_levels(values: list[Any]) -> list[Any]:
    """Sort as patsy does, numbers before text where the two are mixed."""
    try:
        return sorted(values)
    except TypeError:
        return sorted(values, key=lambda v: (0, v) if isinstance(v, numbers.Real) else (1, str(v)))
