"""The Data sheet: the data, the fit's values, and beside them the model as live formulas.

The header is row 1, so other programs read the sheet as a table. The columns left of
"Source row" are the data. A rebuild reads those, and where each reading came from.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from sfa_xl.base import Floats, Indices, Mask, heartbeat, listed
from sfa_xl.data import Dataset, column_letters
from sfa_xl.fitting import Analysis, Job, response_names
from sfa_xl.formula import (
    Number,
    in_excels_range,
    lacking_in_excel,
    names_in,
    number_text,
    parse,
    substitute,
    to_cell_formula,
    walk,
)
from sfa_xl.models import GROUP, FormulaModel, ImplicitModel
from sfa_xl.report._facts import left_out_readings, level_text, residual_name
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._chart_geometry import evenly
from sfa_xl.report.sheets._description import (
    MAX_CELL_FORMULA,
    Block,
    Formula,
    Sheet,
    Value,
    address,
)
from sfa_xl.report.sheets._layout import Cell, Column, Page, number_column, width_for
from sfa_xl.search import OBSERVED, PREDICTED, Deviance

SOURCE_ROW, SOURCE_COLUMN, RESPONSE, FITTED = "Source row", "Source column", "Response", "Fitted"
MOST_LIVE_ROWS = 5000
_SPACER = Column("", ())
_FLAG = replace(styles.ONE_LINE, colour=styles.RED, bold=True, align="right")
_GROUP_NAME = replace(styles.ONE_LINE, align="right")  # set left, it would touch the numbers
_LIVE_VALUE_WIDTH = 23

# Excel takes a file with a longer or deeper formula for a damaged one.
_DEEPEST = 60
_LONGEST = MAX_CELL_FORMULA - 100
_LONG_REFERENCE = "$AA$1000"


@dataclass(frozen=True)
class _Live:
    """The rows that have live formulas, and where those go."""

    rows: Indices
    column: int  # the model's; then the squares, a spacer, the parameters' names and values
    weight_column: int | None
    squares: Floats
    out_of_range: Mask


def data_sheet(analysis: Analysis, name: str) -> Sheet:
    job = analysis.job
    columns = _stored_columns(analysis)
    weight_column = None
    if job.weights is not None:
        columns.append(number_column("Weight in the fit", job.weights))
        weight_column = len(columns)
    columns += [*_judged_columns(analysis), _SPACER]
    live, refusal = None, why_no_formula(job)
    if refusal is None:
        live = _plan(analysis, len(columns) + 1, weight_column)
        columns += [*_live_columns(analysis, live), _SPACER]
    labels = width_for([_label(analysis, n) for n in analysis.params], styles.TEXT, 20, 50)
    page = Page(name, [*map(_width, columns), labels, _LIVE_VALUE_WIDTH])
    page.table(columns)
    if live is None:
        page.put_note(2, len(columns) + 1, Cell(refusal, styles.NOTE, 2))
    else:
        _add_panel(page, analysis, live)
    return page.sheet(frozen_rows=1, gridlines=True, landscape=True)


def _stored_columns(analysis: Analysis) -> list[Column]:
    data = analysis.job.data
    stored, own_residual = data.with_unmeasured(), residual_name(analysis.job)
    # The data keep their serial numbers: a date cell reads back only to the millisecond.
    dates = [
        Column(f"{name} as a date", days.tolist(), styles.date_style(days))
        for name, days in data.columns.items()
        if name in data.reading.dates
    ]
    return [
        *_number_columns(stored).values(),
        *(Column(n, labels, styles.ONE_LINE) for n, labels in stored.labels.items()),
        *_source_columns(stored),
        *dates,
        *fitted_scale_columns(analysis.job),
        number_column(FITTED, analysis.fitted),
        number_column("Residual", analysis.residuals),
        *(number_column(name, analysis.scaled_residuals) for name in filter(None, [own_residual])),
    ]


def fitted_scale_columns(job: Job) -> list[Column]:
    """What the fitted values are to be compared with, if not the response as it was read."""
    return [] if job.fitted_name == job.response else [number_column(job.fitted_name, job.y)]


def _number_columns(data: Dataset) -> dict[str, Column]:
    shown = {name: each for name, each in data.columns.items() if name != GROUP}
    return {
        n: Column(n, each.tolist(), styles.data_style(each[np.isfinite(each)]))
        for n, each in shown.items()
    }


def _source_columns(data: Dataset) -> list[Column]:
    responses = response_names(data) if data.responses else ()
    named = {SOURCE_COLUMN: data.origins * (data.origins != responses), RESPONSE: responses}
    return [
        Column(SOURCE_ROW, data.rows.tolist(), styles.WHOLE),
        *(Column(header, names, _GROUP_NAME) for header, names in named.items() if names),
    ]


def flag_columns(job: Job, is_outlier: Mask) -> list[Column]:
    """One column, if any row is an outlier or is left out."""
    flags: list[Value] = ["likely outlier" if odd else None for odd in is_outlier.tolist()]
    for each in left_out_readings(job):
        flags[each.position] = each.reason
    return [Column("Flag", flags, _FLAG)] if any(flags) else []


def _judged_columns(analysis: Analysis) -> list[Column]:
    job, columns = analysis.job, []
    if job.options.band != "none":
        band = analysis.curve.band(analysis.rows, job.options.band, job.options.level)
        what = f"{level_text(job)} {job.options.band}"
        columns += [number_column(f"Lower {what}", band.lower)]
        columns += [number_column(f"Upper {what}", band.upper)]
    return [*columns, *flag_columns(job, analysis.is_outlier)]


def _width(column: Column) -> float:
    heartbeat()
    if column is _SPACER:
        return 2
    if column.style in (styles.ONE_LINE, _GROUP_NAME, _FLAG):
        return width_for([column.header, *map(str, set(column.values))], styles.HEADER, 10, 40)
    numbers = (getattr(value, "value", value) for value in column.values)
    largest = max((abs(n) for n in numbers if isinstance(n, float) and np.isfinite(n)), default=0)
    pattern = column.style.number_format if column.style else ""
    digits = len(pattern) + 3 + (0 if "E" in pattern or "y" in pattern else len(f"{largest:.0f}"))
    return width_for([column.header], styles.HEADER, max(13, digits), 30)


def _plan(analysis: Analysis, column: int, weight_column: int | None) -> _Live:
    job = analysis.job
    with np.errstate(all="ignore"):
        squares = analysis.residuals**2 * (1.0 if job.weights is None else job.weights)
    squares = analysis.scaled_residuals**2 if job.criterion.is_deviance else squares
    # A row of no weight may lie where the model is undefined, and would spoil the sum.
    used = np.sort(job.order)
    point = np.array(list(analysis.params.values()))
    rows = used[evenly(len(used), MOST_LIVE_ROWS)]
    return _Live(rows, column, weight_column, squares, rows_out_of_range(job, point))


def _live_columns(analysis: Analysis, live: _Live) -> list[Column]:
    """The model and its squared residual."""
    job = analysis.job
    shown = (name for name in job.data.columns if name != GROUP)
    letters = {name: column_letters(column) for column, name in enumerate(shown, 1)}
    cells = _parameter_cells(analysis, live)
    # Printing the tree once is much quicker than once for each row.
    cells |= {name: letters[column] + "{0}" for name, column in job.predictors.items()}
    models = [job.model.at_level(GROUP, at) for at in range(len(job.model.responses))]
    templates = [cell_formula(replace(job, model=each), cells) for each in models or [job.model]]
    numbers = job.response_numbers
    cost = _cost_template(job, cells, letters, column_letters(live.column))
    model: list[Value] = [None] * len(job.y)
    squared = model.copy()
    for index in live.rows.tolist():
        row, fitted = index + 2, float(analysis.fitted[index])
        text = templates[numbers[index]].format(row)
        if live.out_of_range[index]:
            text = f"IFERROR({text},{to_cell_formula(Number(fitted), {})})"
        model[index] = Formula(text, fitted)
        weight = "" if live.weight_column is None else address(row, live.weight_column) + "*"
        squared[index] = Formula(weight + cost.format(row), float(live.squares[index]))
    header = "Live residual²" if job.weights is None else "Live weight × residual²"
    header = "Live deviance" if job.criterion.is_deviance else header
    return [
        Column("Live model", model, styles.column_style(analysis.fitted.tolist())),
        Column(header, squared, styles.column_style(live.squares[live.rows].tolist())),
    ]


def _parameter_cells(analysis: Analysis, live: _Live) -> dict[str, str]:
    return {n: address(row, live.column + 4, True) for row, n in enumerate(analysis.params, 2)}


def _cost_template(
    job: Job, cells: Mapping[str, str], letters: Mapping[str, str], model: str
) -> str:
    """A row's part of the objective, but for its weight. {0} stands for the row's number."""
    observed, predicted = letters[job.response] + "{0}", model + "{0}"
    observed += f"-{to_cell_formula(Number(job.blank), {})}" * bool(job.blank)
    if transform := job.model.transform:
        reading = {transform.response: f"({observed})" if job.blank else observed}
        observed = to_cell_formula(transform.tree, {**cells, **reading})
    if not isinstance(criterion := job.criterion, Deviance):
        return f"({observed}-{predicted})^2"
    if job.options.trials:
        trials = parse(job.options.trials)
        columns = {n: letters[job.column_in("trials", n) or n] + "{0}" for n in trials.names}
        observed = f"({observed}/({to_cell_formula(trials, columns)}))"
    return to_cell_formula(criterion.cost, {OBSERVED: observed, PREDICTED: predicted})


def _label(analysis: Analysis, name: str) -> str:
    if name in analysis.job.options.tied:
        return f"{name} (tied)"
    return f"{name} (fixed in the fit)" if name in analysis.job.options.fixed else name


def _add_panel(page: Page, analysis: Analysis, live: _Live) -> None:
    """The editable parameters and the SSE that follows them."""
    job, column = analysis.job, live.column + 3
    page.put(1, column, Cell("Parameter", styles.HEADER), Cell("Live value", styles.NUMBER_HEADER))
    for row, (name, value) in enumerate(analysis.params.items(), 2):
        label = Cell(_label(analysis, name), styles.ONE_LINE)
        cell = Cell(value, styles.INPUT)
        if tie := job.options.tied.get(name):
            text = to_cell_formula(parse(tie), _parameter_cells(analysis, live))
            cell = Cell(Formula(text, value), replace(styles.INPUT, fill=None))
        page.put(row, column, label, cell)
    parameters = Block(2, column + 1, len(analysis.params))
    row = parameters.last_row + 2
    with np.errstate(over="ignore"):
        sse = float(live.squares[live.rows].sum())
    total = Formula(f"SUM({Block(2, live.column + 1, len(job.y)).address()})", sse)
    style = styles.number_style(sse, digits=10)
    what = "SSE" if job.weights is None else "weighted SSE"
    label = Cell(f"Live {'deviance' if job.criterion.is_deviance else what}", styles.LABEL)
    page.put(row, column, label, Cell(total, style))
    page.put(row + 1, column, Cell("At the fitted values", styles.TEXT), Cell(sse, style))
    held = ["fixed in the fit"] * bool(job.options.fixed) + ["tied"] * bool(job.options.tied)
    fixed = f", less those {listed(held, 'or')}" if held else ""
    solver = (
        "Change a yellow cell and the live columns follow; the fit's own results stay. For Solver, "
        f"minimise {address(row, column + 1)} by changing {parameters.address()}{fixed}, and "
        "untick Make Unconstrained Variables Non-Negative."
    )
    row += 3
    for note in (solver, *_caveats(analysis, live)):
        row = page.put_note(row, column, Cell(note, styles.NOTE, 2))


def _caveats(analysis: Analysis, live: _Live) -> list[str]:
    notes, used = [], len(analysis.job.order)
    if analysis.job.options.sigma_x:
        notes.append("These formulas take x as exact. The fit did not, so its SSE is another.")
    elif not analysis.problem.criterion.has_f_test:
        notes.append("The fit minimised another loss, so the least SSE lies elsewhere.")
    if len(live.rows) < used:
        notes.append(
            f"To keep the workbook quick, the live formulas are thinned to {len(live.rows):,} of "
            f"the {used:,} rows, evenly spread. Both sums above cover only those."
        )
    if count := int(live.out_of_range[live.rows].sum()):
        notes.append(
            f"In {count:,} of the rows a part of the model is too large or too small for a "
            "spreadsheet, as in 1/(1+1/0). IFERROR there falls back on the fitted value."
        )
    return notes


def stored_data_sheet(name: str, data: Dataset, results: Sequence[Column]) -> Sheet:
    """Laid out like the Data sheet of one fit, so that a rebuild reads both alike."""
    data = data.with_unmeasured()
    named = _number_columns(data)
    for name_of_groups, labels in data.labels.items():
        # A predictor may name the groups too. It stays numbers if they spell the same names.
        numbers = data.columns.get(name_of_groups)
        if numbers is None or tuple(map(number_text, numbers.tolist())) != labels:
            named[name_of_groups] = Column(name_of_groups, labels, _GROUP_NAME)
    columns = [*named.values(), *_source_columns(data), *results]
    texts = [[each.header, *set(data.labels.get(each.header, ()))] for each in columns]
    page = Page(name, [width_for(each, styles.HEADER, 16, 30) for each in texts])
    page.table(columns)
    return page.sheet(frozen_rows=1, gridlines=True)


def why_no_formula(job: Job) -> str | None:
    """A sentence, if the model cannot be written in a cell."""
    tree, transform = job.model.tree, job.model.transform
    if isinstance(job.model, ImplicitModel):
        return "This model is solved for its response on each row, which a cell formula cannot do."
    if tree is None:
        return "This model is not one closed formula, so it cannot be written as cell formulas."
    others = [*map(parse, job.options.tied.values()), *([transform.tree] if transform else [])]
    if lacking := lacking_in_excel(tree, *others):
        return f"Excel has no {listed(lacking, 'or')}, so this model cannot be written in cells."
    text = to_cell_formula(tree, dict.fromkeys(names_in(tree), _LONG_REFERENCE))
    depth = max(accumulate((letter == "(") - (letter == ")") for letter in text))
    if len(text) > _LONGEST or depth > _DEEPEST:
        return "This model is too long or too deeply nested to be written as cell formulas."
    return None


def cell_formula(job: Job, cells: Mapping[str, str]) -> str:
    """The model over the given cells. A fixed parameter that has no cell is written as a number."""
    assert job.model.tree is not None
    fixed = {name: value for name, value in job.options.fixed.items() if name not in cells}
    return to_cell_formula(substitute(job.model.tree, fixed) if fixed else job.model.tree, cells)


def rows_out_of_range(job: Job, point: Floats) -> Mask:
    """Where the model has a value, but a spreadsheet stops at an error on the way to it.

    That is on passing through infinity, as 1/(1+(c/x)^h) does at x = 0, and in LibreOffice also
    where a power is too small to represent.
    """
    assert job.model.tree is not None
    tree = in_excels_range(job.model.tree)
    model = FormulaModel(tree, job.model.predictors, job.model.parameters)
    rows = model.rows_at_a_limit(point, job.columns)
    # In a term that is fixed at 0, or for want of a constant that a cell takes for 0.
    rows |= ~np.isfinite(model.values(point[None], job.columns)[0])
    for power in (node for node in walk(model.structure) if node.op == "^" and not node.is_complex):
        base, result = (
            FormulaModel(part, model.predictors, model.parameters).values(point[None], job.columns)
            for part in (power.args[0], power)
        )
        rows |= ((base != 0) & (np.abs(result) < np.finfo(float).smallest_normal))[0]
    return rows
