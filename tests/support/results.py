"""A saved report's results, apart from whatever depends on the path that its search took."""

from collections import Counter

import pytest
from python_calamine import load_workbook

_MATRICES = ("Correlation of the estimates", "Covariance of the estimates")
_RESULTS = (
    *("Estimates", "Goodness of fit", "Read off the curve", "Predictions", "Analysis of variance"),
    *("Summary", "Ranking", "Changing cells", *_MATRICES),
)
_OTHERS = (
    "Standards",
    "Samples",
    "Peaks",
    "Responses",
    "Left out of the fit",
    "Other minima",
    "The model as understood",
    "What was read",
    "The numbers behind the charts",
)


def sheets_of(path):
    book = load_workbook(path)
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def numbers(rows):
    return [cell for row in rows for cell in row if isinstance(cell, float)]


def _table_rows(rows, heading):
    """Each row of results, with its heading and its table's header.

    A header is the first row after a heading or a gap.
    """
    header = None
    for row in rows:
        if all(cell == "" for cell in row):
            header = None
        elif row[0] in (*_RESULTS, *_OTHERS) and not any(row[1:]):
            heading, header = row[0], None
        elif header is None:
            header = row
        elif heading in _RESULTS:
            yield heading, header, row


def _row_label(header, row):
    if header[1] == "Parameter":  # beside a curve or a model
        return f"{row[0]}: {row[1]}"
    return row[0] if isinstance(row[0], str) else ""


def _column_label(header, index):
    """A label that recurs, as "Std. error" does, belongs to the column on its left."""
    label = header[index]
    return f"{header[index - 1]}: {label}" if header.count(label) > 1 else label


def _cells(rows, heading=None):
    seen = Counter()
    for title, header, row in _table_rows(rows, heading):
        label = _row_label(header, row)
        for index, cell in enumerate(row):
            if isinstance(cell, float):
                column = _column_label(header, index)
                seen[title, label, column] += 1
                count = seen[title, label, column]  # a curve has a row for each point read off it
                yield title, label if count == 1 else f"{label} ({count})", column, cell


def results_of(path, renamed=None):
    """{heading: {(row label, column label): number}}, for the first sheet and for Estimates.

    `renamed` replaces labels.
    """
    sheets, found, renamed = sheets_of(path), {}, renamed or {}
    tables = [("", _cells(next(iter(sheets.values()))))]
    if "Estimates" in sheets:
        tables.append(("The Estimates sheet: ", _cells(sheets["Estimates"], "Estimates")))
    for sheet, cells in tables:
        for heading, row, column, value in cells:
            labels = [renamed.get(row, row), renamed.get(column, column)]
            if heading in _MATRICES:  # symmetric, and only one half is shown
                labels.sort()
            found.setdefault(sheet + heading, {})[tuple(labels)] = value
    return found


def _close_to(values):
    return pytest.approx(values, rel=1e-5, abs=1e-10)


def assert_same_results(new, old, like_terms=()):
    """A new report may have more headings than an old one.

    `like_terms` pairs the names in two terms that may come in either order, such as two peaks.
    They may change places only all together, and in every table.
    """
    found, expected = results_of(new), results_of(old)
    assert len(expected) >= 2
    if like_terms and found["Estimates"] != _close_to(expected["Estimates"]):
        found = results_of(new, dict(like_terms) | {b: a for a, b in like_terms})
    for heading, values in expected.items():
        assert found.get(heading) == _close_to(values), heading
