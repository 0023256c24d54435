"""Tables as labs keep them, made into the long table that a fit reads: one reading to a row.

Replicates, the levels of a second predictor and several responses may each stand side by side. A
report stores the long table, so a rebuild needs neither replicates= nor across=.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sfa_xl.base import SfaError, counted, did_you_mean, listed, nearest, quoted
from sfa_xl.data import (
    ALL,
    Column,
    Table,
    filled_on,
    levels_of,
    replicate_runs,
    replicates_advice,
    span_name,
    stacked,
    unreplicated,
)
from sfa_xl.fitting._binding import (
    EVERY_OTHER,
    chosen_responses,
    column_for,
    is_aside,
    is_scatter,
    layout_advice,
    require_column,
    stem,
    unused_name,
)
from sfa_xl.fitting._naming import first_reading
from sfa_xl.formula import name_text, number_text, parse
from sfa_xl.models import GROUP, INHIBITOR, ParsedModel, split_pinned
from sfa_xl.options import READERS, Assignment, Statement, constant, option_named


@dataclass(frozen=True)
class Layout:
    """`x` and `y` are the columns chosen, and `set_aside` those that can be neither.

    `known` binds the names in the model whose columns were found or made here.
    """

    parsed: ParsedModel
    table: Table
    x: tuple[str, ...]
    y: tuple[str, ...]
    set_aside: frozenset[str]
    known: Mapping[str, str]

    def responses(self, default: tuple[str, ...] = ()) -> tuple[str, ...]:
        parsed, y = self.parsed, self.y or default
        return chosen_responses(
            parsed.names, parsed.response, self.table, self.x, y, self.set_aside
        )

    def offered(self) -> list[Column]:
        """The columns of y=, or else those of y=*."""
        table, names = self.table, self.responses((EVERY_OTHER,))
        is_x = not table.responses and stem(table.numeric[0]) in self.parsed.names
        return [table.columns[name] for name in names if not (is_x and name == table.numeric[0])]

    def stacking(self, runs: Mapping[str, Sequence[Column]], note: str) -> "Layout":
        return replace(self, table=stacked(self.table, runs).with_notes(note), y=tuple(runs))

    def name_for(self, wanted: str, run: Sequence[Column]) -> str:
        """For a stacked column, unlike any other and any name in the model."""
        taken = {*self.table.names, *self.parsed.names} - {column.name for column in run}
        return unused_name(wanted if wanted not in taken else span_name(run), taken)


def lengthened(layout: Layout, replicates: str | None, across: str | None) -> Layout:
    if replicates is not None:
        layout = _with_replicates(layout, replicates)
    if name := across or _name_in_headers(layout):
        layout = _as_surface(layout, name)
    return _with_inhibitor(_with_responses(layout))


def with_groups_filled(table: Table, labels: Sequence[str]) -> Table:
    """Where each group's name is written once, at the top of its rows."""
    for column in (table.columns[name] for name in labels):
        names = column.labels()
        written = list(filter(None, names))
        if names[0] and len(set(written)) == len(written) <= len(names) / 2:
            filled = replace(column, cells=np.array(filled_on(names), dtype=object))
            table = replace(table, columns={**table.columns, column.name: filled})
            table = table.with_notes(
                f"Each name in {column.shown} was taken for the rows below too."
            )
    return table


# Replicates


def _with_replicates(layout: Layout, count: str) -> Layout:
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
    alone = unreplicated([replace(column, above="") for column in free])
    names |= {column.name for column in free} - {column.name for column in alone}
    asides = [c for c in free if is_aside(c.name) and not names & {c.name, stem(c.name)}]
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


# A second predictor in the headers

# The names that are taken for it without across=. No model has a parameter of these.
_SECOND_PREDICTORS = (INHIBITOR, "x2", "inhibitor", "Inhibitor", "inh", "Inh")


def _name_in_headers(layout: Layout) -> str | None:
    """Only where the columns could not be fitted one by one as they stand."""
    parsed, table = layout.parsed, layout.table
    names = [n for n in parsed.names if n in _SECOND_PREDICTORS and not column_for(n, table.names)]
    stood_alone = (layout.y or table.responses) and not any(
        each.origins is not None for each in table.columns.values()
    )
    if len(names) != 1 or len(table.numeric) < 3 or (stood_alone and not _is_named(parsed)):
        return None
    return names[0] if levels_of(layout.offered()) else None


def _is_named(parsed: ParsedModel) -> bool:
    return split_pinned(parsed.source) is not None


def _as_surface(layout: Layout, name: str) -> Layout:
    parsed, columns = layout.parsed, layout.offered()
    if name not in parsed.names or column_for(name, layout.table.names):
        free = [each for each in parsed.names if not column_for(each, [*layout.table.names, "x"])]
        raise SfaError(
            f"across= names {quoted(name)}, which has to be in the model and not yet a column."
            + (did_you_mean(name, free) or " Write the model with a name for the headers' values.")
        )
    found = levels_of(columns)
    if found is None:
        raise SfaError(
            f"across={name_text(name)} needs y columns that are each headed by a value in one "
            f"unit, such as '0 uM' and '5 uM', but they are {listed(c.shown for c in columns)}."
        )
    levels, unit = found
    made, rows = f"{name} ({unit})" if unit else name, len(layout.table.rows)
    values = listed(map(number_text, dict.fromkeys(levels)))
    others = {*layout.set_aside, *(column.name for column in columns)}
    predictors = layout.table.predictors or [c for c in layout.table.numeric if c not in others]
    layout = layout.stacking(
        {layout.name_for(parsed.response or "y", columns): columns},
        f"The headers gave {made} the values {values}, and their columns were stacked.",
    )
    table = layout.table.with_column(made, np.tile(levels, rows))
    return replace(layout, table=replace(table, predictors=(*predictors, made)))


_INHIBITOR_HEADER = re.compile(r"(?i)i|(?:conc\S* (?:of )?)?(?:inh|drug|compound).*")


def _with_inhibitor(layout: Layout) -> Layout:
    """A named model's second predictor: the second that was given, or else the one so headed."""
    table = layout.table
    if not (_is_named(layout.parsed) and INHIBITOR in layout.parsed.names):
        return layout
    x = [require_column(name, table, "x") for name in layout.x]
    column = x[1] if len(x) == 2 else inhibitor_column(table)
    if column is None and len(table.predictors) == 2 and table.responses:
        column = next(each for each in reversed(table.predictors) if each not in x)
    if column is None:
        raise SfaError(
            "This model needs the inhibitor's concentration too. Head its column I, or name both "
            "columns as in x=substrate, inhibitor, or head each column of rates with a "
            "concentration in one kind of unit, such as '5 uM'. The columns are "
            f"{listed(table.columns[name].shown for name in table.numeric)}."
        )
    return replace(
        layout,
        x=tuple(each for each in x if each != column),
        set_aside=layout.set_aside | {column},
        known={**layout.known, INHIBITOR: column},
    )


def inhibitor_column(table: Table) -> str | None:
    offered = [name for name in table.numeric if name not in table.responses]
    found = [name for name in offered if _INHIBITOR_HEADER.fullmatch(stem(name))]
    return found[0] if len(found) == 1 else None


# Several responses


def with_responses_rejoined(
    model: object, table: Table, statements: Sequence[Statement]
) -> tuple[object, list[Statement]]:
    """What follows a model's first formula is taken for options until the columns are known.

    A statement is a response if it names a column and is no function of the parameters alone. It
    goes back into the model, with the definitions that it needs.
    """
    parsed = first_reading(model, table.names) if isinstance(model, str) else None
    if parsed is None or _is_named(parsed):
        return model, list(statements)
    parameters = {n for n in parsed.names if n not in ("x", parsed.axis)}
    parameters -= {name for name in parameters if column_for(name, table.names)}
    uses = {
        each: names
        for each in statements
        if isinstance(each, Assignment) and (names := _names_used(each, table))
    }
    moved = {
        each
        for each, names in uses.items()
        if column_for(each.name.strip("[]"), table.numeric) and not names <= parameters
    }
    if not moved and column_for(parsed.response or "", table.names):
        _refuse_misnamed(uses, table)
    while moved:
        needed = set(parsed.names).union(*(uses[each] for each in moved))
        if not (more := {each for each in uses if each.name in needed} - moved):
            texts = [f"{each.name} = {each.value}" for each in uses if each in moved]
            return "; ".join([str(model), *texts]), [s for s in statements if s not in moved]
        moved |= more
    return model, list(statements)


def _refuse_misnamed(uses: Mapping[Assignment, frozenset[str]], table: Table) -> None:
    for each, names in uses.items():
        if not names.isdisjoint(table.names) and not nearest(each.name, READERS):
            raise SfaError(
                f"The formula for {each.name} uses a column, as a second response would, but no "
                f"column has that name. They are {listed(map(name_text, table.names))}."
            )


def _names_used(statement: Assignment, table: Table) -> frozenset[str]:
    """Nothing for an option or a number. x= and y= are options unless a formula follows."""
    option = option_named(statement)
    try:
        if option not in (None, "x", "y") or constant(statement.value) is not None:
            return frozenset()
        tree = parse(statement.value)
    except SfaError:
        return frozenset()
    is_choice = option and (not tree.args or column_for(statement.value, table.names))
    return frozenset() if is_choice else tree.names


def _with_responses(layout: Layout) -> Layout:
    parsed, table = layout.parsed, layout.table
    if GROUP in table.columns:
        return _already_stacked(layout)
    if parsed.measuring is None:
        return layout
    chosen = layout.responses() or table.responses
    offered = chosen or [c for c in table.numeric if c not in {*layout.set_aside, *layout.x}]
    others = [table.columns[c] for c in offered if c != table.numeric[0] or chosen]
    advice = layout_advice(others)
    try:
        columns = _measured(parsed, offered, is_chosen=bool(chosen))
    except SfaError as error:
        raise SfaError(f"{advice} {error}".strip()) from None
    if not columns:
        return layout
    unused = [
        c
        for c in others
        if c.name not in columns.values() and not column_for(stem(c.name), parsed.names)
    ]
    if unused and (len(columns) > 1 or len(parsed.outputs) > 1):
        why = advice or f"Only columns named like {listed(parsed.outputs, 'or')} are fitted."
        table = table.with_notes(f"Passed over {listed(c.shown for c in unused)}. {why}")
        layout = replace(layout, table=table)
    layout = replace(layout, parsed=parsed.measuring(list(columns)), y=tuple(columns.values()))
    if len(columns) == 1:
        return layout
    run, rows = [table.columns[column] for column in columns.values()], len(table.rows)
    table = stacked(table, {unused_name("y", {*table.names, *parsed.names}): run})
    table = table.with_column(GROUP, np.tile(np.arange(len(run)), rows), incidental=True)
    return replace(layout, table=table, y=table.responses, known={**layout.known, GROUP: GROUP})


def _measured(parsed: ParsedModel, offered: Sequence[str], *, is_chosen: bool) -> dict[str, str]:
    """Each of the model's outputs that names a column. None leaves a lone output to be bound."""
    times = {column_for(parsed.axis or "", offered, any_case=False)}
    free = [column for column in offered if column not in times]
    found = {name: column_for(name, free, any_case=len(name) > 1) for name in parsed.outputs}
    columns = {name: column for name, column in found.items() if column}
    if len(parsed.outputs) == 1 and (is_chosen or column_for("y", offered)):
        return {}
    lacking = [name for name in parsed.required if name not in columns]
    if lacking and (columns or len(lacking) > 1):
        raise SfaError(
            f"The model gives {listed(lacking)}, but no column has that name; those on offer are "
            f"{listed(map(name_text, free))}. Rename it, or remove the statement."
            + did_you_mean(lacking[0], map(name_text, free))
        )
    if not columns and not lacking and len(parsed.outputs) > 1:
        raise SfaError(
            f"No column is named like {listed(parsed.outputs, 'or')}, so say which of "
            f"{listed(parsed.outputs)} was measured. Add y = {name_text(parsed.outputs[-1])} to "
            "the model, or head each column with its state's name."
        )
    return columns


def _already_stacked(layout: Layout) -> Layout:
    """A report's Data sheet, whose column GROUP names each row's response."""
    parsed, labels = layout.parsed, layout.table.columns[GROUP].labels()
    present = [name for name in dict.fromkeys(labels) if name]
    if parsed.measuring and (columns := _measured(parsed, present, is_chosen=False)):
        parsed, names = parsed.measuring(list(columns)), list(columns.values())
    elif parsed.response in present:
        names = [str(parsed.response)]
    else:
        raise SfaError(
            f"The data has the responses {listed(present)}, and the model names none of them. "
            f"Say which it is for, as in {name_text(present[0] if present else 'y')} = ...."
        )
    rows = np.flatnonzero(np.isin(labels, names))
    numbers = [names.index(labels[row]) for row in rows]
    table = layout.table.take(rows).with_column(GROUP, numbers, incidental=True)
    known = {**layout.known, **({GROUP: GROUP} if len(names) > 1 else {})}
    return replace(layout, parsed=parsed, table=table, known=known)
