"""The columns that a model and options name, and their letters and places turned into names.

A letter means something only in the source. Once it is replaced by the column's name, a report,
a rebuild and a funnel sheet need know nothing of it.
"""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress

from sfa_xl.base import SfaError
from sfa_xl.data import Table, column_letters, find_column
from sfa_xl.fitting._binding import EVERY_OTHER, require_column
from sfa_xl.fitting._headers import column_for, stem
from sfa_xl.formula import name_text, parse
from sfa_xl.models import ParsedModel, formula_or_name, read_model
from sfa_xl.options import ERROR_OPTIONS, OPTION, Assignment, Statement, error_names, option_values

_NAME = re.compile(r"\[[^\]]*\]|\w+")
_LETTERS = re.compile(r"[A-Z]{1,3}")
PLACEHOLDERS = frozenset(("x", "X", "y", "Y", "obs"))  # they stand for a column of any name


def first_reading(model: object, columns: Sequence[str]) -> ParsedModel | None:
    """The model before it is bound. None if it has a fault, which `plan` will name."""

    def read(source: object) -> ParsedModel:
        parsed = read_model(source)
        if parsed.axis or any(find_column(name, [*columns, "x"]) for name in parsed.names):
            return parsed
        raise SfaError("A formula uses a column, so this may be a model's name.")

    with suppress(SfaError):
        return formula_or_name(model, columns, read)[0]
    with suppress(SfaError):
        return read_model(model)
    return None


def column_options(
    statements: Sequence[Statement], names: Collection[str]
) -> tuple[dict[str, tuple[str, ...]], dict[str, str]]:
    """The columns of x=, y= and by=, and the formulas of weights=, sigma= and their like."""
    parameters = [name for name in names if name not in ("x", "y")]
    chosen = option_values(statements, ("x", "y", "by"), parameters)
    if "by" in chosen:
        chosen["by"] = (chosen["by"],)
    return chosen, option_values(statements, ERROR_OPTIONS, parameters)


def column_at(word: str, table: Table) -> str | None:
    """The column with this letter or place, unless a header could be meant, as T (K) is by T."""
    if find_column(word, table.names) or word in map(stem, table.names):
        return None
    for name, column in table.columns.items():
        spelled = word.upper() if column.unnamed else word
        if column.number and spelled in (column_letters(column.number), str(column.number)):
            return name
    return None


def spelled_out(
    model: object, table: Table, statements: Sequence[Statement]
) -> tuple[object, Table, list[Statement]]:
    """The same with names for letters and places. The table notes what each was taken for."""
    statements = [_in_brackets(each, table) for each in statements]
    parsed = first_reading(model, table.names)
    if parsed is None:
        return model, table, list(statements)
    chosen, formulas = column_options(statements, parsed.names)
    meant: dict[str, str] = {}

    def named(word: str) -> str:
        if column := column_at(word, table):
            meant[word] = column
            return column
        # S serves for S (uM), unless it could be a column's letter too.
        letters = [column_letters(each.number) for each in table.columns.values() if each.number]
        is_short = not (find_column(word, table.names) or word in letters)
        return (column_for(word, table.names) if is_short else None) or word

    def rewritten(text: str, words: Collection[str]) -> str:
        def name(found: re.Match[str]) -> str:
            word = found[0].strip("[ ]")
            wanted = found[0] in words and _LETTERS.fullmatch(word) and word not in PLACEHOLDERS
            return name_text(named(word)) if wanted and column_at(word, table) else found[0]

        return _NAME.sub(name, text)

    if isinstance(model, str):
        # Where y is given otherwise, the left side is only a label.
        left = [] if parsed.axis or table.responses or "y" in chosen else [parsed.response]
        model = rewritten(model, [f"[{name}]" for name in (*parsed.bracketed, *left)])
        parsed = first_reading(model, table.names) or parsed
    later = []  # a later statement replaces an earlier one
    for option, words in chosen.items():
        chosen[option] = tuple(map(named, words))
        if chosen[option] != words:
            later.append(Assignment(OPTION + option, ",".join(map(name_text, chosen[option]))))
    for option, text in formulas.items():
        names = set(error_names([text])).difference(parsed.names)
        formulas[option] = rewritten(text, [name_text(name) for name in names])
        if formulas[option] != text:
            later.append(Assignment(OPTION + option, formulas[option]))
    _check_chosen(chosen, formulas, parsed, table)
    notes = [f"Column {word} is {table.columns[name].shown}." for word, name in meant.items()]
    return model, table.with_notes(*notes), [*statements, *later]


def _in_brackets(statement: Statement, table: Table) -> Statement:
    """sigma=SD rate is no formula, and can only mean the column with that header."""
    if isinstance(statement, Assignment) and statement.name.lower() in ERROR_OPTIONS:
        try:
            parse(statement.value)
        except SfaError:
            if column := find_column(statement.value, table.names):
                return Assignment(statement.name, name_text(column))
    return statement


def _check_chosen(
    chosen: dict[str, tuple[str, ...]], formulas: dict[str, str], parsed: ParsedModel, table: Table
) -> None:
    """Refuse a name that is no column, and offer only those that have no other use."""
    response = chosen.get("y") or table.responses or (parsed.response or "y",)
    errors = [text.strip("[]") for text in formulas.values()]
    for option, words in chosen.items():
        uses = [*errors, *(word for each in chosen.values() for word in each)]
        uses += response if option != "y" else ()
        used = {find_column(word, table.names) for word in uses}
        if option != "x":
            used |= {find_column(name, table.names, any_case=False) for name in parsed.names}
        free = [c for c in (table.names if option == "by" else table.numeric) if c not in used]
        for word in () if (option, words) == ("y", (EVERY_OTHER,)) else words:
            require_column(word, table, option, free)
