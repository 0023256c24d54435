"""Tables as labs keep them, made into the long table that a fit reads: one reading to a row.

Here are the Layout that each step passes on, and the step for a second predictor; _replicates and
_responses have the others. A report stores the long table, so a rebuild needs neither replicates=
nor across=.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sfa_xl.base import SfaError, did_you_mean, listed, quoted
from sfa_xl.data import Column, Table, filled_on, levels_of, span_name, stacked
from sfa_xl.fitting._binding import EVERY_OTHER, chosen_responses, require_column
from sfa_xl.fitting._headers import column_for, stem, unused_name
from sfa_xl.formula import name_text, number_text
from sfa_xl.models import INHIBITOR, ParsedModel, split_pinned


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


# A second predictor in the headers

# The names that are taken for it without across=.
_SECOND_PREDICTORS = (INHIBITOR, "x2", "inhibitor", "Inhibitor", "inh", "Inh")


def with_second_predictor(layout: Layout, across: str | None) -> Layout:
    name = across or _name_in_headers(layout)
    return _with_inhibitor(_as_surface(layout, name) if name else layout)


def _name_in_headers(layout: Layout) -> str | None:
    """Only where the columns could not be fitted one by one as they stand."""
    parsed, table = layout.parsed, layout.table
    names = [n for n in parsed.names if n in _SECOND_PREDICTORS and not column_for(n, table.names)]
    stood_alone = (layout.y or table.responses) and not any(
        each.origins is not None for each in table.columns.values()
    )
    if len(names) != 1 or len(table.numeric) < 3 or (stood_alone and not is_named(parsed)):
        return None
    return names[0] if levels_of(layout.offered()) else None


def is_named(parsed: ParsedModel) -> bool:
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
    if not (is_named(layout.parsed) and INHIBITOR in layout.parsed.names):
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
