"""Which of several tables a model and options mean. Where two could be meant, the user is asked."""

from collections.abc import Callable, Sequence

from sfa_xl.base import SfaError
from sfa_xl.data import Found, Table, Tables, find_column
from sfa_xl.fitting._binding import ANY_RESPONSE
from sfa_xl.fitting._headers import stem
from sfa_xl.fitting._naming import PLACEHOLDERS, column_at, column_options, first_reading
from sfa_xl.formula import parse
from sfa_xl.options import Statement, option_values

_FEWEST_ROWS = 3  # a table with fewer is a summary: any line passes through two points


def choose_table(
    tables: Tables, models: Sequence[object], statements: Sequence[Statement]
) -> Table:
    """`models` is empty where none is typed, as in a search for periods."""
    columns = [name for each in tables.found for name in each.names]
    parsed = [found for model in models if (found := first_reading(model, columns))]
    names = {name for each in parsed for name in each.names}
    parameters = [name for name in names if name not in columns]
    number, fault = None, ""
    for statement in statements:
        try:
            number = option_values([statement], ("table",), parameters).get("table", number)
        except SfaError as error:  # it may yet define a quantity, from a named model's parameters
            fault = str(error)
    if chosen := tables.settled(number):
        return tables.take(chosen)

    # These can only be columns. The model's other names may be parameters, which a table of
    # results is likely to have for its headers.
    options, formulas = column_options(statements, names)
    firm = {word for words in options.values() for word in words}
    firm |= {name for text in formulas.values() for name in parse(text).names} - PLACEHOLDERS
    firm |= {name for each in parsed for name in each.bracketed}
    left = {each.response for each in parsed if each.response}
    firm |= left - ANY_RESPONSE
    left_over = _best(tables.found, lambda each: _named(firm, each))
    lettered = {word for word in firm if not find_column(word, columns)}
    left_over = _best(left_over, lambda each: _placed(lettered, each))

    curves = [each for each in left_over if _could_be_a_curve(each)]
    any_x = "x" in names or not parsed or any(each.axis for each in parsed)
    for each in curves:
        if each.dominant and (any_x or _named(names, each)):
            return tables.take(each)
    # Beside an x the other names are parameters, and the x of a catalogue's model was not typed.
    typed = [each.names for each in parsed if each.source in models]
    loose = left.union(*(["x"] if "x" in each else each for each in typed))
    best = _best(curves, lambda each: _named(loose, each)) or left_over
    twins = [each for each in left_over if each.names == best[0].names]
    if len(best) == len(twins) == 1:
        return tables.take(best[0])
    if joined := _as_one(tables, grouped="by" in options):
        return joined
    raise tables.refusal(fault, example=best[0].number)


def _as_one(tables: Tables, grouped: bool) -> Table | None:
    """A repeated header need not part the rows: it may be a # comment, or fall in no real group."""
    whole, first, last = tables.whole, tables.found[0], tables.found[-1]
    if whole is None or not (whole.rows[0] <= first.last and whole.rows[-1] >= last.first):
        return None
    if any(each.names != whole.names for each in tables.found):
        return None
    try:
        whole.clean(whole.numeric)
    except SfaError:
        if not grouped:
            return None
    return whole.with_notes(
        f"{len(tables.found)} tables with the same header were read as one. To fit just one, give "
        "its number with table=."
    )


def _best(found: Sequence[Found], matched: Callable[[Found], set[str]]) -> list[Found]:
    """Those for which no other table matches the same words and more."""
    words = {each: frozenset(matched(each)) for each in found}
    distinct = set(words.values())
    return [each for each in found if not any(words[each] < other for other in distinct)]


def _named(words: set[str], found: Found) -> set[str]:
    """Time counts for 'Time (s)', so that the error is the one that offers that spelling."""
    if not found.names:  # it has no header and cannot be read
        return {word for word in words if word.startswith("column")}
    stems = set(map(stem, found.names))
    return {word for word in words if word in stems or find_column(word, found.names)}


def _placed(words: set[str], found: Found) -> set[str]:
    if (table := found.table) is None:
        return {word for word in words if word.isupper() or word.isdecimal()}
    return {word for word in words if column_at(word, table)}


def _could_be_a_curve(found: Found) -> bool:
    """One that cannot be read might be, and so is never passed over without being named."""
    table = found.table
    return table is None or (len(table.rows) >= _FEWEST_ROWS and len(table.numeric) > 1)
