"""The values of exclude= and where=, which leave rows out of a fit.

    exclude=6, 9, 12-15, 7[OD2]        where=AND(x>400, x<500)        where=400<x<500

A name after a row's number picks one of the readings that stand side by side in that row.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

from sfa_xl.base import SfaError, quoted
from sfa_xl.formula import name_text, number_text
from sfa_xl.options import _values as read
from sfa_xl.options._statements import Bound, split_outside_brackets, statements_in

_MOST_TEXT = 15_000  # it shares one cell with the other options
_ROWS = re.compile(
    r"(?:rows? ?)?([0-9]{1,9})(?: ?(?:[-–:]|to) ?([0-9]{1,9}))? ?(\[.+\]|\(.+\)|`.+`|[^\W\d].*)?",
    re.IGNORECASE,
)


class Exclusion(NamedTuple):
    """The rows from `first` to `last`: all their readings, or just that of one column."""

    first: int
    last: int
    column: str = ""

    def __str__(self) -> str:
        rows = str(self.first) if self.first == self.last else f"{self.first}-{self.last}"
        name = self.column and name_text(self.column)
        return rows + (f"[{name}]" if name and name == self.column else name)


def exclusions_in(text: str) -> Iterator[Exclusion]:
    if re.fullmatch(r"(?:[\d\s,]|and)+", text):
        text = ",".join(re.findall(r"\d+", text))
    for part in split_outside_brackets(text, ","):
        match = _ROWS.fullmatch(part)
        if match is None or int(match[2] or match[1]) < int(match[1]):
            raise SfaError(
                f"In exclude=, {quoted(part)} is not a row. Give rows by their numbers, as in "
                "exclude=6, 9, 12-15; for one reading of a row add its column, as in 7[OD2]. To "
                "choose rows by their values, use where=."
            )
        name = match[3] or ""
        name = name[1:-1] if name.startswith("(") else read.label("exclude", name)
        yield Exclusion(int(match[1]), int(match[2] or match[1]), name)


def exclude_option(name: str, text: str) -> str:
    """The option's reader: its value in the standard spelling."""
    spelled = ", ".join(map(str, exclusions_in(text)))
    if not spelled:
        raise SfaError("exclude= has no rows. List them, as in exclude=6, 9.")
    return spelled


def exclude_text(readings: Iterable[tuple[int, str]]) -> str:
    """For these rows, each with its column or with "" for all. Neighbours become a range."""
    found = []
    ordered = sorted(set(readings), key=lambda each: each[::-1])
    for (column, _), run in groupby(enumerate(ordered), lambda at: (at[1][1], at[1][0] - at[0])):
        rows = [row for _, (row, _) in run]
        spans = [(rows[0], rows[-1])] if len(rows) > 2 else zip(rows, rows, strict=True)
        found += [Exclusion(first, last, column) for first, last in spans]
    text = ", ".join(map(str, sorted(found)))
    if len(text) > _MOST_TEXT:
        raise SfaError(
            f"{len(ordered):,} readings are excluded or starred, which is too many to list. Mark "
            "the rows to keep with 1 in a column, and set where= that column's name."
        )
    return text


def where_option(name: str, text: str) -> str:
    """The option's reader. In a formula, 400<x<500 would compare a truth with 500."""
    with suppress(SfaError):
        match statements_in(text):
            case [Bound() as bound] if re.fullmatch(r"\w+|\[[^\]]*\]", bound.name):
                text = condition_of(bound)
    return read.formula(name, text)


def condition_of(bound: Bound) -> str:
    """A bound on a column, as a formula for where=."""
    name = name_text(read.label("where", bound.name))
    below, above = ("" if is_open else "=" for is_open in bound.is_open)
    tests = [f"{name}>{below}{number_text(bound.lower)}"] if bound.lower > -math.inf else []
    tests += [f"{name}<{above}{number_text(bound.upper)}"] if bound.upper < math.inf else []
    return all_of(tests)


def all_of(tests: Sequence[str]) -> str:
    return f"AND({', '.join(tests)})" if len(tests) > 1 else next(iter(tests), "1")
