"""Internal: ranges and files to clean named columns.

A reader makes a Table of raw columns, and `Table.clean` makes a Dataset of those that a fit uses.

    _files      opens a file and tells its format
    _text       CSV and its kin: encoding, delimiter, fields
    _workbook   which sheet; _excel and _ods read the formats
    _package    the parts of an .xlsx file, and what its workbook part says
    _ranges     a worksheet function's ranges, and a command's selection
    _python     lists, arrays and data frames
    _several    finds the tables in a block of cells that may hold more than one
    _layout     finds the header, the data and the footer in a block of cells
    _side_by_side   replicates and levels in a table's headers, and stacking their columns
    _table      Table and Dataset
    _values     a column's cells as numbers, under one decimal mark and date order

_book is a workbook with its formulas, for a user's own Solver model. _formulas reads one from
an .xlsx file.

They all build on _cells (cells and blocks), _notation (one numeral or date) and _options.
"""

from sfa_xl.data._book import (
    Book,
    CellFormula,
    ListObject,
    Position,
    SheetCells,
    Span,
    Stored,
    quoted_sheet,
    split_sheet,
    unquoted_sheet,
)
from sfa_xl.data._cells import Area, Cell, CellError, Grid, column_letters, column_number
from sfa_xl.data._files import read_book, read_file, read_sheets
from sfa_xl.data._formulas import DATA_TABLE, check_book_cells
from sfa_xl.data._notation import EPOCH, FIRST_SURE_DAY, is_moment, read_moment
from sfa_xl.data._options import ReadOptions
from sfa_xl.data._python import table_from_python
from sfa_xl.data._ranges import numbers_from_range, table_from_ranges, table_from_selection
from sfa_xl.data._several import Found, Tables
from sfa_xl.data._side_by_side import (
    ALL,
    filled_on,
    levels_of,
    replicate_runs,
    replicates_advice,
    span_name,
    stacked,
    unreplicated,
)
from sfa_xl.data._table import Dataset, Reading, Table, bounded_notes, find_column, rows_named
from sfa_xl.data._values import Column
from sfa_xl.data._workbook import Worksheet

__all__ = [
    "ALL",
    "DATA_TABLE",
    "EPOCH",
    "FIRST_SURE_DAY",
    "Area",
    "Book",
    "Cell",
    "CellError",
    "CellFormula",
    "Column",
    "Dataset",
    "Found",
    "Grid",
    "ListObject",
    "Position",
    "ReadOptions",
    "Reading",
    "SheetCells",
    "Span",
    "Stored",
    "Table",
    "Tables",
    "Worksheet",
    "bounded_notes",
    "check_book_cells",
    "column_letters",
    "column_number",
    "filled_on",
    "find_column",
    "is_moment",
    "levels_of",
    "numbers_from_range",
    "quoted_sheet",
    "read_book",
    "read_file",
    "read_moment",
    "read_sheets",
    "replicate_runs",
    "replicates_advice",
    "rows_named",
    "span_name",
    "split_sheet",
    "stacked",
    "table_from_python",
    "table_from_ranges",
    "table_from_selection",
    "unquoted_sheet",
    "unreplicated",
]
