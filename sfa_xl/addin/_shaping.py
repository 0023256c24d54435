"""Results and failures, as cells that suit the array they were asked from."""

import math

from sfa_xl.base import SfaError
from sfa_xl.data import Cell, CellError, Grid

Shape = tuple[int, int]

FAILURE_PREFIX = "#SFA: "
NOT_AVAILABLE, VALUE_ERROR = CellError("#N/A"), CellError("#VALUE!")


def explain(error: Exception) -> str:
    """What to tell the user about any exception."""
    if isinstance(error, SfaError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer rows, or close other programs."
    return (
        f"Unexpected {type(error).__name__}: {error}. Choose Self-test on the sfa-xl menu or "
        "the SFA tab to check the set-up; if it passes, this is a fault in sfa-xl."
    )


def failure(error: Exception, labelled: bool, shape: Shape | None) -> Grid:
    """A table says what is wrong; bare numbers become errors, which a SUM cannot swallow."""
    rows, columns = shape or (1, 1)
    if labelled:
        return _padded([[FAILURE_PREFIX + explain(error)]], rows, columns)
    return _padded([], rows, columns, VALUE_ERROR)


def fit_to_shape(cells: Grid, labelled: bool, shape: Shape | None) -> Grid:
    """A rectangle of numbers, text and errors that fills the caller's array, if there is one."""
    grid = [[_plain(cell) for cell in row] for row in cells]
    height, width = len(grid), max(map(len, grid))
    # A single calling cell may be about to spill, so it says nothing about the room there is.
    if shape is None or shape == (1, 1):
        return _padded(grid, height, width)
    rows, columns = shape
    if not labelled and ((height == 1 and columns == 1) or (width == 1 and rows == 1)):
        grid = transposed(grid)
    elif labelled and (rows < height or columns < width):
        grid[0][0] = f"{grid[0][0]} (cut short: needs {height} rows, {width} columns)"
    return _padded(grid, rows, columns)


def transposed(cells: Grid) -> list[list[Cell]]:
    return [list(column) for column in zip(*cells, strict=True)]


def _plain(cell: Cell) -> Cell:
    if cell is None:
        return ""
    if isinstance(cell, int | float):
        if math.isfinite(cell):
            return float(cell)
        return NOT_AVAILABLE if math.isnan(cell) else CellError("#NUM!")
    return cell if isinstance(cell, CellError) else str(cell)


def _padded(grid: Grid, rows: int, columns: int, filler: Cell = "") -> Grid:
    lines = [*grid[:rows], *[()] * (rows - len(grid))]
    return [[*line[:columns], *[filler] * (columns - len(line))] for line in lines]
