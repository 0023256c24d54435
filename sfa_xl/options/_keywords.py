"""Python keyword options, turned into the same statements as options text."""

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sfa_xl.base import SfaError, did_you_mean, listed
from sfa_xl.data import Table
from sfa_xl.formula import name_text, number_text, plain_name
from sfa_xl.options._options import ERROR_OPTIONS, OPTION, READERS, START, YIELDING
from sfa_xl.options._points import keyword_text
from sfa_xl.options._statements import Assignment, Bound, Statement, serial_days

_BY_PARAMETER = ("bounds", "fixed", "tied", "start", "derived")
_ELSEWHERE = {"p0": "start", "maxfev": "budget", "max_nfev": "budget", "random_state": "seed"}
_COLUMN_OPTIONS = (*ERROR_OPTIONS, "by", "where", "dilution")
_NAME_OPTIONS = ("x", "y", "by", "shared", "differ", "sheet")


def general_statements(table: Table, keywords: Mapping[str, Any]) -> tuple[Table, list[Statement]]:
    """The options that name no parameter. One given as an array joins the table as a column."""
    statements: list[Statement] = []
    for given, value in keywords.items():
        key = given.lower() if given.lower() in READERS else given
        if key in _BY_PARAMETER or value is None:
            continue
        if key not in READERS:
            raise _unknown_keyword(key, value)
        if key == "exclude" and np.iterable(value) and not isinstance(value, str):
            if not (text := ", ".join(map(str, value))):
                continue
        elif key == "dilution" and isinstance(value, Mapping):
            text = keyword_text(key, value)
        elif key == "sigma_x" and isinstance(value, Mapping):
            text = ", ".join(f"{name_text(str(name))}: {each}" for name, each in value.items())
        elif key in _COLUMN_OPTIONS and not isinstance(value, str | numbers.Real):
            column = "group" if key == "by" else f"{key} given"
            while column in table.names:
                column += "_"
            table = table.with_column(column, value, incidental=key in ("where", "dilution"))
            text = name_text(column)
        elif key in _NAME_OPTIONS and np.iterable(value) and not isinstance(value, str):
            names = sorted(value, key=str) if isinstance(value, set | frozenset) else value
            text = ",".join(name_text(str(name)) for name in names)
        elif key in _NAME_OPTIONS and str(value) in table.names:
            text = name_text(str(value))
        elif key.lower() in ("predict", "inverse") and not isinstance(value, str):
            text = keyword_text(key.lower(), value)
        else:
            text = str(value)
        statements.append(Assignment(OPTION + key, text))
    return table, statements


def _unknown_keyword(key: str, value: Any) -> SfaError:
    # One or two letters, as in b=1, name a parameter far more often than they misspell by= or rd=.
    known = [*READERS, *_BY_PARAMETER] if key in _ELSEWHERE or len(key) > 2 else []
    remedy = did_you_mean(_ELSEWHERE.get(key, key), known)
    if not remedy and isinstance(value, numbers.Real):
        remedy = f' To fix a parameter, write fixed={{"{key}": {value}}}.'
    return SfaError(f"{key} is not an option.{remedy or ' The manual lists the options.'}")


def parameter_statements(
    keywords: Mapping[str, Any], parameters: Sequence[str]
) -> Iterator[Statement]:
    for name, limits in _items(keywords, "bounds", '{"a": (0, None)}'):
        try:
            lower, upper = limits
        except (TypeError, ValueError):
            raise SfaError(f"The bounds on {name} must be a pair, such as (0, None).") from None
        yield Bound(
            name,
            -math.inf if lower is None else _number(lower, f"The lower bound on {name}"),
            math.inf if upper is None else _number(upper, f"The upper bound on {name}"),
        )
    for name, value in _items(keywords, "fixed", '{"c": 0}'):
        if name not in parameters:
            raise SfaError(
                f"fixed names {name}, which is not a parameter. The model's parameters are "
                f"{listed(parameters)}.{did_you_mean(name, parameters)}"
            )
        yield Assignment(name, number_text(_number(value, f"The fixed value of {name}")))
    for name, formula in _items(keywords, "tied", '{"b": "1-a"}'):
        if name not in parameters:
            raise SfaError(
                f"tied names {name}, but the model's parameters are {listed(parameters)}."
            )
        yield Assignment(name, str(formula))
    start = keywords.get("start")
    if np.iterable(start) and not hasattr(start, "items") and not isinstance(start, str | set):
        values = list(start)
        if len(values) != len(parameters):
            raise SfaError(
                f"start must list one value for each of {listed(parameters)}, not {len(values)}. "
                'To give only some, name them, as in start={"a": 200}.'
            )
        keywords = {**keywords, "start": dict(zip(parameters, values, strict=True))}
    for name, value in _items(keywords, "start", '{"a": 200}'):
        yield Assignment(START + name, number_text(_number(value, f"The start of {name}")))
    for name, formula in _items(keywords, "derived", '{"half_life": "LN(2)/k"}'):
        taken = name in parameters or name.lower() in READERS.keys() - YIELDING
        if taken or name.lower().startswith(START):
            raise SfaError(f"{name} already names a parameter or an option. Choose another name.")
        yield Assignment(name, str(formula))


def _items(keywords: Mapping[str, Any], key: str, example: str) -> list[tuple[str, Any]]:
    given = keywords.get(key)
    if given is None:
        return []
    if not hasattr(given, "items"):
        raise SfaError(f"{key} must map names to values, as in {key}={example}.")
    return [(plain_name(str(name)), value) for name, value in given.items()]


def _number(value: Any, what: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        days = serial_days(str(value))
        number = math.nan if days is None else days
    if math.isnan(number):
        raise SfaError(f"{what} must be a number, not {value!r}.")
    return number
