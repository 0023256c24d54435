"""The arguments of sfa_xl.fit as a table."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from sfa_xl.base import SfaError, quoted
from sfa_xl.data._cells import Cells, as_array, as_column, cells_from_python
from sfa_xl.data._notation import tidy
from sfa_xl.data._table import Reading, Table, distinct, numbered
from sfa_xl.data._values import Column

_Named = list[tuple[str, Cells]]


def table_from_python(x: Any, y: Any) -> Table:
    """Copy x and y, each a sequence, a 2-D array, a mapping or a DataFrame. y may be None."""
    if isinstance(x, str | PathLike):
        raise SfaError(
            "x must be the values, not text or a file's name. Read a file first, as with "
            "pandas.read_csv, or fit it with the command 'sfa-xl fit'."
        )
    if isinstance(y, str):
        raise SfaError(
            "y must be the values, not text. The order is model, x, y, options; to name the "
            'response among the columns of x, write the model as "name = ...".'
        )
    xs = _named_columns(x, "x")
    ys = [] if y is None else _named_columns(y, "y")
    if len(ys) == 1 and len(xs) == len(ys[0][1]) > 1 and getattr(x, "shape", None) == (1, len(xs)):
        xs = [("x", cells_from_python(x, "x"))]  # a row vector
    _check_lengths(xs + ys)
    _check_order([*_series_in(x), *_series_in(y)])
    # fit(model, frame, frame["rate"]) passes the response twice.
    xs = [each for each in xs if not any(_same(each, other) for other in ys)] or xs
    names, notes = distinct([name for name, _ in xs + ys])
    rows = np.arange(1, len(xs[0][1]) + 1)
    columns = {
        name: Column(name, cells, rows, number=place if place <= len(xs) else 0, header=header)
        for place, (name, (header, cells)) in enumerate(zip(names, xs + ys, strict=True), 1)
    }
    return Table(
        columns,
        rows,
        Reading("Python", notes=tuple(notes)),
        responses=tuple(names[len(xs) :]),
        predictors=tuple(names[: len(xs)]),
    )


def _named_columns(values: Any, stem: str) -> _Named:
    items = _items(values)
    if items is None:
        items = _split(as_array(values, stem), stem)
    else:
        defaults = numbered(stem, len(items))
        names = [
            tidy(key) if isinstance(key, str) else default if key == place else str(key)
            for place, ((key, _), default) in enumerate(zip(items, defaults, strict=True))
        ]
        items = [
            (name or default, cells_from_python(column, name or default))
            for name, default, (_, column) in zip(names, defaults, items, strict=True)
        ]
    if not items:
        raise SfaError(
            f"{stem} has no columns. Pass a list, an array or a mapping of names to them."
        )
    return items


def _items(values: Any) -> list[tuple[Any, Any]] | None:
    """The names and columns of anything that has both."""
    if isinstance(values, np.ndarray):
        return [(name, values[name]) for name in values.dtype.names] if values.dtype.names else None
    if isinstance(values, Mapping):
        return list(values.items())
    if isinstance(values, list) and values and isinstance(values[0], Mapping):
        return _items_of_records(values)
    if hasattr(values, "iloc") and values.ndim == 1:
        return [(values.name, values)] if isinstance(values.name, str) else None
    if hasattr(values, "columns"):
        if hasattr(values, "items"):
            return list(values.items())
        return [(name, values[name]) for name in getattr(values, "column_names", values.columns)]
    return None


def _items_of_records(records: list[Any]) -> list[tuple[Any, Any]]:
    """One mapping for each row, as csv.DictReader and JSON give."""
    if not all(isinstance(record, Mapping) for record in records):
        raise SfaError("Only some rows of the data are mappings. Give every row in the same form.")
    keys = dict.fromkeys(key for record in records for key in record)
    return [(key, [record.get(key) for record in records]) for key in keys]


def _split(array: Cells, stem: str) -> _Named:
    if array.ndim == 1:
        return [(stem, as_column(array, stem))]
    if array.ndim > 2:
        raise SfaError(f"{stem} has {array.ndim} dimensions. Pass one row for each observation.")
    names = numbered(stem, array.shape[1])
    return [(name, as_column(column, name)) for name, column in zip(names, array.T, strict=True)]


def _check_lengths(columns: _Named) -> None:
    first, length = columns[0][0], len(columns[0][1])
    for name, cells in columns:
        if len(cells) != length:
            turned = len(cells) == len(columns) - 1 > 1
            raise SfaError(
                f"{quoted(first)} has {length:,} values but {quoted(name)} has {len(cells):,}. "
                + (
                    "Transpose x, so that each row is one observation."
                    if turned
                    else "Give every column the same length."
                )
            )
    if length == 0:
        raise SfaError(
            "There are no rows to fit: the data is empty. Pass at least one value in each column."
        )


def _series_in(values: Any) -> list[Any]:
    candidates = values.values() if isinstance(values, Mapping) else (values,)
    return [each for each in candidates if hasattr(each, "iloc")]


def _check_order(series: list[Any]) -> None:
    """Rows pair by position, which is not what a pandas user means by shuffled labels."""
    for other in series[1:]:
        index = series[0].index
        if not index.equals(other.index) and index.isin(other.index).all():
            raise SfaError(
                "The pandas columns hold the same rows in different orders. Align them first, "
                "or pass .to_numpy() to pair them by position."
            )


def _same(one: tuple[str, Cells], other: tuple[str, Cells]) -> bool:
    if one[0] != other[0] or one[1].dtype != other[1].dtype:
        return False
    return np.array_equal(one[1], other[1], equal_nan=one[1].dtype.kind in "fMm")
