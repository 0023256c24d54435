"""exclude=, where= and starred cells: which readings stay out of a fit, though they are shown."""

import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from sfa_xl.base import Mask, SfaError, did_you_mean, listed, quoted
from sfa_xl.data import Dataset, Table
from sfa_xl.fitting._headers import column_for
from sfa_xl.formula import name_text, names_in, parse
from sfa_xl.models import GROUP
from sfa_xl.options import (
    OPTION,
    Assignment,
    Bound,
    Statement,
    all_of,
    condition_of,
    exclude_text,
    exclusions_in,
    label,
    option_named,
    option_values,
)


def excluded_rows(data: Dataset, exclude: str | None) -> Mask:
    """`exclude` is in the standard spelling, which names a reading by its own column."""
    excluded, columns = np.zeros(len(data.rows), dtype=bool), np.array(data.qualifiers)
    for first, last, column in exclusions_in(exclude or ""):
        rows = (data.rows >= first) & (data.rows <= last)
        excluded |= rows & (columns == column) if column and len(columns) else rows
    return excluded


def exclusions_text(data: Dataset, excluded: Mask) -> str | None:
    """A row's number stands alone where all its readings are excluded."""
    kept = set(data.rows[~excluded].tolist()) if excluded.any() else ()
    rows = ((int(data.rows[at]), at) for at in np.flatnonzero(excluded))
    return exclude_text((n, data.qualifiers[at] if n in kept else "") for n, at in rows) or None


def response_names(data: Dataset) -> tuple[str, ...]:
    """Each row's, where there are several."""
    return tuple(data.responses[int(at)] for at in data.columns.get(GROUP, ()))


def checked_exclusions(
    data: Dataset, exclude: str | None, response: str, table: Table
) -> str | None:
    """With the starred cells added. As typed, a name may also be a curve's or a response's."""
    if exclude is None and not len(data.starred):
        return None
    names = [data.qualifiers, *data.labels.values(), [response] * len(data.rows)]
    names += [response_names(data)]
    every = np.array([each for each in names if each], dtype=object)
    offered = list(dict.fromkeys(every.flat))
    top, bottom = table.extent
    excluded = np.isin(np.arange(len(data.rows)), data.starred)
    for first, last, name in exclusions_in(exclude or ""):
        if first > bottom or last < top:
            raise SfaError(
                f"exclude= names row {first}, but the readings are in rows {top} to {bottom}. "
                "Number the rows as the warnings and the Data sheet do."
            )
        column = name and (column_for(name, offered) or column_for(name.replace("_", " "), offered))
        if column is None:
            raise SfaError(
                f"exclude= names {quoted(name)}, but the readings are in "
                f"{listed(map(quoted, offered))}.{did_you_mean(name, offered)}"
            )
        rows = (data.rows >= first) & (data.rows <= last)
        excluded |= rows & (every == column).any(axis=0) if column else rows
    return exclusions_text(data, excluded)


# where=

_TEXT_TEST = re.compile(
    r"""(\[[^\]]+\]|[^\W\d]\w*)\s*(==?|<>|!=)\s*("[^"]*"|“[^”]*”|'[^']*'|[\w.-]+)"""
)


def with_text_tests(table: Table, statements: Sequence[Statement]) -> tuple[Table, list[Statement]]:
    """A formula has no text, so state="treated" becomes a column that holds 1 or 0."""

    def column_of(test: re.Match[str]) -> str:
        nonlocal table
        column = column_for(label("where", test[1]), table.names)
        if column is None or table.columns[column].holds_values:
            return test[0]
        labels, wanted = table.columns[column].labels(), label("where", test[3])
        same = [each.casefold() == wanted.casefold() for each in labels]
        if not any(same):
            found = list(filter(None, dict.fromkeys(labels)))
            raise SfaError(
                f"In where=, no row of {quoted(column)} holds {quoted(wanted)}. It has "
                f"{listed(map(quoted, found))}."
            )
        name = f"{column} is {wanted}"
        table = table.with_column(name, np.array(same, dtype=float), incidental=True)
        return name_text(name) if "=" in test[2][0] else f"NOT({name_text(name)})"

    rewritten = [
        Assignment(each.name, _TEXT_TEST.sub(column_of, each.value))
        if isinstance(each, Assignment) and option_named(each) == "where"
        else each
        for each in statements
    ]
    return table, rewritten


def _is_range(statement: Statement, parameters: Collection[str], table: Table) -> bool:
    if not isinstance(statement, Bound) or statement.name in parameters:
        return False
    name = label("where", statement.name)
    return name in ("x", "y") or column_for(name, table.names) is not None


def with_ranges_as_where(
    statements: Sequence[Statement], parameters: Sequence[str], table: Table
) -> list[Statement]:
    """A bound on a column chooses rows. All such bounds apply, and where= too."""
    ranges = [s for s in statements if isinstance(s, Bound) and _is_range(s, parameters, table)]
    if not ranges:
        return list(statements)
    tests = [*option_values(statements, ["where"], parameters).values(), *map(condition_of, ranges)]
    others = [each for each in statements if each not in ranges]
    return [*others, Assignment(OPTION + "where", all_of(tests))]


def tested_columns(
    statements: Sequence[Statement], parameters: Sequence[str], table: Table
) -> Iterator[str]:
    """Those that only choose rows. The first two may be tested too, but are likely x and y."""
    statements = with_ranges_as_where(statements, parameters, table)
    for text in option_values(statements, ["where"], parameters).values():
        columns = (column_for(name, table.names) for name in names_in(parse(text)))
        yield from (each for each in columns if each in table.numeric[2:])
