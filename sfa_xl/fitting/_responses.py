"""Several responses: which statements and columns they are, and those columns stacked."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sfa_xl.base import SfaError, did_you_mean, listed, nearest
from sfa_xl.data import Table, stacked
from sfa_xl.fitting._headers import column_for, layout_advice, stem, unused_name
from sfa_xl.fitting._layouts import Layout, is_named
from sfa_xl.fitting._naming import first_reading
from sfa_xl.formula import name_text, parse
from sfa_xl.models import GROUP, ParsedModel
from sfa_xl.options import READERS, Assignment, Statement, constant, option_named


def with_responses_rejoined(
    model: object, table: Table, statements: Sequence[Statement]
) -> tuple[object, list[Statement]]:
    """What follows a model's first formula is taken for options until the columns are known.

    A statement is a response if it names a column and is no function of the parameters alone. It
    goes back into the model, with the definitions that it needs.
    """
    parsed = first_reading(model, table.names) if isinstance(model, str) else None
    if parsed is None or is_named(parsed):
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
        # After the last response, a formula of the model's other parameters is a tie.
        defined = {each.name for each in uses}
        free = {name for name in needed - defined if not column_for(name, [*table.names, "x"])}
        later = list(uses)[max(map(list(uses).index, moved)) :]
        ties = {each for each in later if uses[each] <= free and not parse(each.value).is_complex}
        if not (more := {each for each in uses if each.name in needed} - moved - ties):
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


def with_responses(layout: Layout, weighing: Sequence[str]) -> Layout:
    """A response's own column is kept too if it is among the names `weighing` the rows."""
    parsed, table = layout.parsed, layout.table
    if GROUP in table.columns:
        return _already_stacked(layout)
    if (measuring := parsed.measuring) is None:
        return layout
    chosen = layout.responses() or table.responses
    offered = chosen or [c for c in table.numeric if c not in {*layout.set_aside, *layout.x}]
    others = [table.columns[c] for c in offered if c != table.numeric[0] or chosen]
    advice = layout_advice(others)
    if "y" in parsed.outputs and not parsed.required and len(parsed.outputs) > 1:
        # A state named y is the one measured, unless other states name columns. The x of a plain
        # table of x and y is the time, though a state may be called x too.
        has_time = chosen or layout.x or column_for(parsed.axis or "", table.numeric)
        offered = offered if has_time else offered[1:]
        if not any(
            column_for(name, offered, any_case=False) for name in parsed.outputs if name != "y"
        ):
            parsed = replace(parsed, outputs=("y",))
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
    layout = replace(layout, parsed=measuring(list(columns)), y=tuple(columns.values()))
    if len(columns) == 1:
        return layout
    run, rows = [table.columns[column] for column in columns.values()], len(table.rows)
    kept = filter(None, (column_for(name, list(columns.values())) for name in weighing))
    beside = table.take(np.repeat(np.arange(rows), len(run))).columns
    table = stacked(table, {unused_name("y", {*table.names, *parsed.names}): run})
    own = {name: replace(beside[name], incidental=True) for name in kept}
    table = replace(table, columns={**table.columns, **own})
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
