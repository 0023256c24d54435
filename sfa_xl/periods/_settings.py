"""The options of a search for periods, in the usual grammar. docs/periods.md describes each."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from sfa_xl.base import MAX_PERIODS, SfaError, did_you_mean, listed, quoted
from sfa_xl.data import ReadOptions
from sfa_xl.options import OPTION, READERS, Assignment, Bound, Inequality, Statement
from sfa_xl.options import _values as read

TRENDS = ("constant", "linear", "quadratic")
PERIOD = "period"
_START = re.compile(rf"start\.{PERIOD}\d*")


def _positive(name: str, text: str) -> float:
    value = read.number(name, text)
    if value <= 0:
        raise SfaError(f"{name} must be above 0, not {quoted(text)}.")
    return value


_OWN: Mapping[str, read.Reader] = {
    "count": read.whole(0, MAX_PERIODS),
    "trend": read.choice(TRENDS),
    "method": read.choice(("auto", "genetic", "gradient")),
    "step": _positive,
    "seed": READERS["seed"],
    "population": READERS["population"],
    "generations": read.whole(1, 10_000),
}
_OF_THE_FIT = (
    *("weights", "sigma", "level", "interval", "resamples", "seed", "x", "y"),
    *("replicates", "exclude", "where", "error_bars"),
    *(option.name for option in fields(ReadOptions)),
)


@dataclass(frozen=True)
class Settings:
    """`passed_on` holds the options that mean what they mean in any fit."""

    count: int | None = None
    trend: str = "linear"
    method: str = "auto"
    step: float | None = None
    seed: int = 0
    population: int = 100
    generations: int | None = None
    shortest: float | None = None
    longest: float | None = None
    starts: tuple[float, ...] = ()
    passed_on: tuple[Statement, ...] = ()


def read_settings(statements: Sequence[Statement]) -> Settings:
    values: dict[str, Any] = {}
    starts: dict[str, float] = {}
    passed_on: list[Statement] = []
    lower, upper = 0.0, math.inf
    for statement in statements:
        name = statement.name.lower().removeprefix(OPTION)
        if isinstance(statement, Bound) and name in ("x", "y"):
            passed_on.append(statement)
        elif isinstance(statement, Bound):
            if name != PERIOD:
                raise SfaError(
                    f"{quoted(statement.name)} cannot be bounded here. Give one range for all the "
                    f"periods, as in 2<{PERIOD}<50."
                )
            lower, upper = max(lower, statement.lower), min(upper, statement.upper)
        elif isinstance(statement, Inequality):
            raise SfaError(f"{quoted(str(statement))} has no meaning here. Leave it out.")
        elif _START.fullmatch(name):
            starts[name] = _positive(name, statement.value)
        elif name in _OWN or name in _OF_THE_FIT:
            if name in _OWN:
                values[name] = _OWN[name](name, statement.value)
            if name in _OF_THE_FIT:
                passed_on.append(Assignment(OPTION + name, statement.value))
        else:
            known = list(dict.fromkeys([*_OWN, *_OF_THE_FIT]))
            raise SfaError(
                f"{quoted(statement.name)} is not an option for periods."
                + (
                    did_you_mean(name, known)
                    or f" They are a range such as 2<{PERIOD}<50, {listed(known, most=30)}."
                )
            )
    if lower >= upper:
        raise SfaError(f"No period is above {lower:g} and below {upper:g}. Correct the range.")
    if starts:
        _check_starts(values, len(starts))
    return Settings(
        **values,
        shortest=lower or None,
        longest=upper if upper < math.inf else None,
        starts=tuple(starts.values()),
        passed_on=tuple(passed_on),
    )


def _check_starts(values: dict[str, Any], given: int) -> None:
    if values.get("method") != "gradient":
        raise SfaError(
            "Only method=gradient takes starting periods. Add it, or narrow the search with a "
            f"range such as 2<{PERIOD}<50."
        )
    if values.setdefault("count", given) != given or given > MAX_PERIODS:
        raise SfaError(
            f"Give one starting value for each period, and at most {MAX_PERIODS}: count is "
            f"{values['count']}, with {given} given."
        )
