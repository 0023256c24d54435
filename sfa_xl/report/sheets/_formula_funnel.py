"""The original method with no Python: one generation of the funnel in plain cell formulas.

The parents are the only state. Everything else follows from them: the trust region, 100
offspring, each candidate's SSE, and the best 20, which the user pastes back over the parents.
Every function used is in Excel 2016, and none needs an array formula.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sfa_xl.base import UNBOUNDED, Floats, Indices, SfaError
from sfa_xl.fitting import Job
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._chart_geometry import axis_for, evenly
from sfa_xl.report.sheets._data_sheet import cell_formula, why_no_formula
from sfa_xl.report.sheets._description import (
    Block,
    Chart,
    Formula,
    Mark,
    Series,
    Sheet,
    Style,
    address,
)
from sfa_xl.report.sheets._layout import Cell, Column, Page, width_for
from sfa_xl.search import PAPER_LARGEST, PAPER_SMALLEST, TICKS_PER_UNIT, Controls

MOST_ERROR_CELLS = 30_000
# A candidate whose model fails loses to any that works, and an empty parent loses to all.
_FAILED, _EMPTY = "1E+300", "1E+301"

_PARENT = replace(styles.INPUT, number_format=styles.SCIENTIFIC.number_format)
_COPY = replace(styles.SCIENTIFIC, fill=styles.GOOD.fill)
_SSE = replace(styles.NUMBER, number_format='[>=1E+301]"empty";[>=1E+300]"fails";0.00000E+00')
_ORDER = replace(styles.NUMBER, number_format="0.000")
_REGION_LABELS = (
    *("Sign (1 or −1)", "Smallest size allowed", "Largest size allowed"),
    *("Parents from", "Parents to", "Region from, in ticks", "Region to, in ticks"),
)


@dataclass(frozen=True)
class _Places:
    """Where everything goes, given the numbers of parameters, parents and offspring."""

    count: int
    kept: int
    drawn: int
    header: int = 8  # the row below the instructions

    @property
    def pool(self) -> Block:
        """The parents, then the offspring. The generation's number is in the row above."""
        return Block(self.header + 2, 2, self.kept + self.drawn, self.count)

    @property
    def parents(self) -> Block:
        return replace(self.pool, rows=self.kept)

    @property
    def sse(self) -> Block:
        return self.pool.column_at(self.count)

    @property
    def order(self) -> Block:
        return self.pool.column_at(self.count + 1)

    @property
    def best(self) -> Block:
        return replace(self.parents, column=self.count + 6)

    @property
    def region(self) -> Block:
        return Block(self.best.last_row + 3, self.best.column, len(_REGION_LABELS), self.count)

    @property
    def relaxation(self) -> Block:
        """RD, then RS."""
        return Block(self.region.last_row + 2, self.best.column, 2)

    @property
    def errors_column(self) -> int:
        return self.best.last_column + 4

    @property
    def tie_divisor(self) -> int:
        """A power of ten above the number of candidates."""
        return int(10 ** len(str(self.pool.rows)))

    @property
    def data_row(self) -> int:
        return self.pool.last_row + 4


@dataclass(frozen=True)
class _FirstGeneration:
    """The values stored beside the formulas, for viewers that do not calculate."""

    limits: Floats  # sign, smallest size and largest size, by parameter
    ticks: Floats
    offspring: Floats
    errors: Floats
    sse: Floats  # of the parents too
    order: Floats


def formula_funnel_sheets(job: Job, suffix: str = "") -> tuple[Sheet, ...]:
    """One sheet that runs the paper's method on the job's model and data."""
    if reason := why_no_formula(job):
        raise SfaError(f"{reason} Use method=paper to run the same funnel in Python.")
    names = [name for name in job.model.parameters if name not in job.options.fixed]
    if not names:
        raise SfaError("Every parameter is fixed, so there is nothing to search for. Free one.")
    if job.options.links or job.options.sigma_x or job.model.transform:
        raise SfaError(
            "The formula funnel takes a plain y = f(x), with no linked parameters and no sigma_x=. "
            "Use method=paper to run the same funnel in Python."
        )
    if job.options.controls.sampler != "log" or job.options.loss:
        raise SfaError(
            "The formula funnel draws on a log grid and minimises the SSE. Leave out sampler= "
            "and loss=; a bound such as b<0 gives a parameter a negative sign."
        )
    places = _Places(len(names), job.options.controls.survivors, job.options.controls.population)
    job.require_given_weights("The formula funnel")
    used = np.flatnonzero(~job.is_left_out)
    rows = used[evenly(len(used), max(MOST_ERROR_CELLS // places.pool.rows, 2 * len(names)))]
    first = _first_generation(job, places, names, rows)
    widths = [width_for([name], styles.HEADER, 14, 30) for name in names]
    shown = [14, *widths, 13, 9, 2, 22, *widths, 13, 9]
    page = Page("Formula funnel" + suffix, [*shown, 2, *[13] * len(rows)], len(shown))
    _add_instructions(page, places, job)
    _add_pool(page, places, names, first)
    _add_data(page, places, job, rows)
    _add_best(page, places, names, first)
    _add_region(page, places, names, first)
    _add_relaxation(page, places, job.options.controls)
    _add_errors(page, places, job, names, rows, first)
    if len(names) > 1:
        _add_chart(page, places, names, first)
    page.end_printing()
    return (page.sheet(landscape=len(names) > 3),)


def _first_generation(
    job: Job, places: _Places, names: list[str], rows: Indices
) -> _FirstGeneration:
    limits = np.array([_limits(job, name) for name in names]).T
    ticks = np.round(np.log10(limits[1:]) * TICKS_PER_UNIT)
    low, high = ticks.astype(np.int64)
    random = np.random.default_rng(job.options.seed)
    drawn = random.integers(low, high, size=(places.drawn, len(names)), endpoint=True)
    offspring = limits[0] * 10 ** (drawn / TICKS_PER_UNIT)
    by_name = {**job.options.fixed, **dict(zip(names, offspring.T, strict=True))}
    points = np.column_stack([np.resize(by_name[n], places.drawn) for n in job.model.parameters])
    columns = {name: column[rows] for name, column in job.columns.items()}
    with np.errstate(all="ignore"):
        errors = (job.y[rows] - job.model.values(points, columns)) ** 2
        errors *= 1.0 if job.weights is None else job.weights[rows]
        sse = np.r_[[float(_EMPTY)] * places.kept, np.fmin(errors.sum(axis=1), float(_FAILED))]
    order = np.searchsorted(np.sort(sse), sse) + 1 + np.arange(1, len(sse) + 1) / places.tie_divisor
    return _FirstGeneration(limits, ticks, offspring, errors, sse, order)


def _limits(job: Job, name: str) -> tuple[float, float, float]:
    """The sign, and the range of sizes: the paper's, unless bounds or limits say otherwise."""
    controls = job.options.controls
    low, high = job.options.bounds.get(name, UNBOUNDED)
    sign, low, high = (-1, -high, -low) if high <= 0 else (1, low, high)
    smallest = low if low > 0 else abs(controls.lower_limit or PAPER_SMALLEST)
    largest = high if high < math.inf else abs(controls.upper_limit or PAPER_LARGEST)
    if smallest < largest:
        return sign, smallest, largest
    return (
        (sign, low, low * PAPER_LARGEST) if low > 0 else (sign, largest * PAPER_SMALLEST, largest)
    )


def _add_instructions(page: Page, places: _Places, job: Job) -> None:
    page.title("The Stochastic Funnel Algorithm in cell formulas")
    fixed = "".join(f"; {name} is fixed at {value:g}" for name, value in job.options.fixed.items())
    page.row(
        Cell("Model", styles.LABEL), Cell(job.understood + fixed, span=places.best.last_column + 1)
    )
    source = replace(places.best, row=places.header + 1, rows=places.kept + 1)
    target = replace(source, column=places.pool.column)
    page.fact(
        "To advance",
        f"Copy the green cells, {source.address()}. Select {address(target.row, target.column)} "
        "and use Paste Special, Values. Each paste is one generation.",
        styles.LABEL,
    )
    page.fact(
        "To finish",
        f"Stop when the {places.kept} parents agree to the digits that you need. Their top row "
        "then holds starting values for Solver or any other local method.",
    )
    page.fact("To restart", f"Clear the yellow cells, {target.address()}.")
    page.fact(
        "How it works",
        f"The trust region is the parents' range, widened by RD of that range and then by RS "
        f"ticks; a tick is 1/{TICKS_PER_UNIT:,} of a decade. "
        f"RANDBETWEEN draws {places.drawn} offspring in "
        f"it, afresh at every change. The {places.kept} candidates with the least SSE go on, and "
        "one whose model fails loses. Each parameter keeps the sign that is set for it.",
    )
    page.gap()


def _headers(*texts: str) -> list[Cell]:
    return [Cell(texts[0], styles.HEADER), *(Cell(t, styles.NUMBER_HEADER) for t in texts[1:])]


def _live(text: str, value: float | str | None, style: Style = styles.NUMBER) -> Cell:
    return Cell(Formula(text, value), style)


def _add_pool(page: Page, places: _Places, names: list[str], first: _FirstGeneration) -> None:
    blank = [Cell(None, _PARENT)] * len(names)
    page.row(*_headers("Candidate", *names, "SSE", "Order"))
    page.row(Cell("Generation", styles.LABEL), Cell(0, styles.INPUT), *blank[1:])
    for index in range(places.pool.rows):
        row = places.pool.row + index
        errors = Block(row, places.errors_column, 1, first.errors.shape[1])
        sse = f"IFERROR(MIN(SUM({errors.address()}),{_FAILED}),{_FAILED})"
        if index < places.kept:
            label, cells = f"Parent {index + 1}", blank
            own = Block(row, places.pool.column, 1, len(names)).address()
            sse = f"IF(COUNT({own})<{len(names)},{_EMPTY},{sse})"
        else:
            label = f"Offspring {index - places.kept + 1}"
            values = first.offspring[index - places.kept]
            cells = [
                _live(_draw(places, i), value, styles.SCIENTIFIC) for i, value in enumerate(values)
            ]
        # Equal SSEs share a rank, so the row's place, as a fraction, makes each order unique.
        rank = f"RANK({address(row, places.sse.column)},{places.sse.address(fixed=True)},1)"
        order = _live(f"{rank}+{index + 1}/{places.tie_divisor}", first.order[index], _ORDER)
        page.row(Cell(label), *cells, _live(sse, first.sse[index], _SSE), order)


def _draw(places: _Places, parameter: int) -> str:
    sign, *_, low, high = _region_cells(places, parameter)
    return f"{sign}*10^(RANDBETWEEN({low},{high})/{TICKS_PER_UNIT})"


def _region_cells(places: _Places, parameter: int) -> list[str]:
    region = places.region
    return [address(region.row + i, region.column + parameter, True) for i in range(region.rows)]


def _add_best(page: Page, places: _Places, names: list[str], first: _FirstGeneration) -> None:
    best, order = places.best, places.order.address(fixed=True)
    page.put(
        places.header, best.column - 1, *_headers(f"Best {places.kept}", *names, "SSE", "From")
    )
    counter = _live(
        f"{address(places.header + 1, places.pool.column)}+1", 1, replace(_COPY, number_format="0")
    )
    label, blank = Cell("Next generation", styles.LABEL), Cell(None, _COPY)
    page.put(places.header + 1, best.column - 1, label, counter, *[blank] * (len(names) - 1))
    for rank, index in enumerate(np.argsort(first.order)[: places.kept], 1):
        row = best.row + rank - 1
        position = address(row, best.last_column + 2)
        values = [*first.offspring[index - places.kept], first.sse[index]]
        cells = [
            _live(
                f"INDEX({places.pool.column_at(i).address(fixed=True)},{position})",
                value,
                _COPY if i < len(names) else _SSE,
            )
            for i, value in enumerate(values)
        ]
        found = _live(f"MATCH(SMALL({order},{rank}),{order},0)", float(index + 1))
        page.put(row, best.column - 1, Cell(rank, styles.PLAIN), *cells, found)


def _add_region(page: Page, places: _Places, names: list[str], first: _FirstGeneration) -> None:
    region, relaxation = places.region, places.relaxation
    dynamic, static = (address(relaxation.row + i, relaxation.column, True) for i in (0, 1))
    columns = [Column("Trust region", _REGION_LABELS, styles.TEXT)]
    page.put_table(region.row - 1, region.column - 1, columns)
    for index, name in enumerate(names):
        sign, smallest, largest, low, high, *_ = _region_cells(places, index)
        parents = places.parents.column_at(index).address(fixed=True)
        ends = f"{sign}*MIN({parents}),{sign}*MAX({parents})"
        spread = f"{dynamic}*({high}-{low})"
        start = f"{_ticks(f'MAX({low}-{spread},{smallest})')}-{static}"
        stop = f"{_ticks(f'MAX({high}+{spread},{smallest})')}+{static}"
        least, most = _ticks(smallest), _ticks(largest)
        cells = [
            Cell(name, styles.NUMBER_HEADER),
            *(Cell(float(limit), styles.INPUT) for limit in first.limits[:, index]),
            _live(f"IF(COUNT({parents})=0,{smallest},MIN({ends}))", first.limits[1, index]),
            _live(f"IF(COUNT({parents})=0,{largest},MAX({ends}))", first.limits[2, index]),
            _live(f"MEDIAN({least},{start},{most})", first.ticks[0, index]),
            _live(f"MEDIAN({least},{stop},{most})", first.ticks[1, index]),
        ]
        for row, cell in enumerate(cells, region.row - 1):
            page.put(row, region.column + index, cell)


def _add_relaxation(page: Page, places: _Places, controls: Controls) -> None:
    row, column = places.relaxation.row, places.relaxation.column - 1
    share = Cell(controls.rd, replace(styles.INPUT, number_format="0.0%"))
    page.put(row, column, Cell("RD, dynamic relaxation"), share)
    page.put(row + 1, column, Cell("RS, static relaxation"), Cell(controls.rs, styles.INPUT))


def _ticks(size: str) -> str:
    return f"ROUND(LOG10({size})*{TICKS_PER_UNIT},0)"


def _add_data(page: Page, places: _Places, job: Job, rows: Indices) -> None:
    thinned = f", thinned to {len(rows)} of its {len(job.y):,} rows" * (len(rows) < len(job.y))
    page.section(f"Data{thinned}")
    columns = [Column("Row", list(range(1, len(rows) + 1)), styles.PLAIN)]
    named = [(job.response, job.y), *((job.inputs[n], job.columns[n]) for n in job.inputs)]
    named += [] if job.weights is None else [("Weight", job.weights)]
    page.table(columns)
    for index, (header, values) in enumerate(named):
        column = Column(header, values[rows].tolist(), styles.INPUT)
        page.put_table(places.data_row - 1, _data_column(places, index), [column])


def _data_column(places: _Places, index: int) -> int:
    """The columns from B on, but for the narrow ones between blocks."""
    spacers = (places.order.column + 1, places.errors_column - 1)
    return [column for column in range(2, index + 5) if column not in spacers][index]


def _add_errors(
    page: Page, places: _Places, job: Job, names: list[str], rows: Indices, first: _FirstGeneration
) -> None:
    """A cell for each candidate and data row: IF, MIN and MAX would not work on whole ranges."""
    column = places.errors_column
    headers = [Cell(f"Error², row {i + 1}", styles.NUMBER_HEADER) for i in range(len(rows))]
    page.put(places.header, column, *headers)
    for index in range(places.pool.rows):
        row = places.pool.row + index
        cells = {name: address(row, places.pool.column + i) for i, name in enumerate(names)}
        errors = []
        for offset in range(len(rows)):
            y, *xs = (
                address(places.data_row + offset, _data_column(places, i), fixed=True)
                for i in range(len(job.inputs) + 1)
            )
            model = cell_formula(job, cells | dict(zip(job.inputs, xs, strict=True)))
            text = f"({y}-({model}))^2"
            if job.weights is not None:
                weight = _data_column(places, len(job.inputs) + 1)
                text += "*" + address(places.data_row + offset, weight, fixed=True)
            if index < places.kept:
                errors.append(_live(f'IF(ISBLANK({cells[names[0]]}),"",{text})', ""))
            else:
                errors.append(_live(text, first.errors[index - places.kept, offset]))
        page.put(row, column, *errors)


def _add_chart(page: Page, places: _Places, names: list[str], first: _FirstGeneration) -> None:
    """The first two parameters, on the whole search space, so that the funnel is seen to close."""
    if (first.limits[0, :2] < 0).any():
        return
    offspring = Block(places.parents.last_row + 1, places.pool.column, places.drawn)
    best = places.best
    series = (
        Series("Offspring", offspring, offspring.column_at(1), Mark.POINTS, styles.BLUE),
        Series(
            f"Best {places.kept}",
            best.column_at(0),
            best.column_at(1),
            Mark.FLAGGED_POINTS,
            styles.ORANGE,
        ),
    )
    x, y = (axis_for(names[i], first.limits[1:, i], log=True) for i in (0, 1))
    place = Block(places.relaxation.last_row + 2, places.best.column - 1, 21, 5)
    page.draw(Chart("This generation", x, y, series), place)
