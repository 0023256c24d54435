"""What SFA_PREDICT and SFA_INVERSE return.

Neither has a header row, so that each answer lies beside the cell that asked for it. As in the
spreadsheet's own functions, a bad cell spoils its own answer and no other. Several curves
have their answers side by side, in the order of SFA_FIT's rows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from sfa_xl.addin._fits import common_job, curves_in, shared_curves
from sfa_xl.addin._shaping import FAILURE_PREFIX, VALUE_ERROR, transposed
from sfa_xl.base import Floats, SfaError, listed
from sfa_xl.data import (
    Cell,
    CellError,
    Grid,
    ReadOptions,
    find_column,
    numbers_from_range,
    table_from_ranges,
)
from sfa_xl.fitting import Analysis, Job

# A longer range is taken for a whole column, whose blank tail wants no answers.
_LONGEST_KEPT_WHOLE = 10_000


@dataclass(frozen=True, eq=False)
class Points:
    """One row of numbers for each point. `instead` is what to show for those that have none."""

    numbers: Floats
    instead: dict[int, Cell]

    @property
    def usable(self) -> Floats:
        return np.delete(self.numbers, list(self.instead), axis=0)

    def answered(self, answers: Grid, width: int) -> list[list[Cell]]:
        """The usable points' answers, put back among the others."""
        given = iter(answers)
        return [
            [self.instead[index]] * width if index in self.instead else list(next(given))
            for index in range(len(self.numbers))
        ]


def predictions(
    new_x: Grid, known_y: Grid, known_x: Grid, model: Grid, options: Grid | None
) -> Grid:
    found, cells = shared_curves(known_y, known_x, model, options), _trimmed(new_x)
    job, curves = common_job(found), curves_in(found)
    if len(job.predictors) == 1:
        rows: Grid = [[cell] for row in cells for cell in row]
        order, across = list(job.predictors.values()), _is_row(cells)
    else:
        given = table_from_ranges(known_y, known_x, job.options.reading).predictors
        rows, order, across = _by_predictor(cells, job, given, _is_row(known_y))
    points = _points(rows, order, job.options.reading)
    usable = points.usable
    columns = {name: usable[:, order.index(column)] for name, column in job.predictors.items()}
    width = 1 if job.options.band == "none" else 3

    def predicted(curve: Analysis | None) -> Floats:
        if curve is None or not len(usable):
            return np.full((len(usable), width), np.nan)
        if width == 1:
            return curve.predict(columns)[:, None]
        band = curve.band(columns)
        return np.column_stack([band.predicted, band.lower, band.upper])

    answers = points.answered(np.hstack([*map(predicted, curves)]).tolist(), width * len(curves))
    if width == len(job.predictors) == len(curves) == 1:
        each = iter(answers)
        return [[next(each)[0] for _ in row] for row in cells]
    return transposed(answers) if across else answers


def inverses(new_y: Grid, known_y: Grid, known_x: Grid, model: Grid, options: Grid | None) -> Grid:
    """x, its limits and a note. The note gives a failure's cause too, beside the error values."""
    cells = _trimmed(new_y)
    rows = [[cell] for row in cells for cell in row]
    try:
        found = shared_curves(known_y, known_x, model, options)
        job = common_job(found)
        points = _points(rows, [job.response], job.options.reading)
        parts = [_read_off(curve, points.usable) for curve in curves_in(found)]
        answers = points.answered(
            [[*chain(*row)] for row in zip(*parts, strict=True)], 4 * len(parts)
        )
    except SfaError as error:
        answers = [[VALUE_ERROR] * 3 + [FAILURE_PREFIX + str(error)] for _ in rows]
    return transposed(answers) if _is_row(cells) else answers


def _read_off(curve: Analysis | None, y: Floats) -> Grid:
    if curve is None:
        return [[math.nan] * 3 + ["This curve has no fit. SFA_FIT says why."]] * len(y)
    return [[each.x, each.lower, each.upper, each.note] for each in curve.inverse(y)]


def _is_row(cells: Grid) -> bool:
    return len(cells) == 1 < len(cells[0])


def _is_blank(cell: Cell) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _trimmed(cells: Grid) -> Grid:
    if _is_row(cells) and len(cells[0]) > _LONGEST_KEPT_WHOLE:
        return transposed(_trimmed(transposed(cells)))
    end = len(cells)
    while len(cells) > _LONGEST_KEPT_WHOLE and end > 1 and all(map(_is_blank, cells[end - 1])):
        end -= 1
    return cells[:end]


def _by_predictor(
    cells: Grid, job: Job, given: Sequence[str], across: bool
) -> tuple[Grid, list[str], bool]:
    """A row for each point, the column that each of its cells is for, and whether it was turned.

    Headers decide the order if there are any; otherwise it is that of known_x.
    """
    given = [*given, *(name for name in job.predictors.values() if name not in given)]
    given = list(dict.fromkeys(given))
    needed = [name for name in given if name in job.predictors.values()]
    ways = [(transposed(cells) if turn else cells, turn) for turn in (across, not across)]
    for rows, turn in ways:
        names = [find_column(str(cell), given) or "" for cell in rows[0]]
        if set(needed) <= set(names):
            return [[row[names.index(name)] for name in needed] for row in rows], needed, turn
    for rows, turn in ways:
        for names in (needed, list(given)):
            if len(rows[0]) == len(names):
                return [[row[names.index(name)] for name in needed] for row in rows], needed, turn
    raise SfaError(f"new_x needs a column for each of {listed(needed)}, as known_x has.")


def _points(rows: Grid, names: Sequence[str], reading: ReadOptions) -> Points:
    headed = all(
        isinstance(cell, str) and find_column(cell, [name])
        for cell, name in zip(rows[0], names, strict=True)
    )
    if headed:
        rows = [[None] * len(names), *rows[1:]]
    numbers = np.column_stack([_numbers(column, reading) for column in transposed(rows)])
    lacking = np.flatnonzero(np.isnan(numbers).any(axis=1)).tolist()
    return Points(numbers, {index: _instead_of(rows[index]) for index in lacking})


def _numbers(column: Sequence[Cell], reading: ReadOptions) -> list[float]:
    """NaN for every cell that is not a number."""
    try:
        found = numbers_from_range([[cell] for cell in column], "the new values", reading)
    except SfaError:
        if len(column) == 1:
            return [math.nan]
        middle = len(column) // 2
        return _numbers(column[:middle], reading) + _numbers(column[middle:], reading)
    return list(found.ravel().tolist())


def _instead_of(row: Sequence[Cell]) -> Cell:
    if all(map(_is_blank, row)):
        return ""
    return next((cell for cell in row if isinstance(cell, CellError)), VALUE_ERROR)
