"""Workbooks set up for Solver, and a closed formula laid out in the ways that people do it.

The tests use these too, through tests/support/solver_sheets.py. Nothing here uses sfa_xl.
"""

import re
from typing import NamedTuple

import openpyxl
from openpyxl.utils import absolute_coordinate, get_column_letter
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.formula import ArrayFormula

FIRST_SHEET = "Sheet1"
RELATIONS = {"<=": 1, "=": 2, ">=": 3, "int": 4, "bin": 5, "dif": 6}
_KINDS = {"int": '"integer"', "bin": '"binary"', "dif": '"AllDifferent"'}
_AREA = r"(?:(?:'(?:[^']|'')+'|\w+)!)?\$?[A-Z]{1,3}\$?\d+(?::\$?[A-Z]{1,3}\$?\d+)?"


def located(reference, sheet=FIRST_SHEET):
    """The sheet and the cells of "B2", "Other!B2:B3" or "'My data'!$B$2"."""
    name, _, cells = reference.rpartition("!")
    if name.startswith("'"):
        name = name[1:-1].replace("''", "'")
    return name or sheet, cells.replace("$", "")


def quoted(sheet):
    plain = re.fullmatch(r"[A-Za-z_]\w*", sheet) and not re.fullmatch(r"[A-Za-z]{1,3}\d+", sheet)
    return sheet if plain else "'" + sheet.replace("'", "''") + "'"


def areas(references, sheet=FIRST_SHEET):
    """The sheet and the cells of each part of "B2:B3,D5". Nothing, if it is anything else."""
    if not re.fullmatch(rf"{_AREA}(?:, ?{_AREA})*", references):
        return []
    return [located(area, sheet) for area in re.findall(_AREA, references)]


def _refers_to(what, sheet):
    """References become absolute. A number, a name or an "=formula" stays as it is."""
    parts = [
        f"{quoted(name)}!{absolute_coordinate(cells)}" for name, cells in areas(str(what), sheet)
    ]
    return ",".join(parts) or str(what).removeprefix("=")


def solver_book(
    path,
    cells,
    objective=None,
    changing=None,
    sense="min",
    constraints=(),
    nonnegative=False,
    names=None,
):
    """Write a workbook, with Solver's model on Sheet1. Its formulas have no stored values.

    `cells` maps "B2" or "Other!B2" to a value, an "=formula" or an "{=array formula}", whose key
    may be a range. A constraint is like ("B2:B3", ">=", 0), ("B2", "<=", "C2") or ("B2", "int").
    `sense` is "min", "max" or a number to aim at. `names` maps "rate", or "Other!rate" for a name
    of one sheet, to cells, a number or an "=formula".
    """
    book = new_book(cells, names)
    if objective or changing:
        store_model(book[FIRST_SHEET], objective, changing, sense, constraints, nonnegative)
    book.save(path)
    return path


def new_book(cells, names=None):
    book = openpyxl.Workbook()
    book.active.title = FIRST_SHEET
    sheets = {FIRST_SHEET: book.active}
    for reference, value in cells.items():
        name, place = located(reference)
        if name not in sheets:
            sheets[name] = book.create_sheet(name)
        is_array = isinstance(value, str) and value.startswith("{=")
        sheets[name][place.split(":")[0]] = ArrayFormula(place, value[1:-1]) if is_array else value
    for key, what in (names or {}).items():
        scope, name = located(key, "")
        defined = DefinedName(name, attr_text=_refers_to(what, scope or FIRST_SHEET))
        (sheets[scope] if scope else book).defined_names[name] = defined
    return book


def store_model(sheet, objective, changing, sense="min", constraints=(), nonnegative=False):
    """Add the hidden names that Solver keeps for a sheet."""
    stored = {
        "adj": changing,
        "opt": objective,
        "typ": {"max": 1, "min": 2}.get(sense, 3),
        "val": 0 if isinstance(sense, str) else sense,
        "neg": 1 if nonnegative else 2,
        "num": len(constraints),
        **{"cvg": 0.0001, "drv": 1, "eng": 1, "itr": 2147483647, "pre": "0.000001", "ver": 3},
    }
    for number, (left, relation, *right) in enumerate(constraints, 1):
        stored[f"lhs{number}"], stored[f"rel{number}"] = left, RELATIONS[relation]
        stored[f"rhs{number}"] = _KINDS.get(relation) or right[0]
    for key, what in sorted(stored.items()):
        if what is not None:
            name, text = f"solver_{key}", _refers_to(what, sheet.title)
            sheet.defined_names[name] = DefinedName(name, hidden=True, attr_text=text)


class Layout(NamedTuple):
    cells: dict
    objective: str
    changing: str
    parameters: dict  # the cell of each
    names: dict | None = None

    def save(self, path, **model):
        return solver_book(
            path, self.cells, self.objective, self.changing, names=self.names, **model
        )


def laid_out(style, formula, parameters, data):
    """A least-squares sheet with every parameter at 1. `data` has the predictors and "y".

    The formula is copied as it is, so it must mean the same to Excel, where -x^2 is positive.
    """
    table = {name: [float(value) for value in data[name]] for name in data if name != "y"}
    table["y"] = [float(value) for value in data["y"]]
    return STYLES[style](formula, list(parameters), table)


def _spelled(formula, references):
    return re.sub(
        r"(?<![\w.])[A-Za-z_][\w.]*", lambda m: references.get(m[0], m[0].upper()), formula
    )


def _panel(parameters):
    """Labels in column A, with the parameters beside them from B2 down."""
    places = {name: f"B{row}" for row, name in enumerate(parameters, 2)}
    cells = {"A1": "Parameter", "B1": "Value"}
    for name, place in places.items():
        cells |= {f"A{place[1:]}": name, place: 1}
    return cells, places, f"B2:B{len(places) + 1}"


def _filled_down(table, formulas, fixed, sheet="", left=4):
    """Headed columns of data and then of formulas: the cells, and the range of each column."""
    letters = {name: get_column_letter(at) for at, name in enumerate([*table, *formulas], left)}
    count = len(table["y"])
    cells = {f"{sheet}{letter}1": name for name, letter in letters.items()}
    in_any_row = {name: f"{letter}#" for name, letter in letters.items()} | fixed
    texts = {name: "=" + _spelled(formula, in_any_row) for name, formula in formulas.items()}
    for name, letter in letters.items():
        for row in range(2, count + 2):
            value = texts[name].replace("#", str(row)) if name in texts else table[name][row - 2]
            cells[f"{sheet}{letter}{row}"] = value
    return cells, {name: f"{sheet}{at}2:{at}{count + 1}" for name, at in letters.items()}


def _absolute(places):
    return {name: absolute_coordinate(place) for name, place in places.items()}


def down_columns(parameters, table, formulas, totals):
    """Parameters, with the totals under them and the table beside. The last is the objective."""
    cells, places, changing = _panel(parameters)
    columns, ranges = _filled_down(table, formulas, _absolute(places))
    known = ranges | _absolute(places)
    for row, (label, total) in enumerate(totals.items(), len(places) + 3):
        text = "=" + _spelled(total.strip("{}"), known)
        cells |= {f"A{row}": label, f"B{row}": f"{{{text}}}" if total[0] == "{" else text}
        known[label] = objective = f"B{row}"
    return Layout(cells | columns, objective, changing, places)


def _columns(formula, parameters, table):
    formulas = {"model": formula, "residual": "y-model", "square": "residual^2"}
    return down_columns(parameters, table, formulas, {"SSE": "SUM(square)"})


def _array(formula, parameters, table):
    return down_columns(parameters, table, {}, {"SSE": f"{{SUM((y-({formula}))^2)}}"})


def _sumproduct(formula, parameters, table):
    return down_columns(parameters, table, {}, {"SSE": f"SUMPRODUCT((({formula})-y)^2)"})


def _likelihood(formula, parameters, table):
    totals = {"points": "COUNT(y)", "SSE": "SUM(square)", "NLL": "points/2*LN(SSE/points)"}
    formulas = {"model": formula, "square": "(y-model)^2"}
    return down_columns(parameters, table, formulas, totals)


def _in_parts(formula, parameters, table):
    """Each bracket or call that reads the data has a column of its own."""
    parts, hidden = {}, {}
    while found := re.search(r"[\w.]*\([^()]*\)", formula):
        text, name = found[0], f"part{len(parts) + 1}"
        if set(re.findall(r"\w+", text)) & {*table, *parts}:
            parts[name] = text[1:-1] if text[0] == "(" else text
        else:
            name = f"hidden{len(hidden) + 1}"
            hidden[name] = text
        formula = formula[: found.start()] + name + formula[found.end() :]
    formulas = parts | {"model": formula, "residual": "model-y", "square": "residual*residual"}
    for name, text in reversed(hidden.items()):
        formulas = {key: re.sub(rf"\b{name}\b", text, each) for key, each in formulas.items()}
    return down_columns(parameters, table, formulas, {"MSE": "AVERAGE(square)"})


def _rows(formula, parameters, table):
    """Everything runs across, and the parameters have their labels above them."""
    places = {name: f"{get_column_letter(at)}2" for at, name in enumerate(parameters, 2)}
    cells = {f"{place[:-1]}1": name for name, place in places.items()}
    cells |= dict.fromkeys(places.values(), 1)
    rows = {name: row for row, name in enumerate([*table, "model"], 6)}
    cells |= {f"A{row}": name for name, row in rows.items()}
    for index in range(len(table["y"])):
        letter = get_column_letter(index + 2)
        here = {name: f"{letter}{row}" for name, row in rows.items()}
        cells |= {here[name]: values[index] for name, values in table.items()}
        cells[here["model"]] = "=" + _spelled(formula, here | _absolute(places))
    total = f"=SUMXMY2(B{rows['y']}:{here['y']},B{rows['model']}:{here['model']})"
    return Layout(cells | {"A4": "SSE", "B4": total}, "B4", f"B2:{places[parameters[-1]]}", places)


def _named(formula, parameters, table):
    """The table is on another sheet, where each row reads its own cell of a named column."""
    cells, places, changing = _panel(parameters)
    spelling = {name: f"{name}_fit" for name in parameters} | {n: f"{n}_data" for n in table}
    formulas = {"model": formula, "residual": "y-model"}
    columns, ranges = _filled_down(table, formulas, spelling, "'Raw data'!", left=1)
    names = {spelling[name]: (places | ranges)[name] for name in spelling}
    cells |= {"D1": "RMSE", "E1": "=SQRT(SUMSQ(residuals)/COUNT(residuals))"}
    names["residuals"] = ranges["residual"]
    return Layout(cells | columns, "E1", changing, places, names)


STYLES = {
    "columns": _columns,
    "rows": _rows,
    "names": _named,
    "array": _array,
    "sumproduct": _sumproduct,
    "likelihood": _likelihood,
    "parts": _in_parts,
}
