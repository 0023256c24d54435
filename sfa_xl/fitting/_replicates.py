"""replicates=: which columns are the readings, which is x, and their curves stacked."""

from collections.abc import Sequence
from dataclasses import replace

from sfa_xl.base import SfaError, counted, listed, quoted
from sfa_xl.data import ALL, Column, Table, replicate_runs, replicates_advice, unreplicated
from sfa_xl.fitting._binding import EVERY_OTHER
from sfa_xl.fitting._headers import column_for, is_aside, is_scatter, stem, unused_name
from sfa_xl.fitting._layouts import Layout
from sfa_xl.formula import name_text


def with_replicates(layout: Layout, count: str) -> Layout:
    if layout.y in ((), (EVERY_OTHER,)):
        layout = _with_x_found(_without_asides(layout))
        layout, columns = _without_second_x(layout)
        odd = unreplicated(columns) if count == ALL and not layout.table.responses else []
        if 0 < len(odd) < len(columns):
            alike = ", ".join(name_text(each.name) for each in columns if each not in odd)
            raise SfaError(
                f"The headers do not make {listed(each.shown for each in odd)} look like one of "
                f"the replicates. List those, as in y={alike}, and name x with x=."
            )
        columns = _with_gaps(layout.table, columns, 1 if count == ALL else int(count))
    else:
        columns = layout.offered()
    runs = replicate_runs(columns, count)
    if len(runs) == 1:
        ((name, run),) = runs.items()
        runs = {layout.name_for(name or layout.parsed.response or "y", run): run}
    else:
        others = set(layout.table.names) - {column.name for column in columns}
        runs = {unused_name(name, others): run for name, run in runs.items()}
    spans = (f"{quoted(name)} ({_columns_of(run)})" for name, run in runs.items())
    advice = replicates_advice(columns) if count == ALL else ""
    advice = "" if f"replicates={ALL}" in advice else advice
    layout = _with_x_named(layout) if len(runs) > 1 and columns[0].above in runs else layout
    return layout.stacking(runs, f"Replicates were stacked as {listed(spans)}. {advice}".strip())


def _free(layout: Layout) -> list[Column]:
    table = layout.table
    return [table.columns[name] for name in table.numeric if name not in layout.set_aside]


def _without_asides(layout: Layout) -> Layout:
    """Means and serial numbers are neither replicates nor x."""
    names, free = {*layout.parsed.names, *layout.parsed.outputs, *layout.x}, _free(layout)
    # A whole run may be called Sample, but not by a heading that is above Mean and SD.
    alone = {c.name for c in unreplicated([replace(column, above="") for column in free])}
    names |= {column.name for column in free} - alone
    asides = [c for c in free if is_aside(c.name) and not names & {c.name, stem(c.name)}]
    if asides and alone <= {c.name for c in asides} and not (layout.x or layout.table.responses):
        del asides[0]  # nothing else could be x, as where a serum is titrated against Dilution
    shown = listed(each.shown for each in asides)
    if len(free) - len(asides) > 2:
        table = layout.table.with_notes(*[f"Passed over {shown}, as no readings."] * bool(asides))
        return replace(layout, table=table, set_aside=layout.set_aside | {c.name for c in asides})
    if errors := [each for each in asides if is_scatter(each.name)]:
        raise SfaError(
            f"{errors[0].shown} is headed as a scatter, so these are means and not replicates. "
            "Leave out replicates=, and name the columns of means with y=."
        )
    return layout


def _with_x_found(layout: Layout) -> Layout:
    """x is the first column, unless that is headed as one of the replicates."""
    table, free = layout.table, _free(layout)
    named = (column_for(name, [each.name for each in free]) for name in layout.parsed.names)
    if table.responses or layout.x or any(named) or len(free) < 2 or free[0].unnamed:
        return layout
    alone = unreplicated(free)
    texts = [each for each in table.columns.values() if each.sample and not each.holds_values]
    if free[0] in alone or not (alone or texts):
        return layout
    if len(alone) == 1:
        return replace(layout, x=(alone[0].name,))
    remedy = "Name it with x=."
    if not alone:
        example = quoted(str(texts[0].sample[0]))
        remedy = f"If it is {texts[0].shown}, write plain numbers there in place of {example}."
    raise SfaError(
        f"{free[0].shown} is headed as a replicate, so no column is left for x. {remedy}"
    )


def _without_second_x(layout: Layout) -> tuple[Layout, list[Column]]:
    """Each block of replicates may have its own copy of x."""
    columns = layout.offered()
    headers = {c.header: c for c in _free(layout) if c not in columns and c.header}
    copies = [each for each in columns if each.header in headers]
    for each in copies:
        if each.labels() != headers[each.header or ""].labels():
            raise SfaError(
                f"There are two different columns headed {quoted(each.header or '')}, and "
                "replicates= takes one x for all. Put the second block's rows under the first's, "
                "with its x in the same column and its readings in their own."
            )
    aside = layout.set_aside | {each.name for each in copies}
    return replace(layout, set_aside=aside), [each for each in columns if each not in copies]


def _with_x_named(layout: Layout) -> Layout:
    """Where the curves have their names in the upper of two rows of headers, so may x."""
    table, x = layout.table, _free(layout)[0]
    name = x.above if x.unnamed else f"{x.above} ({x.name})"
    if not x.above or x.above == x.name or x.name in (*layout.parsed.names, *layout.x):
        return layout
    if name in table.names or x in layout.offered():
        return layout
    renamed = replace(x, name=name, header=name)
    columns = {
        (name if c is x else c.name): renamed if c is x else c for c in table.columns.values()
    }
    predictors = tuple(name if each == x.name else each for each in table.predictors)
    return replace(layout, table=replace(table, columns=columns, predictors=predictors))


def _columns_of(run: Sequence[Column]) -> str:
    is_headed = all(column.header in (None, column.name) for column in run)
    return listed(column.name for column in run) if is_headed else counted(len(run), "column")


def _with_gaps(table: Table, columns: Sequence[Column], size: int) -> list[Column]:
    """A replicate that is empty, or nearly, keeps its place among the others."""

    def is_gap(column: Column) -> bool:
        return not column.sample or (column.incidental and column.unnamed)

    every = list(table.columns.values())
    first, last = sorted(every.index(each) for each in (columns[0], columns[-1]))
    found = [c for c in every[first : last + 1] if c in columns or is_gap(c)]
    for column in every[last + 1 :]:
        if len(found) % size == 0 or not is_gap(column):
            break
        found.append(column)
    return found
