"""What a column's header says: the name before its unit, its likely role, and an option to try."""

import re
from collections.abc import Collection, Sequence

from sfa_xl.data import Column, Table, find_column, levels_of, replicates_advice
from sfa_xl.formula import plain_name

_UNITS = re.compile(r"\s*[(\[/,].*$")
_SCATTER = re.compile(r"(?:.*[ _])?(?:sd|s\.d\.|sem|stdd?ev|stderr)", re.IGNORECASE)
_BOOKKEEPING = re.compile(r"(?:.*[ _])?(?:se|std|err(?:or)?|sigma|index|id|no\.?|#|well|pt)", re.I)
_SUMMARY = re.compile(r"(?:mean|average|avg)\b.*|.*[ _](?:mean|avg)|%? ?cv ?%?|(?:.*[ _])?n", re.I)
_DILUTION = re.compile(r"(?:sample )?dil(?:ution|n|\.)?(?:[ _]?factor)?|(?-i:DF)", re.IGNORECASE)
_SAMPLE = re.compile(
    r"(?:sample|specimen|patient|subject|animal)s?[ _]?(?:id|name|no\.?|#)?|name|id", re.I
)


def stem(column: str) -> str:
    """Time for 'Time (s)', and S for '[S] (mM)'."""
    return _UNITS.sub("", re.sub(r"^\[(\w+)\]", r"\1", plain_name(column)))


def column_for(name: str, columns: Sequence[str], any_case: bool = True) -> str | None:
    """The column of that name, or else the only one that has it before a unit."""
    stemmed = [column for column in columns if stem(column) == name]
    return find_column(name, columns, any_case) or (stemmed[0] if len(stemmed) == 1 else None)


def unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def is_aside(column: str) -> bool:
    """Whether it is headed as no readings are: as an ID, a dilution, or a mean or its like."""
    kinds = (_SCATTER, _SUMMARY, _BOOKKEEPING, _SAMPLE, _DILUTION)
    return any(each.fullmatch(re.sub(r"_\d+$", "", stem(column))) for each in kinds)


def is_scatter(column: str) -> bool:
    return bool(_SCATTER.fullmatch(stem(column)))


def is_bookkeeping(column: str) -> bool:
    return bool(_BOOKKEEPING.fullmatch(stem(column)))


def is_sample(column: str) -> bool:
    return bool(_SAMPLE.fullmatch(stem(column)))


def is_dilution(column: str) -> bool:
    return bool(_DILUTION.fullmatch(stem(column)))


def unknowns_advice(table: Table, x: str) -> str:
    """Where rows have a sample's name and no x, as an assay's unknowns do."""
    column = table.columns[x]
    names = [each for each in table.columns.values() if not each.holds_values]
    if not (names and (column.is_blank & ~names[0].is_blank).any()):
        return ""
    return f"To read off the rows that have no {column.shown}, fit with inverse=missing."


def layout_advice(columns: Sequence[Column]) -> str:
    """The option that the headers of these y columns suggest, if any."""
    if any(column.origins is not None for column in columns):
        return ""
    surface = (
        "The headers are values. If they are those of a name in the model, say which with "
        "across=name to fit one surface."
    )
    replicates = replicates_advice([each for each in columns if not is_aside(each.name)])
    return replicates or surface * bool(levels_of(columns))
