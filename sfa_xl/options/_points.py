"""The values of predict= and inverse=: a list of points, each with a label if wanted.

    inverse=0.42, 0.9        inverse=S1: 0.42, [Sample 2]: 0.9        predict=(conc=1, temp=20)

`missing` stands for the table's own incomplete rows. It is replaced by their values when the
table is read, so that a report's Settings sheet holds all that a rebuild needs. So are the column
of dilution= and the sample of blank=, which belong to those points.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sfa_xl.base import SfaError, listed, quoted
from sfa_xl.data import find_column
from sfa_xl.formula import name_text, number_text, plain_symbols
from sfa_xl.options import _values as read
from sfa_xl.options._statements import constant, serial_days, split_outside_brackets

MISSING = "missing"
MOST_POINTS = 1000
_MOST_TEXT = 15_000  # for each of the two options, which share one cell with the others
_ROUND = str.maketrans("[]", "()")  # so that no label can close the brackets put round it
_NUMERAL = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
# 0,5 standing alone or in a spaced list, and 1,000,000.
_AMBIGUOUS = re.compile(
    r"(?<![^\s:=(])[-+]?[0-9]+,[0-9]+(?=,?\s|\)|$)|(?<![.\w])[0-9]+,0[0-9]+[0-9,]*"
)


@dataclass(frozen=True)
class Point:
    """`values` is by predictor. A bare number has the name ""."""

    label: str
    values: Mapping[str, float]


def points_option(name: str, text: str) -> str:
    """The option's reader: its value in the standard spelling."""
    return MISSING if text.lower() == MISSING else points_text(name, points_in(name, text))


def points_in(option: str, text: str) -> list[Point]:
    if found := _AMBIGUOUS.search(re.sub(r"\[[^\]]*\]", "[]", text)):
        raise SfaError(
            f"In {option}=, {found[0]} could be one number or several. Use a decimal point and no "
            "thousands marks, and put a space after each comma, as in 0.5, 1000."
        )
    points = [_point(option, part) for part in split_outside_brackets(text, ",")]
    if not points:
        raise SfaError(f"{option}= has no values. List them, as in {option}=0.5, 2.")
    return points


def _point(option: str, text: str) -> Point:
    *labels, body = split_outside_brackets(text, ":") or [text]
    if len(labels) > 1 or (labels and labels[0].isdecimal() and text[len(labels[0]) + 1] != " "):
        raise _not_a_number(option, text)  # such as the time 12:30
    label = read.label(option, labels[0]) if labels else ""
    if not (body.startswith("(") and body.endswith(")") and "=" in body):
        return Point(label, {"": _number(option, body)})
    pairs = (part.rpartition("=") for part in split_outside_brackets(body[1:-1], ","))
    return Point(label, {read.label(option, n.strip()): _number(option, v) for n, _, v in pairs})


def _number(option: str, text: str) -> float:
    """Not arithmetic, which would make a fraction of the date 1/2/25."""
    plain = plain_symbols(text).strip()
    if _NUMERAL.fullmatch(plain) and math.isfinite(float(plain)):
        return float(plain)
    if (days := serial_days(plain)) is not None:
        return days
    raise _not_a_number(option, text)


def _not_a_number(option: str, text: str) -> SfaError:
    return SfaError(
        f"In {option}=, {quoted(text.strip())} is not a number or a date such as 2025-01-31. List "
        f"the values, as in {option}=0.5, 2, or write {option}={MISSING} for the incomplete rows."
    )


def points_text(option: str, points: Sequence[Point]) -> str:
    text = ", ".join(
        (f"{name_text(point.label.translate(_ROUND))}: " if point.label else "")
        + _values_text(point.values)
        for point in points
    )
    if len(points) > MOST_POINTS or len(text) > _MOST_TEXT:
        raise SfaError(
            f"{option}= takes at most {MOST_POINTS:,} points, in {_MOST_TEXT:,} characters. For "
            f"more, use SFA_{option.upper()} in a sheet or fit.{option} in Python."
        )
    return text


def _values_text(values: Mapping[str, float]) -> str:
    if set(values) == {""}:
        return number_text(values[""])
    return f"({', '.join(f'{name_text(n)}={number_text(v)}' for n, v in values.items())})"


def keyword_text(option: str, given: Any) -> str:
    """From Python: a number, a sequence of points, or a mapping of labels to points."""
    if not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        given = [given]
    pairs = given.items() if isinstance(given, Mapping) else (("", each) for each in given)
    points = []
    for label, each in pairs:
        named = each if isinstance(each, Mapping) else {"": each}
        points.append(Point(str(label), {n: _number(option, str(v)) for n, v in named.items()}))
    return points_text(option, points)


def by_predictor(text: str, inputs: Mapping[str, str]) -> list[Point]:
    """The points of predict=, each with a value for every predictor, by the model's names."""
    points = []
    for point in points_in("predict", text):
        given = list(point.values)
        keys = [find_column(c, given) or find_column(n, given) for n, c in inputs.items()]
        keys = [""] if given == [""] and len(inputs) == 1 else keys
        if set(keys) != set(given):
            example = ", ".join(f"{name_text(name)}=1" for name in inputs)
            raise SfaError(
                f"Each point of predict= needs a value for {listed(inputs)}, and no other. "
                f"Write it as ({example})."
            )
        values = {name: point.values[key or ""] for name, key in zip(inputs, keys, strict=True)}
        points.append(Point(point.label, values))
    return points


def measured(text: str, inputs: Mapping[str, str]) -> list[tuple[str, float]]:
    """The labels and values of inverse=."""
    if len(inputs) != 1:
        raise SfaError(
            f"inverse= needs one predictor, and this model has {listed(inputs)}. Fit the rows "
            "where all but one are constant."
        )
    points = points_in("inverse", text)
    if any(set(point.values) != {""} for point in points):
        raise SfaError("inverse= takes values of the response alone, as in inverse=0.5, 2.")
    return [(point.label, point.values[""]) for point in points]


def dilution_option(name: str, text: str) -> str:
    """The option's reader: one factor, a factor for each of some samples, or a column's name."""
    if (factor := dilution_factor(text)) is not None:
        return number_text(factor)
    if len(split_outside_brackets(text, ":")) < 2 and constant(text) is None:
        return name_text(read.label(name, text))
    points = points_in(name, text)
    if not all(point.label and point.values.get("", 0) > 0 for point in points):
        raise SfaError(
            f"dilution must be a factor above 0, a column, or a factor for each sample as in "
            f"dilution=U1: 10, U2: 5, not {quoted(text)}."
        )
    return points_text(name, points)


def dilution_factor(text: str) -> float | None:
    """Of 10, 10x, 1:10 or 1/10."""
    found = re.fullmatch(
        r"(?:1 ?(?:[:/]|in) ?|[x×] ?)?([0-9.,eE+-]+) ?(?:[x×]|-?fold)?", text.strip()
    )
    factor = found and constant(found[1])
    return factor if factor and 0 < factor < math.inf else None


def blank_option(name: str, text: str) -> str:
    """The option's reader: a reading, or the name of the sample whose mean it is."""
    return name_text(read.label(name, text)) if constant(text) is None else read.formula(name, text)
