"""Options text split into statements, before anything is known about the model."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sfa_xl.base import MAX_FORMULA_LENGTH, SfaError, quoted
from sfa_xl.data import Cell, CellError, Grid, is_moment, read_moment
from sfa_xl.formula import (
    evaluate,
    is_word,
    number_text,
    parse,
    plain_name,
    plain_symbols,
    to_primitives,
)

_MAX_LENGTH = 4 * MAX_FORMULA_LENGTH
_ASSIGNMENT = re.compile(r"\s*([^\s=<>≤≥()\[\]]+|\[[^\]]+\])\s*=(?![=<>])(.*)", re.DOTALL)
_INDEXED = re.compile(r"(?<![^\s<>])(\w+)\[([0-9]+)\](?=\s*[=<>])")  # p[0] is called p0
_IN_MATLAB = re.compile(r"\b([^\W\d])\(([0-9]+)\)")
_INEQUALITY = re.compile(r"(<=?|>=?|≤|≥)")
_SEMICOLON_DELIMITER = re.compile(r"(?i)\bdelimiter\s*=\s*[\"']?;[\"']?")
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]+,[0-9]+(?:[eE][-+]?[0-9]+)?%?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_OTHER_DATE = re.compile(
    r"[0-9]{4}([-/.])[0-9]{1,2}\1[0-9]|[0-9]{1,2}([-/.])\w+\2(?:19|20)[0-9]{2}"
)
_HEADINGS = re.compile(r"(?i)(option|setting|name|parameter)s?\|values?")
_CLOSERS = {"(": ")", "[": "]", "`": "`", "“": "”", '"': '"'}
EXAMPLE = "seed=3; a>0; 0<b<1; c=0"


@dataclass(frozen=True)
class Assignment:
    name: str
    value: str


@dataclass(frozen=True)
class Bound:
    """`is_open` says which ends were written without =. Only a bound on a column heeds that."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    is_open: tuple[bool, bool] = field(default=(False, False), compare=False)


@dataclass(frozen=True)
class Inequality:
    """Between two formulas, as in k1>k2. `name` is the first as typed, and `sign` is < or >."""

    name: str
    sign: str
    other: str

    def __str__(self) -> str:
        return f"{self.name}{self.sign}{self.other}"


Statement = Assignment | Bound | Inequality


def split_outside_brackets(text: str, separators: str) -> list[str]:
    parts, start = [], 0
    awaited: list[str] = []
    for position, letter in enumerate(text):
        enclosing = awaited[-1] if awaited else ")"
        if awaited and letter == enclosing:
            awaited.pop()
        elif letter in _CLOSERS and (enclosing == ")" or enclosing + letter == "]["):
            awaited.append(_CLOSERS[letter])
        elif letter in separators and not awaited:
            parts.append(text[start:position])
            start = position + 1
    if awaited:
        raise SfaError(f"The option {quoted(text[start:].strip())} lacks a {awaited[-1]}. Add it.")
    return [part.strip() for part in [*parts, text[start:]] if part.strip()]


def statements_in(text: str) -> list[Statement]:
    if not isinstance(text, str):
        raise SfaError(f'The options must be text, such as "{EXAMPLE}".')
    if len(text) > _MAX_LENGTH:
        raise SfaError(f"The options are longer than {_MAX_LENGTH:,} characters. Shorten them.")
    bare = text.strip()
    if len(bare) > 1 and bare[0] in '"“' and bare.find(_CLOSERS[bare[0]], 1) == len(bare) - 1:
        bare = bare[1:-1]
    parts = split_outside_brackets(_SEMICOLON_DELIMITER.sub("delimiter=semicolon;", bare), ";\n\r")
    return [statement for part in parts for statement in _statements(part)]


def _statements(text: str) -> list[Statement]:
    """A chain such as 0<k2<k1 is one statement for each of its links."""
    text = _INDEXED.sub(r"\1\2", text if "=" in text else _IN_MATLAB.sub(r"\1[\2]", text))
    parts = [part.strip() for part in _INEQUALITY.split(text)]
    sides, signs = parts[::2], ["<" if sign[0] in "<≤" else ">" for sign in parts[1::2]]
    is_chain = len(set(signs)) == 1 and all(sides) and not _ASSIGNMENT.fullmatch(text)
    names = [constant(side) is None for side in sides] if is_chain else []
    if sum(names) < 2 or any("=" in side or "," in side.partition("(")[0] for side in sides):
        return [_statement(text)]
    return [
        Inequality(plain_name(sides[at]), sign, plain_name(sides[at + 1]))
        if names[at] and names[at + 1]
        else _statement(f"{sides[at]}{parts[2 * at + 1]}{sides[at + 1]}")
        for at, sign in enumerate(signs)
    ]


def _statement(text: str) -> Statement:
    if match := _ASSIGNMENT.fullmatch(text):
        if not match[2].strip():
            raise SfaError(f"The option {quoted(text)} has no value. Write one after the =.")
        return Assignment(plain_name(match[1]), match[2].strip())
    parts = [part.strip() for part in _INEQUALITY.split(text)]
    sides, rising = parts[::2], {sign[0] in "<≤" for sign in parts[1::2]}
    if len(sides) in (2, 3) and len(rising) == 1:
        strict = [sign in "<>" for sign in parts[1::2]]
        if rising == {False}:
            sides.reverse()
            strict.reverse()
        ends = strict[0], strict[-1]
        values = [constant(side) for side in sides]
        if None not in values and len(sides) == 2:  # a parameter may be called Inf
            values = [None if is_word(s) else v for s, v in zip(sides, values, strict=True)]
        match values:
            case [float(lower), None]:
                return Bound(plain_name(sides[1]), lower=lower, is_open=ends)
            case [None, float(upper)]:
                return Bound(plain_name(sides[0]), upper=upper, is_open=ends)
            case [float(lower), middle, float(upper)] if middle is None or is_word(sides[1]):
                return Bound(plain_name(sides[1]), lower, upper, ends)
    if len(sides) > 1:
        raise SfaError(
            f"The bound {quoted(text)} must compare a parameter with numbers or with another, as "
            "in a>0, 0<b<1 or k1>k2, with ; between bounds."
        )
    raise SfaError(
        f"The option {quoted(text)} is not understood. Write name=value or a bound, "
        f"with ; between them: {EXAMPLE}."
    )


def constant(text: str) -> float | None:
    """The value of a number, a date or arithmetic such as 2*pi; None for anything else."""
    text = plain_symbols(text).strip()
    if text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return -math.inf if text.startswith("-") else math.inf
    if (days := serial_days(text)) is not None:
        return days
    if _OTHER_DATE.match(text) and is_moment(text):
        raise SfaError(
            f"{text} could be a date or arithmetic. Write a date as 2025-01-31, or put brackets "
            "round the arithmetic."
        )
    if _THOUSANDS.fullmatch(text):
        raise SfaError(
            f"{text} could mean {text.replace(',', '')} or {text.replace(',', '.')}. "
            "Write the one you mean."
        )
    try:
        tree = parse(text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text)
    except SfaError:
        return None
    if tree.names:
        return None
    with np.errstate(all="ignore"):
        value = float(evaluate(to_primitives(tree), {}))
    return value if math.isfinite(value) else None


def serial_days(text: str) -> float | None:
    """A date written as 2025-01-31, with or without a time, as the data's dates are counted."""
    moment = read_moment(text, "dmy") if _ISO_DATE.match(text) else None
    return None if moment is None else moment.days


def options_text(grid: Grid | None) -> str:
    """Options from cells: whole statements, or rows of a name and a value."""
    rows = [list(row) for row in grid or ()]
    if rows and _HEADINGS.fullmatch("|".join(map(_cell_text, rows[0]))):
        del rows[0]
    return "; ".join(text for row in rows for text in _row_statements(row))


def _row_statements(row: list[Cell]) -> Iterator[str]:
    texts = [_cell_text(cell) for cell in row]
    if len(texts) != 2 or not texts[0] or re.search(r"[=<>≤≥]\s*[^\s=]", texts[0]):
        yield from filter(None, texts)
        return
    name, value = texts
    if not value:
        return  # a form whose value is not filled in
    if name[-1] in "=<>≤≥" or value[0] in "<>≤≥":
        yield name + value
    elif name in [side.strip() for side in _INEQUALITY.split(value)[::2]] and name != value:
        yield value
    else:
        yield f"{name}={value}"


def _cell_text(cell: Cell) -> str:
    if isinstance(cell, CellError):
        raise SfaError(f"A cell of the options holds the error {cell.code}. Correct or clear it.")
    if isinstance(cell, float):
        return number_text(cell)
    return "" if cell is None else str(cell).strip()
