"""Results as plain text. The wording is ASCII, so that any console can show it."""

import datetime as dt
import math
import textwrap
from collections.abc import Container, Iterable, Iterator
from typing import TYPE_CHECKING

from sfa_xl.base import listed, printable
from sfa_xl.cells import SolvedSheet
from sfa_xl.comparison import Ranking
from sfa_xl.data import EPOCH
from sfa_xl.fitting import Analysis, Race
from sfa_xl.groups import Groups
from sfa_xl.options import Options
from sfa_xl.report import _facts as said
from sfa_xl.report import _solved as sheet
from sfa_xl.report import _tables as tables
from sfa_xl.report._facts import Fact
from sfa_xl.report._table import (
    EVERY_KIND,
    USUAL_DIGITS,
    Kind,
    ResultColumn,
    ResultTable,
    ResultValue,
)

if TYPE_CHECKING:
    from sfa_xl.periods import Periods

_LINE_WIDTH, _LABEL_WIDTH = 88, 12
_MOST_DIGITS = 13  # short of the last few of a float's 16, which are rounding error
_MOST_MINIMA = 3
_MINUTES_A_DAY = 1440
_ASCII: dict[str | Kind, str] = {"r_squared": "R^2", "delta": "dAICc"}
_FORMATS = {
    Kind.GIVEN: ".10g",
    Kind.R_SQUARED: ".4f",
    Kind.INFORMATION_CRITERION: ".2f",
    Kind.AKAIKE_WEIGHT: ".3f",
}


def as_text(
    table: ResultTable,
    *continued: ResultTable,
    most_digits: int = _MOST_DIGITS,
    open_kinds: Container[Kind] = (Kind.LIMIT,),
    thousands: str = ",",
) -> list[str]:
    """Aligned lines. A table that continues the first repeats no heading but that of its labels.

    Infinity is "open" in the `open_kinds`, and elsewhere "inf".
    """

    def text(value: ResultValue, column: ResultColumn, digits: int) -> str:
        if value is None or isinstance(value, str):
            return printable(value or "")
        if column.kind in (Kind.COUNT, Kind.LABEL):
            return format(value, thousands)
        if column.is_date(value):
            return _date(value)
        if math.isinf(value) and column.kind in open_kinds:
            return "open"
        return _number(value, _FORMATS.get(column.kind, f".{digits}g"))

    rows = []
    for part in (table, *continued):
        first, *others = (printable(each.heading) for each in part.headed(_ASCII).columns)
        rows.append([first, *(others if part is table else [""] * len(others))])
        rows += [[text(*each) for each in row] for row in part.figures(most_digits)]
    columns = []
    for column, texts in zip(table.columns, zip(*rows, strict=True), strict=True):
        pad, width = str.ljust if column.is_text else str.rjust, max(map(len, texts))
        unused = column.kind is Kind.NOTE and not any(texts[1:])
        columns.append(["" if unused else pad(each, width) for each in texts])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _number(value: float, form: str = f".{USUAL_DIGITS}g") -> str:
    return "-" if math.isnan(value) else format(value + 0.0, form)  # the sum has no -0.0


def _date(days: float) -> str:
    moment = EPOCH + dt.timedelta(minutes=round(days * _MINUTES_A_DAY))
    return moment.isoformat(" ", "minutes").removesuffix(" 00:00")


def facts(pairs: Iterable[Fact]) -> list[str]:
    """Labelled paragraphs with a hanging indent. A word, such as a formula, is never split."""
    indent = " " * _LABEL_WIDTH
    wrapper = textwrap.TextWrapper(
        _LINE_WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return [
        line
        for label, text in pairs
        for line in wrapper.wrap(label.ljust(_LABEL_WIDTH) + printable(text))
    ]


def _paragraphs(*blocks: Iterable[str]) -> str:
    return "\n\n".join("\n".join(lines) for lines in blocks)


def _explained(table: ResultTable) -> list[str]:
    """With its title over the labels, and its meaning below."""
    lines = as_text(table.headed({"label": table.title}), open_kinds=EVERY_KIND)
    return [*lines, *textwrap.wrap(printable(table.meaning), _LINE_WIDTH)]


def _summary(table: ResultTable) -> list[str]:
    """Kept narrow, since there may be four columns for each parameter."""
    return as_text(table.headed({Kind.STANDARD_ERROR: "SE"}), open_kinds=(), thousands="")


def _in_a_sentence(table: ResultTable, *, finite_only: bool) -> list[str]:
    """The figures of a table of one row, each after its heading."""
    return [
        f"{column.heading} {_number(value)}"
        for column in table.headed(_ASCII).columns
        if isinstance(value := column.values[0], float)
        and (math.isfinite(value) or not finite_only)
    ]


def fit_text(analysis: Analysis) -> str:
    job = analysis.job
    setting = [
        ("Model", job.understood),
        ("Data", said.columns_text(job)),
        ("Parameters", listed(analysis.params, most=said.MOST_NAMES)),
        *said.option_facts(job),
        said.rows_fact(job),
        *said.left_out_facts(job),
        *said.note_facts([*job.notes, *job.data.reading.notes]),
    ]
    estimates = [tables.estimates_table(job, analysis.estimates())]
    if derived := analysis.derived():
        estimates.append(tables.estimates_table(job, derived).headed({"label": "Derived"}))
    return _paragraphs(
        facts(setting),
        as_text(*(each.without("t", "p") for each in estimates), open_kinds=()),
        *map(_explained, tables.findings(analysis)),
        *map(_explained, tables.assay_details(analysis)),
        facts(_goodness(analysis)),
        facts(_judgement(analysis)),
        *map(_explained, tables.second_answer_tables(analysis)),
    )


def _goodness(analysis: Analysis) -> Iterator[Fact]:
    yield "Criterion", f"{analysis.criterion} {said.intervals_text(analysis.job)}"
    figures = tables.goodness_table(analysis).select("sse", "rmse", "r_squared", "aicc")
    if analysis.problem.criterion.is_deviance:
        figures = tables.goodness_table(analysis).select(
            "sse", "rmse", "log_likelihood", "aic", "aicc"
        )
    dof = analysis.statistics.dof
    freedom = f"{dof:,} degree{'s' * (dof != 1)} of freedom"
    yield "Goodness", ", ".join([*_in_a_sentence(figures, finite_only=True), freedom])


def _judgement(analysis: Analysis) -> Iterator[Fact]:
    yield "Verdict", analysis.verdict
    yield from said.warning_facts(analysis.warnings)
    if others := [each for each in analysis.alternatives if not each.note]:
        what = analysis.problem.criterion.label
        values = listed((_number(other.sse) for other in others), most=_MOST_MINIMA)
        count = "1 other minimum" if len(others) == 1 else f"{len(others)} other minima"
        yield "Also found", f"{count}, with {what} {values}."


def solved_text(solved: SolvedSheet) -> str:
    fit = solved.fit
    derived = [tables.estimates_table(solved.job, solved.derived)] if solved.derived else []
    goodness = [*_goodness(fit)][1:] if fit and solved.has_goodness else []
    judgement = [("Result", solved.comparison), *goodness, ("Verdict", solved.verdict)]
    return _paragraphs(
        facts([*sheet.setting_facts(solved), *sheet.understanding_facts(solved)]),
        as_text(sheet.values_table(solved), open_kinds=()),
        *(as_text(each.without("t", "p").headed({"label": "Derived"})) for each in derived),
        facts([*judgement, *said.warning_facts(solved.warnings)]),
        *map(_explained, sheet.unboxed_tables(solved)),
    )


def groups_text(groups: Groups) -> str:
    whole = groups.batch.whole
    setting = [*said.setting_facts(whole), *said.note_facts(whole.notes)]
    # Limits double the table's width, so they are shown only to one who asked about them.
    asked = whole.options.interval != Options.interval or whole.options.level != Options.level
    return _paragraphs(
        facts([("Model", whole.understood), *setting, *said.reading_facts(whole)]),
        _summary(tables.groups_table(groups, limits=asked)),
        *map(_explained, tables.group_findings(groups)),
        *map(_explained, tables.stacked_read_off_tables(groups.fits)),
        facts(
            [("Verdict", groups.verdict), *said.contrast_facts(groups), *said.joint_facts(groups)]
        ),
    )


def ranking_text(ranking: Ranking) -> str:
    common, best = ranking.candidates.common, ranking.best
    values = ", ".join(f"{name} = {_number(value)}" for name, value in best.params.items())
    closing = [
        ("Verdict", said.ranking_verdict(ranking)),
        ("Best", f"{best.job.understood}, {values}"),
        *said.note_facts(said.ranking_caveats(ranking)),
    ]
    return _paragraphs(
        facts([*said.setting_facts(common), *said.reading_facts(common)]),
        _summary(tables.ranking_table(ranking)),
        *map(_explained, tables.stacked_read_off_tables({ranking.standings[0].model: best})),
        facts(closing),
    )


def race_text(race: Race) -> str:
    table = tables.race_table(race).headed({"reached": "Lowest after"})
    return _paragraphs(
        facts(race.setting),
        as_text(table.filled("-", "evaluations", "reached")),
        facts([("Verdict", race.verdict)]),
    )


def periods_text(found: "Periods") -> str:
    job = found.analysis.job
    setting = [
        ("Model", found.description),
        ("Data", f"{job.response} against x (the column {job.inputs['x']})"),
        said.rows_fact(job),
        *said.left_out_facts(job),
        *said.note_facts(found.notes),
    ]
    figures = tables.goodness_table(found.analysis).select("sse", "rmse", "r_squared")
    goodness = ", ".join(_in_a_sentence(figures.headed({"sse": "SSE"}), finite_only=False))
    return _paragraphs(
        facts(setting),
        as_text(tables.sinusoids_table(found)) if found.count else ["No periods."],
        as_text(tables.trend_table(found), most_digits=USUAL_DIGITS),
        facts([("Goodness", goodness), *said.warning_facts(found.warnings)]),
    )
