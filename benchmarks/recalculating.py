"""Check an answer to a Solver model without sfa_xl: type it into a copy, and recalculate that."""

import re
import zipfile
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from openpyxl.utils import coordinate_to_tuple, rows_from_range
from python_calamine import CalamineWorkbook

from benchmarks.layouts import FIRST_SHEET, RELATIONS, areas, located

_RELATIONSHIP = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
_SYMBOLS = {str(code): symbol for symbol, code in RELATIONS.items()}


def _cells(references, sheet):
    return [
        (name, cell)
        for name, area in areas(references, sheet)
        for row in rows_from_range(area)
        for cell in row
    ]


class StoredModel(NamedTuple):
    """A cell is its sheet and its address. A limit is a cell or a number."""

    objective: tuple
    changing: list
    constraints: list  # of a cell, a relation and a limit; the non-negative box is among them


def stored_model(path, sheet=FIRST_SHEET):
    with zipfile.ZipFile(path) as package:
        book = ElementTree.fromstring(package.read("xl/workbook.xml"))
    index = str([each.get("name") for each in book.findall("{*}sheets/*")].index(sheet))
    stored = {
        each.get("name").removeprefix("solver_"): each.text
        for each in book.findall("{*}definedNames/*")
        if each.get("localSheetId") == index
    }
    changing, constraints = _cells(stored["adj"], sheet), []
    for number in range(1, int(stored.get("num", 0)) + 1):
        left, right = _cells(stored[f"lhs{number}"], sheet), stored[f"rhs{number}"]
        limits = _cells(right, sheet) or [float(right)]
        limits *= len(left) // len(limits)
        relation = _SYMBOLS[stored[f"rel{number}"]]
        constraints += [(cell, relation, limit) for cell, limit in zip(left, limits, strict=True)]
    if stored.get("neg") == "1":
        bounded = {cell for cell, relation, _ in constraints if relation != "<="}
        constraints += [(cell, ">=", 0.0) for cell in changing if cell not in bounded]
    return StoredModel(_cells(stored["opt"], sheet)[0], changing, constraints)


def with_values(path, copy, values, sheet=FIRST_SHEET):
    """Copy a workbook with numbers typed into cells, and no stored result that could be stale."""
    with zipfile.ZipFile(path) as package:
        parts = {name: package.read(name) for name in package.namelist()}
    links = ElementTree.fromstring(parts["xl/_rels/workbook.xml.rels"])
    targets = {link.get("Id"): link.get("Target") for link in links}
    files = {
        each.get("name"): "xl/" + targets[each.get(_RELATIONSHIP)].removeprefix("/xl/")
        for each in ElementTree.fromstring(parts["xl/workbook.xml"]).findall("{*}sheets/*")
    }
    for file in files.values():
        parts[file] = re.sub(rb"(</f>|<f [^>]*/>)<v>[^<]*</v>", rb"\1", parts[file])
    for reference, value in values.items():
        name, cell = located(reference, sheet)
        old = f'<c r="{cell}"[^>]*?(/>|>.*?</c>)'.encode()
        new = f'<c r="{cell}"><v>{float(value)!r}</v></c>'.encode()
        parts[files[name]], count = re.subn(old, new, parts[files[name]], count=1)
        assert count, f"{reference} is not in {path}"
    with zipfile.ZipFile(copy, "w") as package:
        for name, content in parts.items():
            package.writestr(name, content)
    return Path(copy)


class Calculated:
    """The stored numbers of a workbook, by sheet and address. Anything else is NaN."""

    def __init__(self, path):
        self._book, self._sheets = CalamineWorkbook.from_path(path), {}

    def __getitem__(self, cell):
        name, address = cell
        if name not in self._sheets:
            self._sheets[name] = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        row, column = coordinate_to_tuple(address)
        try:
            value = self._sheets[name][row - 1][column - 1]
        except IndexError:
            return np.nan
        return float(value) if isinstance(value, int | float) else np.nan

    def limit(self, limit):
        return limit if isinstance(limit, float) else self[limit]

    def broken(self, constraints, precision=1e-6):
        """The constraints that fail by more than Solver's default precision."""
        signs = {"<=": [1], ">=": [-1], "=": [1, -1]}
        return [
            (cell, relation, limit)
            for cell, relation, limit in constraints
            if not all(
                sign * (self[cell] - self.limit(limit)) <= precision for sign in signs[relation]
            )
        ]


class Result(NamedTuple):
    objective: float  # NaN for an error
    broken: list


def recalculated(trials, folder, convert):
    """A Result for each (path, values by cell) or (path, values by cell, the model's sheet).

    `convert` is given all the copies and the folder at once, and returns them calculated. Trials
    that type the same values into the same workbook share a copy.
    """
    copies, models = {}, []
    for path, values, *sheet in trials:
        key = path, frozenset((located(cell, *sheet), value) for cell, value in values.items())
        if key not in copies:
            copy = Path(folder) / f"trial-{len(copies)}.xlsx"
            copies[key] = with_values(path, copy, values, *sheet)
        models.append((key, stored_model(path, *sheet)))
    books = dict(zip(copies, map(Calculated, convert([*copies.values()], folder)), strict=True))
    return [
        Result(books[key][model.objective], books[key].broken(model.constraints))
        for key, model in models
    ]


def reached(objective, model):
    """Whether an objective is as good as the `best` of an entry in an index of Solver's sheets."""
    excess = (objective - model["best"]) * {"min": 1, "max": -1}[model["sense"]]
    return bool(excess <= 1e-6 * abs(model["best"]))
