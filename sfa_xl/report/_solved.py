"""A solved sheet in tables and sentences, for the console and the report alike."""

from sfa_xl.base import counted, listed
from sfa_xl.cells import SolvedSheet, ranges_text
from sfa_xl.report._facts import Fact, intervals_text
from sfa_xl.report._table import Kind, ResultColumn, ResultTable
from sfa_xl.report._tables import estimates_table

_MOST_LIMITS, _MOST_NAMES = 12, 24


def setting_facts(solved: SolvedSheet) -> list[Fact]:
    job = solved.job
    sentence = job.model.sentence()
    limits = [each.text for each in job.model.constraints]
    limits += ["no negative values where there is no lower bound"] * job.model.nonnegative
    return [
        ("Sheet", job.source),
        ("Problem", sentence[0].upper() + sentence[1:]),
        *[("Subject to", listed(limits, most=_MOST_LIMITS))] * bool(limits),
        *[("Options", job.typed)] * bool(job.typed),
    ]


def understanding_facts(solved: SolvedSheet) -> list[Fact]:
    job, structure, fit = solved.job, solved.answer.structure, solved.fit
    legend = structure.legend.items() if structure and solved.answer.analysis else ()
    ranges = {name: ranges_text(cells, job.model.sheet) for name, cells in legend}
    places = listed(
        (f"{n} is {text or 'typed into the formulas'}" for n, text in ranges.items()),
        most=_MOST_NAMES,
    )
    formulas = sum(map(job.compiler.is_calculated, job.compiler.values))
    check = "and got the values that the workbook holds"
    if not job.is_checked:
        check = f"but the workbook has no stored value of {job.objective_cell} to check against"
    return [
        ("Model", solved.understood),
        *[("Where", places)] * bool(places),
        ("Criterion", f"{solved.criterion} {intervals_text(fit.job) if fit else ''}".strip()),
        ("Read", f"Solve calculated {counted(formulas, 'formula')}, {check}."),
    ]


def values_table(solved: SolvedSheet) -> ResultTable:
    """Saved and found, side by side."""
    job = solved.job
    name, found, *rest = estimates_table(job, solved.estimates).without("t", "p").columns
    cells = ResultColumn("cell", "Cell", Kind.LABEL, job.cells)
    saved = ResultColumn("saved", "Saved", Kind.ESTIMATE, job.saved.tolist())
    table = ResultTable("Changing cells", [name, cells, saved, found, *rest])
    return table.headed({"label": "Name", "value": "Found"})


def unboxed_tables(solved: SolvedSheet) -> list[ResultTable]:
    if solved.unboxed is None:
        return []
    free, job = SolvedSheet(solved.unboxed), solved.job
    meaning = f"{job.objective_cell} is {free.objective:.8g} here. {free.verdict}"
    columns = values_table(free).without("saved").columns
    return [ResultTable("Without the non-negative box", columns, meaning)]
