"""New points to predict at: reading them, and the weight that an observation there would have."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sfa_xl.base import Columns, Floats, SfaError, listed, quoted
from sfa_xl.data import find_column, table_from_python
from sfa_xl.fitting._job import Job
from sfa_xl.formula import evaluate, parse, to_primitives
from sfa_xl.models import GROUP


def as_numbers(values: Any, name: str) -> Floats:
    """An array of the same shape. Dates read as they do in a fit, and a gap becomes NaN."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise SfaError(f"The rows of {name} differ in length. Give one value a point.") from None
    if array.dtype.kind in "fiub" and not hasattr(values, "recordmask"):
        return array.astype(np.float64)
    numbers = np.full(array.size, np.nan)
    if array.size and not all(each is None for each in array.flat):
        flat = values if array.ndim == 1 else array.ravel()
        data = table_from_python({name: flat}, None).clean([name])
        numbers[data.rows - 1] = data.columns[name]
    return numbers.reshape(array.shape)


def new_columns(job: Job, new_x: Any) -> tuple[Columns, tuple[int, ...]]:
    """The model's predictors as flat columns, and the shape that the answers should have."""
    names = list(job.predictors)
    if isinstance(new_x, Mapping) or hasattr(new_x, "columns"):
        keys = {str(key): key for key in getattr(new_x, "column_names", None) or _keys(new_x)}
        given = [as_numbers(new_x[keys[_key_for(job, name, list(keys))]], name) for name in names]
    elif len(names) == 1:
        given = [as_numbers(new_x, names[0])]
    else:
        given = _by_position(job, as_numbers(new_x, "new_x"))
    try:
        spread = np.broadcast_arrays(*given)
    except ValueError:
        raise SfaError(
            f"The new values of {listed(names)} differ in length. Give each the same number of "
            "values, or a single one."
        ) from None
    return {name: each.ravel() for name, each in zip(names, spread, strict=True)}, spread[0].shape


def _by_position(job: Job, table: Floats) -> list[Floats]:
    """Only x1, x2, ... have an order; with other names, a guess could swap them unnoticed."""
    numbered = [f"x{place + 1}" for place in range(table.shape[-1] if table.ndim else 0)]
    if not set(job.predictors.values()) <= set(numbered):
        raise SfaError(
            f"The model has {len(job.predictors)} predictors. Give a mapping with the keys "
            f"{listed(job.predictors.values())}."
        )
    return [table[..., numbered.index(column)] for column in job.predictors.values()]


def _keys(named: Any) -> list[Any]:
    return list(named if isinstance(named, Mapping) else named.columns)


def _key_for(job: Job, name: str, keys: list[str]) -> str:
    key = find_column(job.inputs[name], keys) or find_column(name, keys)
    if key is None:
        raise SfaError(
            f"The new points have no column {quoted(job.inputs[name])}, only "
            f"{listed(map(quoted, keys)) or 'none'}. Give values for "
            f"{listed(job.predictors.values())}."
        )
    return key


def new_weights(job: Job, columns: Columns, y: Floats) -> Floats | None:
    """The weights, sigma or trials formula at new points, with the predicted y for y.

    A column that is not in the model has no value there. With one predictor its values are
    interpolated between the rows; with several, its median stands for it.
    """
    text = job.options.sigma or job.options.weights or job.options.trials
    if text is None:
        return None
    if job.weights_by_scatter and job.weights is not None:
        by_response = np.zeros(len(job.model.responses) or 1)
        by_response[job.response_numbers[job.order]] = job.weights[job.order]
        return by_response[columns.get(GROUP, np.zeros(len(y))).astype(np.intp)]
    tree = to_primitives(parse(text))
    readings = job.untransformed(y, columns) + job.blank
    known = {name: _weight_input(job, name, columns, readings) for name in tree.names}
    with np.errstate(all="ignore"):
        given = np.broadcast_to(evaluate(tree, known), y.shape)
        return np.where(given < 0, np.nan, given if job.options.sigma is None else given**-2.0)


def _weight_input(job: Job, name: str, columns: Columns, y: Floats) -> Any:
    column = job.column_in("weights", name)
    if column is None or column == job.response:
        return y
    for predictor, source in job.inputs.items():
        if source == column:
            return columns[predictor]
    values = job.data.columns[column][job.order]
    if len(job.predictors) > 1:
        return np.median(values)
    (predictor,) = job.predictors
    x = job.problem.columns[predictor]
    places, groups, counts = np.unique(x, return_inverse=True, return_counts=True)
    return np.interp(columns[predictor], places, np.bincount(groups, values) / counts)
