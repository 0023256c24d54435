"""A table of results: labelled rows, and columns that say what their figures are.

It knows nothing of any medium. Three renderers do: `as_text` (_text.py), `as_sheet`
(sheets/_result_tables.py) and `as_cells` (addin/_tables.py). Where one shows less of a table than
another, or heads it differently, its caller says so with the methods here.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Self

from sfa_xl.data import FIRST_SURE_DAY

# None is a blank, NaN a figure that is not defined, and infinity the open end of an interval.
ResultValue = float | int | str | None

USUAL_DIGITS = 6
_LAST_DAY = 2_958_465  # Excel and LibreOffice stop with 9999


class Kind(Enum):
    """What a column holds."""

    LABEL = auto()
    NOTE = auto()  # a sentence about its row; always the last column
    GIVEN = auto()  # what the user typed, such as an x to predict at
    COUNT = auto()
    ESTIMATE = auto()
    STANDARD_ERROR = auto()
    LIMIT = auto()  # one end of an interval
    CORRELATION = auto()
    STATISTIC = auto()  # in the data's units, such as a sum of squares or a covariance
    MEASUREMENT = auto()  # one that is only as good as a reading, such as a sample's mean
    PERCENTAGE = auto()
    OBJECTIVE = auto()  # a minimised value, which is compared with its rivals
    R_SQUARED = auto()
    INFORMATION_CRITERION = auto()
    AKAIKE_WEIGHT = auto()
    TEST_STATISTIC = auto()
    P_VALUE = auto()


EVERY_KIND = frozenset(Kind)

# Significant digits. An error or a test is itself too uncertain to deserve the usual number, and
# rival minima may part only after it.
_DIGITS = {Kind.STANDARD_ERROR: 4, Kind.TEST_STATISTIC: 4, Kind.P_VALUE: 3, Kind.OBJECTIVE: 8}
_DIGITS |= {Kind.MEASUREMENT: 4, Kind.PERCENTAGE: 3}


@dataclass(frozen=True)
class ResultColumn:
    """`key` names the column to code, and `heading` to a reader. `dated` values are serial days."""

    key: str
    heading: str
    kind: Kind
    values: Sequence[ResultValue]
    dated: bool = False

    @property
    def is_text(self) -> bool:
        return self.kind in (Kind.LABEL, Kind.NOTE)

    def is_date(self, days: float) -> bool:
        return self.dated and FIRST_SURE_DAY <= days < _LAST_DAY


@dataclass(frozen=True)
class ResultTable:
    """The first column labels the rows. `meaning` tells a reader how to take the figures."""

    title: str
    columns: Sequence[ResultColumn]
    meaning: str = ""

    def __len__(self) -> int:
        return len(self.columns[0].values)

    def __getitem__(self, key: str) -> ResultColumn:
        return {column.key: column for column in self.columns}[key]

    def figures(
        self, most_digits: int = USUAL_DIGITS
    ) -> Iterator[list[tuple[ResultValue, ResultColumn, int]]]:
        """Row by row, each value with its column and the significant digits that it deserves.

        Where the columns "value" and "stderr" show that an interval is narrow, the estimate and its
        limits get enough digits to tell them apart, up to the most that the medium has room for.
        """
        keys = [column.key for column in self.columns]
        for values in zip(*(column.values for column in self.columns), strict=True):
            row = dict(zip(keys, values, strict=True))
            needed = min(_digits_needed(row.get("value"), row.get("stderr")), most_digits)
            digits = {**_DIGITS, Kind.ESTIMATE: needed, Kind.LIMIT: needed}
            yield [
                (value, column, digits.get(column.kind, USUAL_DIGITS))
                for value, column in zip(values, self.columns, strict=True)
            ]

    def select(self, *keys: str) -> Self:
        return replace(self, columns=[self[key] for key in keys])

    def without(self, *keys: str) -> Self:
        return replace(self, columns=[each for each in self.columns if each.key not in keys])

    def headed(self, headings: Mapping[str | Kind, str]) -> Self:
        """With other headings for the columns of these keys or kinds."""
        columns = [
            replace(each, heading=headings.get(each.key, headings.get(each.kind, each.heading)))
            for each in self.columns
        ]
        return replace(self, columns=columns)

    def filled(self, text: str, *keys: str) -> Self:
        """With this text in the blanks of these columns."""
        columns = [
            replace(each, values=[text if value is None else value for value in each.values])
            if each.key in keys
            else each
            for each in self.columns
        ]
        return replace(self, columns=columns)

    def numbered(self) -> Self:
        """With a number for each row that has no label."""
        labels, *others = self.columns
        values = [label or str(number) for number, label in enumerate(labels.values, 1)]
        return replace(self, columns=[replace(labels, values=values), *others])

    @classmethod
    def stacked(cls, tables: Mapping[str, Self]) -> Self:
        """The like tables of several curves, one under another, with each name in its labels."""
        labels = [
            f"{name}: {label}" if label else name
            for name, table in tables.items()
            for label in table.columns[0].values
        ]
        first = next(iter(tables.values()))
        others = [
            replace(each, values=[v for table in tables.values() for v in table[each.key].values])
            for each in first.columns[1:]
        ]
        return replace(first, columns=[replace(first.columns[0], values=labels), *others])


def labels(heading: str, names: Iterable[ResultValue]) -> ResultColumn:
    return ResultColumn("label", heading, Kind.LABEL, list(names))


def fields_of(records: Sequence[object], **columns: tuple[str, Kind]) -> list[ResultColumn]:
    """A column, with its heading and kind, for each attribute named. None is a blank row."""
    return [
        ResultColumn(
            key, *about, [None if each is None else getattr(each, key) for each in records]
        )
        for key, about in columns.items()
    ]


def _digits_needed(value: ResultValue, error: ResultValue) -> int:
    """The usual number, or as many as reach the error's second digit."""
    if not (isinstance(value, float) and isinstance(error, float)):
        return USUAL_DIGITS
    if not (0 < abs(value) < math.inf and 0 < error < math.inf):
        return USUAL_DIGITS
    return max(USUAL_DIGITS, math.ceil(math.log10(abs(value)) - math.log10(error)) + 2)
