"""The add-in's Example, Help and Self-test sheets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._description import Block, Row, Sheet, Style, Value, address
from sfa_xl.report.sheets._layout import Cell, Column, Page

BOXBOD_X = (1, 2, 3, 5, 7, 10)
BOXBOD_Y = (109, 149, 149, 191, 213, 224)
BOXBOD_MODEL = "a*(1-EXP(-b*x))"

# Cells that will hold a formula must not have the text format, in which it would stay text.
_LIVE_HEADER = replace(styles.HEADER, number_format="General", wrap=False)
_RESULT = replace(styles.NUMBER, number_format="0.0000")


@dataclass(frozen=True)
class Example:
    """A sheet, and the array formulas that the host has to enter in it."""

    sheet: Sheet
    formulas: tuple[tuple[Block, str], ...]


@dataclass(frozen=True)
class Trial:
    """One line of the self-test."""

    name: str
    passed: bool
    expected: str
    found: str


def example_sheet(name: str) -> Example:
    page = Page(name, [15, 14, 14, 14, 14, 44])
    page.title("Example: oxygen demand against days of incubation")
    page.note(
        "The data is BoxBOD, from NIST's Statistical Reference Datasets. Edit a yellow cell and "
        "the results follow. For charts, click in the data and choose Fit on the sfa-xl menu or "
        "tab. New funnel shows the search one generation at a time.",
        styles.NOTE,
    )
    page.gap()
    data = page.table([Column("x", BOXBOD_X, styles.INPUT), Column("y", BOXBOD_Y, styles.INPUT)])
    model = Block(data.row, 5)
    typed: dict[str, Value] = {
        "Model": BOXBOD_MODEL,
        "Options": "band=prediction",
        "New x": 4,
        "New y": 150,
    }
    for row, (label, value) in enumerate(typed.items(), model.row):
        look = styles.TEXT_INPUT if isinstance(value, str) else replace(styles.INPUT, align="left")
        page.put(row, 4, Cell(label, styles.LABEL), Cell(value, look, 2))
    inputs = f"{data.column_at(1).address()},{data.column_at(0).address()},{model.address()}"
    options, new_x, new_y = (address(model.row + down, model.column) for down in (1, 2, 3))

    def room_for(formula: str, *looks: Sequence[Style]) -> tuple[Block, str]:
        place = page.rows(Row((None,) * len(each), tuple(each)) for each in looks)
        return replace(place, columns=len(looks[0])), formula

    def table(formula: str, columns: int, *body: Sequence[Style]) -> tuple[Block, str]:
        page.section(formula)
        top = [_LIVE_HEADER, *[replace(_LIVE_HEADER, align="right")] * (columns - 1)]
        return room_for(formula, top, *body)

    def line(formula: str, *headers: str, note: bool = False) -> tuple[Block, str]:
        page.section(formula)
        page.row(*(Cell(header, styles.NUMBER_HEADER) for header in headers))
        return room_for(formula, [*[_RESULT] * len(headers), *[styles.PLAIN] * note])

    estimate = [styles.PLAIN, *[_RESULT] * 4]
    remark = [styles.PLAIN, *[styles.NUMBER] * 3, styles.PLAIN]
    formulas = (
        table(f"=SFA_FIT({inputs},{options})", 5, *[estimate] * 4, *[remark] * 8),
        line(f"=SFA_PREDICT({new_x},{inputs},{options})", "y", "Lower", "Upper"),
        line(f"=SFA_INVERSE({new_y},{inputs},{options})", "x", "Lower", "Upper", note=True),
        table(f"=SFA_BEST20({inputs},1,{options})", 4, *[estimate[:4]] * 20),
    )
    return Example(page.sheet(), formulas)


def help_sheet(name: str, title: str, sections: Mapping[str, Sequence[tuple[str, str]]]) -> Sheet:
    """Under each heading, terms and what they mean. A meaning with no term is a paragraph."""
    page = Page(name, [28, 100])
    page.title(title)
    for heading, entries in sections.items():
        page.section(heading)
        for term, meaning in entries:
            if term:
                page.fact(term, meaning)
            else:
                page.note(meaning)
    return page.sheet()


def self_test_sheet(name: str, where: str, trials: Sequence[Trial]) -> Sheet:
    failed = sum(not trial.passed for trial in trials)
    page = Page(name, [9, 58, 42, 56])
    page.title("Self-test")
    page.note(where, styles.NOTE)
    if failed:
        verdict = (
            f"{failed} of {len(trials)} checks failed. Make sure that calculation is automatic, "
            "restart the application and try again. If they still fail, install sfa-xl again. On "
            "Windows, sfa-xl doctor in the Start menu looks for the cause."
        )
        page.note(verdict, styles.CAUTION)
    else:
        page.note(f"All {len(trials)} checks passed.", styles.GOOD)
    page.gap()
    page.row(*(Cell(text, styles.HEADER) for text in ("Result", "Check", "Expected", "Found")))
    for trial in trials:
        result = Cell("pass", styles.GOOD) if trial.passed else Cell("FAIL", styles.CAUTION)
        page.row(result, Cell(trial.name), Cell(trial.expected), Cell(trial.found))
    return page.sheet(landscape=True)


def self_test_bench(name: str) -> Sheet:
    """BoxBOD alone in columns A and B, and room to its right for the self-test's formulas."""
    page = Page(name, [8, 8, 3, *[13] * 12])
    page.table([Column("x", BOXBOD_X), Column("y", BOXBOD_Y)])
    note = "The self-test's working cells. Some hold errors on purpose. This sheet can be deleted."
    page.put(1, 4, Cell(note, styles.NOTE, 8))
    return page.sheet(gridlines=True)
