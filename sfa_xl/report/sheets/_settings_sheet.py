"""The Settings sheet, written and read back. With the Data sheet it defines the whole report.

Rows are found by their labels, which are therefore part of the file format. A group or a model
that was refused has left nothing on the Data sheet, so the refusal itself is stored here.
_settings_form has the rows that edit one option or parameter each.
"""

import hashlib
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import metadata

from sfa_xl.base import SfaError, __version__, quoted
from sfa_xl.cells import EXAMPLE, Request, SolvedSheet, read_request
from sfa_xl.comparison import Candidates, Refusal, WithOptions, own_options
from sfa_xl.data import Cell as CellValue
from sfa_xl.data import CellError, Dataset, Grid, Reading
from sfa_xl.fitting import MAYBE_SWAPPED, Analysis, Job, Scan, is_swap_message
from sfa_xl.formula import number_text
from sfa_xl.groups import Batch
from sfa_xl.models import read_model
from sfa_xl.options import HELP
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._description import Sheet, storable
from sfa_xl.report.sheets._settings_form import Form, FormRow, ReportKind, for_new_model, with_edits

FORMAT_VERSION = 1

_FORMAT, MODEL, PYTHON_MODEL = "Format version", "Model", "Python model"
_RESPONSE, _PREDICTOR, _OPTIONS, _SEED = "Response", "Column for ", "Options", "Seed"
_SOURCE, _LEFT_OUT, _NOTE, _CHECKSUM = "Source", "Rows left out", "Reading note", "Data checksum"
_DATES = "Dates in"
_SCAN_SSE, _SCAN_RIVALS = "Scan's SSE", "Scan's close rivals"
_SOME, _NONE = "some", "none"
# Reports without those two rows have the scan's result in this reading note.
_SCAN_NOTE = re.compile(r"At an SSE of (\S+), the scan found (a|no) close rival\.")
_ENOUGH = "This sheet and the data are enough to make the whole report again."
_NOT_ENOUGH = (
    "The model was a Python function, which a workbook cannot hold, so this report cannot be "
    "rebuilt unless you type a formula beside Model."
)
_HOW = (
    "To fit again, edit the yellow cells or the Data sheet, then choose Refit on the SFA tab in "
    "Excel or the sfa-xl menu in Calc. Click a yellow cell to see whether it has a list of choices."
)
_LIBRARIES = ("numpy", "scipy", "openpyxl")

_REPORT, _COMPARISON = "Report", "comparison"
_SOLVED, _SHEET, _SAVED, _FOUND = "solved sheet", "Sheet", "Saved in ", "Found for "
_HOW_TO_SOLVE = (
    "To solve that copy again, edit the yellow cells, then choose Refit on the SFA tab in Excel or "
    "the sfa-xl menu in Calc. To change data or formulas, change your own sheet and choose Solve."
)
_OWN_OPTIONS, _REFUSED, _UNREAD, _REASON = "Its options", "Refused model", "Unread group", "Reason"


@dataclass(frozen=True)
class Settings:
    """What a Settings sheet says. `checksum` is that of the data that `reading` describes."""

    model: str
    response: str
    inputs: Mapping[str, str]
    options: str
    seed: str
    reading: Reading
    checksum: str
    scan: Scan | None
    pairs: Sequence[tuple[str, str]] = ()  # every label with its text
    swap_message: str = ""


@dataclass(frozen=True)
class Line:
    label: str
    text: str
    editable: bool = False


def checksum(data: Dataset) -> str:
    """Tells whether the data were edited. The order and names of the columns do not count."""
    data = data.with_unmeasured()
    # Adding 0.0 makes -0.0 into 0.0, as spreadsheets do.
    parts = [(values + 0.0).astype("<f8").tobytes() for values in data.columns.values()]
    parts += ["\n".join(map(storable, labels)).encode() for labels in data.labels.values()]
    digests = sorted(hashlib.sha256(part).digest() for part in parts)
    return "sha256:" + hashlib.sha256(b"".join(digests)).hexdigest()[:16]


def settings_sheet(analysis: Analysis, name: str) -> Sheet:
    return job_settings(analysis.job, name, model_lines(analysis.job))


def model_lines(job: Job) -> list[Line]:
    if _can_be_read_back(job):
        return [Line(MODEL, job.source, editable=True)]
    return [Line(PYTHON_MODEL, job.source), Line(MODEL, "", editable=True)]


def job_settings(
    job: Job,
    name: str,
    models: Sequence[Line],
    refusals: Sequence[Line] = (),
    kind: ReportKind = "curve",
) -> Sheet:
    reading, form = job.data.reading, Form(name)
    page, record = form.page, form.record

    def add_models() -> None:
        for line in models:
            if line.label == MODEL:
                form.model(line.label, line.text)
            else:
                (form.setting if line.editable else record)(line.label, line.text)

    page.title("Settings")
    whole = all(line.label != PYTHON_MODEL for line in models)
    page.note(f"{_ENOUGH if whole else _NOT_ENOUGH} {_HOW}", styles.NOTE)
    form.first_section("The fit")
    if kind == "comparison":
        record(_REPORT, _COMPARISON)
    else:
        add_models()
    form.setting(_RESPONSE, job.response, "The column of the Data sheet that is fitted.")
    for name_in_model, column in job.predictors.items():
        form.setting(_PREDICTOR + name_in_model, column)
    options = replace(job.options, x=(), y=(), seed=0).text()
    form.setting(_OPTIONS, options, "All the options as text. A row that you change below wins.")
    # A cell keeps only 15 digits of a number.
    seed = job.options.seed if job.options.seed < 10**15 else str(job.options.seed)
    form.setting(_SEED, seed, HELP["seed"].line)

    form.options(job, kind)
    if kind == "comparison":  # they can fill pages, so they come after the options
        page.section("The models")
        add_models()
    else:
        form.parameters(job)

    page.section("What was read")
    record(_SOURCE, reading.source)
    record(_LEFT_OUT, reading.left_out)
    for note in reading.notes:
        record(_NOTE, note)
    # The Data sheet no longer shows that only their order told x from y.
    for warning in job.warnings:
        if warning.code == MAYBE_SWAPPED.code:
            record(_NOTE, warning.message)
    for column in reading.dates:
        record(_DATES, column)
    for line in refusals:
        record(line.label, line.text)
    record(_CHECKSUM, checksum(job.data))

    if job.scan:
        page.section("The scan for periods")
        record(_SCAN_SSE, float(f"{job.scan.sse:.6g}"))
        record(_SCAN_RIVALS, _SOME if job.scan.rivalled else _NONE)

    return _finished(form)


def _finished(form: Form) -> Sheet:
    form.page.section("Made with")
    form.record(_FORMAT, FORMAT_VERSION)
    form.record("sfa-xl", __version__)
    form.record("Python", platform.python_version())
    for library in _LIBRARIES:
        form.record(library, metadata.version(library))
    return form.sheet()


def _can_be_read_back(job: Job) -> bool:
    """Whether the model's text defines it, as that of a Python function does not."""
    try:
        parsed = read_model(job.source)
        return bool(parsed.sides) or parsed.build(list(job.inputs)).text == job.model.text
    except SfaError:
        return False


def has_settings(grid: Grid) -> bool:
    return any(cell == _FORMAT for row in grid for cell in row)


def read_settings(grid: Grid, book: str) -> Settings:
    # First of all, since a newer format may have changed anything else.
    version = next(row for row in grid if _FORMAT in row)
    _check_format(_rows([version])[0].text, book)
    rows = _rows(grid)
    pairs = _pairs(rows)
    values = dict(pairs)
    if PYTHON_MODEL in values and not values.get(MODEL):
        raise SfaError(
            f"The report in {book} was fitted with a Python function, which a workbook cannot "
            "hold. Type a formula beside Model on its Settings sheet, or fit again from Python."
        )
    for label in (MODEL, _SHEET if (_REPORT, _SOLVED) in pairs else _RESPONSE):
        if not values.get(label):
            raise SfaError(
                f"The Settings sheet of {book} gives no {label.lower()}. "
                f"Write it beside a cell that says {label}."
            )
    left_out = values.get(_LEFT_OUT, "")
    notes = [text for label, text in pairs if label == _NOTE and text]
    swap = next(filter(is_swap_message, notes), "")
    reading = Reading(
        values.get(_SOURCE) or "the Data sheet",
        int(left_out) if left_out.isdecimal() and len(left_out) < 16 else 0,
        tuple(note for note in notes if note != swap),
        tuple(text for label, text in pairs if label == _DATES and text),
    )
    inputs = {
        label.removeprefix(_PREDICTOR): column
        for label, column in pairs
        if label.startswith(_PREDICTOR) and column
    }
    options = "; ".join(text for label, text in pairs if label == _OPTIONS and text)
    if (_REPORT, _COMPARISON) not in pairs:
        options = for_new_model(options, [row for row in rows if row.label == MODEL][-1])
    options = with_edits(options, rows)
    seed, digest = values.get(_SEED, ""), values.get(_CHECKSUM, "")
    if seed and not seed.isdecimal():
        raise SfaError(f"The Seed of {book} must be a whole number, not {quoted(seed)}.")
    model, response, scan = values[MODEL], values.get(_RESPONSE, ""), _scan(values, reading.notes)
    return Settings(model, response, inputs, options, seed, reading, digest, scan, pairs, swap)


def _scan(values: Mapping[str, str], notes: Sequence[str]) -> Scan | None:
    """A result that cannot be read vouches for nothing, so the fit is then just not confirmed."""
    if _SCAN_SSE in values:
        sse, rivalled = values[_SCAN_SSE], values.get(_SCAN_RIVALS) != _NONE
    elif note := next(filter(None, map(_SCAN_NOTE.fullmatch, notes)), None):
        sse, rivalled = note[1], note[2] == "a"
    else:
        return None
    try:
        return Scan(float(sse), rivalled)
    except ValueError:
        return None


def cell_text(cell: CellValue) -> str:
    return number_text(cell) if isinstance(cell, float) else "" if cell is None else str(cell)


def _rows(grid: Grid) -> list[FormRow]:
    """The labels are in the format version's column."""
    column = next(list(row).index(_FORMAT) for row in grid if _FORMAT in row)
    rows = []
    for row in grid:
        label, value, *_ = (*row[column:], None, None)
        if isinstance(value, CellError):
            raise SfaError(
                f"The Settings sheet has the error {value.code} beside {quoted(cell_text(label))}. "
                "Type the setting again as text, without a leading =."
            )
        rows.append(FormRow.of([cell_text(cell) for cell in row[column:]]))
    return rows


def _pairs(rows: Sequence[FormRow]) -> list[tuple[str, str]]:
    """Each label with its text. A compared model's own options follow a change of the model."""
    pairs = []
    for above, row in zip([rows[0], *rows], rows, strict=False):
        own = (above.label, row.label) == (MODEL, _OWN_OPTIONS)
        pairs.append((row.label, for_new_model(row.text, above) if own else row.text))
    return pairs


def _check_format(version: str, book: str) -> None:
    if not version.isdecimal() or len(version) > 15 or int(version) < 1:
        raise SfaError(
            f"The format version of {book} is {quoted(version)}, which sfa-xl did not write. "
            "Put back the whole number that the Settings sheet had."
        )
    if int(version) > FORMAT_VERSION:
        raise SfaError(
            f"The report in {book} has format version {version}, which is newer than sfa-xl "
            f"{__version__} reads (version {FORMAT_VERSION}). Upgrade sfa-xl."
        )


def batch_settings(batch: Batch, name: str) -> Sheet:
    refusals = [
        line
        for place, group in enumerate(batch.names, 1)
        if group in batch.unread
        for line in (Line(f"{_UNREAD} {place}", group), Line(_REASON, batch.unread[group]))
    ]
    return job_settings(batch.whole, name, model_lines(batch.whole), refusals, "groups")


def with_unread_groups(batch: Batch, settings: Settings) -> Batch:
    names, unread = list(batch.names), dict(batch.unread)
    for label, group, reason in _with_next(settings, _REASON):
        place = re.fullmatch(rf"{_UNREAD} ([1-9]\d{{0,8}})", label)
        if place and group and group not in names:
            names.insert(int(place[1]) - 1, group)
            unread[group] = reason
    return replace(batch, names=tuple(names), unread=unread)


def comparison_settings(candidates: Candidates, name: str) -> Sheet:
    models: list[Line] = []
    for job in candidates.jobs.values():
        models += [*model_lines(job), Line(_OWN_OPTIONS, own_options(job), editable=True)]
    refusals = [
        line
        for each in candidates.refused
        for line in (Line(_REFUSED, each.model), Line(_REASON, each.reason))
    ]
    return job_settings(candidates.common, name, models, refusals, "comparison")


def is_comparison(settings: Settings) -> bool:
    return (_REPORT, _COMPARISON) in settings.pairs


def compared_models(settings: Settings) -> list[WithOptions]:
    for label, function, formula in _with_next(settings, MODEL):
        if label == PYTHON_MODEL and not formula:
            raise SfaError(
                f"The model {quoted(function)} was a Python function, which a workbook cannot "
                "hold. On the Settings sheet, type a formula under it or delete its rows."
            )
    found = _with_next(settings, _OWN_OPTIONS)
    return [WithOptions(model, own) for label, model, own in found if label == MODEL and model]


def with_refused_models(candidates: Candidates, settings: Settings) -> Candidates:
    found = _with_next(settings, _REASON)
    earlier = [Refusal(model, reason) for label, model, reason in found if label == _REFUSED]
    return replace(candidates, refused=(*candidates.refused, *earlier))


def _with_next(settings: Settings, wanted: str) -> Iterator[tuple[str, str, str]]:
    """Each label and text, with the text of the row below if that has the wanted label."""
    below = [*settings.pairs[1:], ("", "")]
    for (label, text), (next_label, next_text) in zip(settings.pairs, below, strict=True):
        yield label, text, next_text if next_label == wanted else ""


def solved_settings(solved: SolvedSheet, name: str) -> Sheet:
    job, form = solved.job, Form(name)
    form.page.title("Settings")
    form.page.note(
        f"This sheet and the copy of your cells on the Data sheet are enough to make the whole "
        f"report again. {_HOW_TO_SOLVE}",
        styles.NOTE,
    )
    form.page.section("The model")
    form.record(_REPORT, _SOLVED)
    form.record(_SHEET, job.model.sheet)
    form.setting(MODEL, job.model.sentence(), "Solver's stored constraints hold as well.")
    form.setting(_OPTIONS, job.typed, "Such as seed=3; interval=profile; B2>0; B3=1.")
    form.page.section("What was read")
    form.record(_SOURCE, job.compiler.workbook.book.source)
    form.page.section("The changing cells, for Put back")
    for cell, saved, found in zip(job.model.cells, job.saved, solved.answer.point, strict=True):
        form.record(_SAVED + cell.text(), float(saved))
        form.record(_FOUND + cell.text(), float(found))
    return _finished(form)


def solved_sheet_of(settings: Settings) -> str | None:
    """None for any other kind of report."""
    return dict(settings.pairs)[_SHEET] if (_REPORT, _SOLVED) in settings.pairs else None


def solved_request(settings: Settings) -> Request:
    request = read_request(f"{settings.model}; {settings.options}", solved_sheet_of(settings))
    if request is None:
        raise SfaError(f"The Model on the Settings sheet must read like this: {EXAMPLE}.")
    return replace(request, options=request.options.strip("; "))


def saved_and_found(settings: Settings) -> dict[str, tuple[float, float]]:
    """By each changing cell's address, with its sheet."""
    values = dict(settings.pairs)
    cells = [label.removeprefix(_SAVED) for label in values if label.startswith(_SAVED)]
    try:
        return {c: (float(values[_SAVED + c]), float(values[_FOUND + c])) for c in cells}
    except (KeyError, ValueError):
        raise SfaError(
            "The report's Settings sheet no longer has a saved and a found number for each "
            "changing cell. Copy the saved values from its Fit sheet by hand."
        ) from None
