"""The Settings sheet as a form: a row for each common option and each parameter.

The Options row holds all the options. Each row here has its value as fitted off the printed page,
and overrides the Options row only where its yellow cell has come to differ from that.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from sfa_xl.fitting import Job
from sfa_xl.formula import bound_text, number_text
from sfa_xl.models import NamedModel, find_model, models_by_field, peaks_of, split_pinned
from sfa_xl.options import (
    HELP,
    NONE,
    OPTION,
    READERS,
    START,
    Assignment,
    Bound,
    Statement,
    names_about,
    option_named,
    options_text,
    split_outside_brackets,
    statements_in,
)
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._description import Block, DropDown, Sheet
from sfa_xl.report.sheets._layout import Cell, Page

ReportKind = Literal["curve", "groups", "comparison"]

_ANY_FIT = (
    *("weights", "sigma", "sigma_x", "loss", "trials", "exclude", "where", "blank", "peaks"),
    *("interval", "level", "band", "error_bars", "predict", "inverse", "dilution"),
)
_OFFERED = {
    "curve": _ANY_FIT,
    "groups": ("shared", "differ", *_ANY_FIT),
    "comparison": ("weights", "exclude", "where", "blank", "level", "error_bars"),
}
_PARAMETER, _FREE = "Parameter ", "free"
_VALUE_COLUMN, _RECORD_COLUMN = 2, 5
_RECORD = replace(styles.NOTE, wrap=False)
_INPUT = styles.ruled(styles.TEXT_INPUT)


class Form:
    """A page of labels, values and help, with the records and the lists' choices to their right."""

    def __init__(self, name: str) -> None:
        # The narrow column is where a list's arrow appears.
        self.page = Page(name, [22, 42, 3, 60, 30], text_columns=4)
        self._lists: dict[tuple[str, ...], list[Block]] = {}

    def first_section(self, heading: str) -> None:
        self.page.put(self.page.section(heading), _RECORD_COLUMN, Cell("As fitted", _RECORD))

    def record(self, label: str, value: str | float) -> None:
        style = styles.TEXT if isinstance(value, str) else styles.PLAIN
        self.page.row(Cell(label, styles.LABEL), Cell(value, style, 3))

    def setting(self, label: str, value: str | int, line: str = "") -> int:
        look = _INPUT if isinstance(value, str) else replace(_INPUT, number_format="0")
        cells = Cell(None if value == "" else value, look), Cell(), Cell(line or None, styles.NOTE)
        return self.page.row(Cell(label, styles.LABEL), *cells)

    def model(self, label: str, source: str) -> None:
        names = [each.spaced_name for models in models_by_field().values() for each in models]
        named = _pinned_model(source)
        line = f"{named.title}. " if named else ""
        self._field(label, source, f"{line}Choose a name, or type a formula.", sorted(names))

    def options(self, job: Job, kind: ReportKind) -> None:
        self.page.section("Common options")
        given = {
            option_named(each, job.options.parameters): each.value
            for each in statements_in(job.options.text())
            if isinstance(each, Assignment)
        }
        for name in _OFFERED[kind]:
            if name in given or _applies(name, job):
                choices = _choices(name, job, kind)
                text = given.get(name, choices[0] if choices else "")
                self._field(name, text, HELP[name].line, choices)

    def parameters(self, job: Job) -> None:
        self.page.section("Parameters: type a number to fix one, or a bound such as >0")
        named, options = _pinned_model(job.source), job.options
        meanings = {n: each.meaning for n, each in named.parameters.items()} if named else {}
        for name in job.model.parameters:
            limits = [bound_text(name, *options.bounds[name])] if name in options.bounds else []
            limits += [each for each in options.inequalities if statements_in(each)[0].name == name]
            text = options.tied.get(name) or "; ".join(limits) or _FREE
            text = number_text(options.fixed[name]) if name in options.fixed else text
            self._field(_PARAMETER + name, text, meanings.get(name, ""))

    def sheet(self) -> Sheet:
        """The choices lie below the rest, where deleting a row of the form cannot cut them."""
        page, drop_downs = self.page, []
        page.end_printing()
        page.put(page.next_row + 1, _RECORD_COLUMN, Cell("The lists' choices", _RECORD))
        for choices, cells in self._lists.items():
            source = Block(page.next_row + 1, _RECORD_COLUMN, len(choices))
            for row, choice in enumerate(choices, source.row):
                page.put(row, _RECORD_COLUMN, Cell(choice, _RECORD))
            drop_downs += [DropDown(cell, source) for cell in cells]
        return replace(page.sheet(), drop_downs=tuple(drop_downs))

    def _field(self, label: str, text: str, line: str, choices: Sequence[str] = ()) -> None:
        row = self.setting(label, text, line)
        self.page.put(row, _RECORD_COLUMN, Cell(text or None, _RECORD))
        if choices:
            self._lists.setdefault(tuple(choices), []).append(Block(row, _VALUE_COLUMN))


def _applies(option: str, job: Job) -> bool:
    if option == "peaks":
        return bool(peaks_of(job.model))
    if option in ("inverse", "dilution"):
        return len(job.inputs) == 1
    if option in ("sigma", "sigma_x"):
        return job.options.sigma is not None
    if option == "trials":
        return job.criterion.is_deviance
    return option != "weights" or (job.options.sigma is None and not job.criterion.is_deviance)


def _choices(option: str, job: Job, kind: ReportKind) -> Sequence[str]:
    if option in ("shared", "differ"):
        return [NONE, *(name for name in job.model.parameters if name not in job.options.known)]
    unsuitable = ["pred"] if kind == "comparison" else []  # AICc needs the same weights for all
    if kind != "groups" and not job.model.responses:
        unsuitable.append("scatter")
    choices = HELP[option].choices
    return [each for each in choices if _words(each).isdisjoint(unsuitable)]


def _pinned_model(source: str) -> NamedModel | None:
    pinned = split_pinned(source)
    return find_model(pinned[0]) if pinned else None


# Reading the edits back


@dataclass(frozen=True)
class FormRow:
    label: str
    text: str
    as_fitted: str

    @classmethod
    def of(cls, cells: Sequence[str]) -> "FormRow":
        """From a row's texts, which begin with its label."""
        padded = [*cells, *[""] * _RECORD_COLUMN]
        return cls(padded[0], padded[_VALUE_COLUMN - 1], padded[_RECORD_COLUMN - 1])


def with_edits(options: str, rows: Sequence[FormRow]) -> str:
    """The Options row, with what each edited row says in place of what it said on that subject."""
    parameters = [r.label.removeprefix(_PARAMETER) for r in rows if r.label.startswith(_PARAMETER)]
    edits: dict[str, str] = {}
    for row in rows:
        name, text = row.label.removeprefix(_PARAMETER), _value(row.text)
        if text == _value(row.as_fitted):
            continue
        if row.label.startswith(_PARAMETER):
            is_whole = any(each.startswith(name) for each in text.split("; ")[1:])
            edits[name] = text if is_whole else options_text([[name, text.lstrip("= ")]])
        elif name in _OFFERED["groups"]:
            edits[OPTION + name] = text and f"{OPTION}{name}={text}"

    def is_replaced(statement: Statement) -> bool:
        option = option_named(statement, parameters)
        return (OPTION + option if option else statement.name) in edits

    if not edits:
        return options
    return "; ".join(filter(None, [*_without(options, is_replaced), *edits.values()]))


def for_new_model(options: str, model: FormRow) -> str:
    """Without what belonged only to the model as fitted, if another has taken its place."""
    if not model.as_fitted or model.text == model.as_fitted:
        return options
    name = model.text.rpartition("=")[2]
    old, new = (
        _pinned_model(model.as_fitted),
        None if re.search("[*/+^]", name) else find_model(name),
    )
    gone = _words(old.formula if old else model.as_fitted) - _words(model.text)
    gone -= {*READERS, *(new.parameters if new else ())}
    # A named model brings its own natural bounds. An edited formula keeps those that it had.
    natural = [Bound(n, p.lower, p.upper) for n, p in old.parameters.items()] if old and new else []

    def is_gone(each: Statement) -> bool:
        is_link = not option_named(each) and each.name in _words(model.as_fitted)
        names = names_about(each) if is_link else {each.name.removeprefix(START)}
        return each in natural or not gone.isdisjoint(names)

    return "; ".join(_without(options, is_gone))


def _value(text: str) -> str:
    return "" if text.strip().lower() in (NONE, _FREE) else text.strip()


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text))


def _without(options: str, unwanted: Callable[[Statement], bool]) -> Iterator[str]:
    parts = split_outside_brackets(options, ";\n\r")
    return (part for part in parts if not any(map(unwanted, statements_in(part))))
