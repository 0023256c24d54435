"""The options, and the one grammar for them that cells, --set and the Settings sheet share.

A name that is both a parameter and an option means the parameter, so that a new option can
never change an existing sheet; `option.sigma=2` means the option regardless.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from sfa_xl.base import UNBOUNDED, SfaError, did_you_mean, listed, nearest, quoted
from sfa_xl.data import ReadOptions
from sfa_xl.formula import (
    Name,
    bound_text,
    is_word,
    name_text,
    names_in,
    number_text,
    parse,
    plain_name,
    reading_notes,
    substitute,
)
from sfa_xl.models import Known
from sfa_xl.options import _values as read
from sfa_xl.options._links import written_out
from sfa_xl.options._points import blank_option, dilution_option, points_option
from sfa_xl.options._rows import exclude_option, where_option
from sfa_xl.options._statements import Assignment, Bound, Inequality, Statement, constant
from sfa_xl.search import LOCAL_METHODS, LOSSES, METHODS, SAMPLERS, Controls, Criterion

START, OPTION = "start.", "option."
_LISTING = "The Help button and the manual list the options."
_KEYWORDS_ONLY = {
    **dict.fromkeys(("bound", "bounds"), "Write each bound by itself, as in a>0; 0<b<1."),
    **dict.fromkeys(("fix", "fixed"), "Give the parameter its value, as in c=0."),
    **dict.fromkeys(("start", "starts"), "Write each starting value as in start.a=200."),
    "sigma_y": "The errors in y are plain sigma=, beside sigma_x=.",
    "derived": "Give the quantity a name, as in half_life=LN(2)/k.",
}

READERS: Mapping[str, read.Reader] = {
    "method": read.choice(METHODS),
    "seed": read.whole(0, 2**64 - 1),
    "weights": read.formula,
    "sigma": read.formula,
    "sigma_x": read.x_errors,
    "loss": read.formula,
    "trials": read.formula,
    "level": read.level,
    "interval": read.choice(("asymptotic", "profile", "bootstrap")),
    "band": read.choice(("none", "confidence", "prediction")),
    "resamples": read.whole(20, 100_000),
    "predict": points_option,
    "inverse": points_option,
    "blank": blank_option,
    "dilution": dilution_option,
    "x": read.labels,
    "y": read.labels,
    "by": read.label,
    "replicates": read.replicates,
    "across": read.label,
    "exclude": exclude_option,
    "where": where_option,
    "shared": read.labels,
    "differ": read.labels,
    "keep": read.choice(("some", "all")),
    "peaks": read.choice(("positive", "negative")),
    "ahead": read.whole(0, 1),
    "error_bars": read.choice(("none", "sd", "sem")),
    "budget": read.whole(1),
    "population": read.whole(2, 10_000),
    "survivors": read.whole(2, 1_000),
    "rd": read.relaxation,
    "rs": read.whole(0, 1_000_000),
    "sampler": read.choice(SAMPLERS),
    "lower_limit": read.number,
    "upper_limit": read.number,
    "generations": read.whole(1, 1_000_000),
    "stall": read.whole(1),
    "restarts": read.whole(1, 100_000),
    "resample": read.choice(("rows", "parametric")),
    "local": read.choice(LOCAL_METHODS),
    "sheet": read.label,
    "decimal": read.choice(("point", "comma")),
    "delimiter": read.label,
    "dates": read.choice(("dmy", "mdy")),
    "encoding": read.label,
    "header": read.whole(0, 1_000_000),
    "table": read.whole(1, 1_000_000),
}
# Options that came after the first release, whose names a user may have given to a quantity.
YIELDING = frozenset(
    {"peaks", "table", "error_bars", "blank", "dilution", "replicates", "exclude", "where"}
    | {"across", "differ", "ahead", "trials", "sigma_x"}
)
_NAMING = ("across", "differ")  # of those, the ones whose own value is a name in the model
_CHOOSING = ("x", "y", "by", "shared", *_NAMING)  # their values are names, and never a tie
# Formulas of the columns that say how precise each row is.
ERROR_OPTIONS = ("weights", "sigma", "sigma_x", "trials")


@dataclass(frozen=True)
class Options:
    """docs/options.md describes each. Formulas are kept as text in their standard spelling."""

    method: str = "auto"
    seed: int = 0
    weights: str | None = None
    sigma: str | None = None
    sigma_x: str | None = None
    loss: str | None = None
    trials: str | None = None
    level: float = 0.95
    interval: str = "asymptotic"
    band: str = "none"
    resamples: int = 1000
    predict: str | None = None
    inverse: str | None = None
    blank: str | None = None
    dilution: str | None = None
    x: tuple[str, ...] = ()
    y: tuple[str, ...] = ()
    by: str | None = None
    replicates: str | None = None
    across: str | None = None
    exclude: str | None = None
    where: str | None = None
    shared: tuple[str, ...] = ()
    differ: tuple[str, ...] = ()
    keep: str = "some"
    peaks: str | None = None
    ahead: int = 0
    error_bars: str = "none"
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    tied: Mapping[str, str] = field(default_factory=dict)
    inequalities: tuple[str, ...] = ()
    start: Mapping[str, float] = field(default_factory=dict)
    derived: Mapping[str, str] = field(default_factory=dict)
    controls: Controls = field(default_factory=Controls)
    reading: ReadOptions = field(default_factory=ReadOptions)
    parameters: tuple[str, ...] = ()

    @property
    def named_loss(self) -> Criterion | None:
        """None if the loss is a formula of the user's."""
        return LOSSES.get((self.loss or "squares").lower())

    @cached_property
    def known(self) -> Known:
        """The fixed values, and the tied parameters as formulas of the free ones."""
        return written_out(self.fixed, self.tied) if self.tied else self.fixed

    @property
    def links(self) -> list[str]:
        return [*(f"{name}={formula}" for name, formula in self.tied.items()), *self.inequalities]

    def text(self) -> str:
        """The options that are not defaults, as text that reads back the same."""
        parts = [
            OPTION * (option.name in self.parameters) + _spelled(option.name, value)
            for group in (self, self.controls, self.reading)
            for option in fields(group)
            if option.name in READERS and (value := getattr(group, option.name)) != option.default
        ]
        parts += [bound_text(name, *limits) for name, limits in self.bounds.items()]
        parts += [f"{name}={number_text(value)}" for name, value in self.fixed.items()]
        parts += self.links
        parts += [f"{START}{name}={number_text(value)}" for name, value in self.start.items()]
        parts += [f"{name}={formula}" for name, formula in self.derived.items()]
        return "; ".join(parts)

    def notes(self) -> tuple[str, ...]:
        """Sentences on readings that could surprise someone, as in half_life=log(2)/k."""
        formulas = (
            self.weights,
            self.sigma,
            self.loss,
            *self.derived.values(),
            *self.tied.values(),
        )
        notes = reading_notes(*(parse(text) for text in formulas if text))
        notes += tuple(
            f"{name} is a new quantity, and ties nothing. To tie {twin}, write {twin}={formula}."
            for name, formula in self.derived.items()
            for twin in self.parameters
            if twin.casefold() == name.casefold() and twin not in parse(formula).names
        )
        if (name := self.derived.get("differ")) in self.parameters:
            notes += (
                f"There is one curve, so differ={name} compares nothing and only shows {name} "
                "again. To compare groups, give by=name or several y columns.",
            )
        return notes

    def headline(self) -> str:
        """The same, less those that a report shows in other ways."""
        return replace(self, x=(), y=(), predict=None, inverse=None, dilution=None).text()


def _spelled(name: str, value: object) -> str:
    if isinstance(value, tuple):
        value = ",".join(map(name_text, value))
    elif isinstance(value, float):
        value = number_text(value)
    elif READERS[name] is read.label:
        value = name_text(str(value))
    return f"{name}={value}"


def option_named(statement: Statement, parameters: Sequence[str] = ()) -> str | None:
    """The option that a statement sets, unless it is about a parameter or defines a quantity."""
    if not isinstance(statement, Assignment):
        return None
    name = statement.name.lower().removeprefix(OPTION)
    if statement.name in parameters and constant(statement.value) is not None:
        return None
    if statement.name in parameters and name not in _CHOOSING:
        names = _names(statement.value)
        if names and names.issubset(parameters):
            return None
    names_one = name in _NAMING and statement.value in parameters
    if statement.name.lower() in YIELDING and not _names(statement.value).isdisjoint(parameters):
        return name if names_one else None
    return name if name in READERS else None


def _names(formula: str) -> frozenset[str]:
    try:
        return parse(formula).names
    except SfaError:
        return frozenset()


def option_values(
    statements: Iterable[Statement], wanted: Iterable[str], parameters: Sequence[str] = ()
) -> dict[str, Any]:
    """Some options' values, for the steps that come before the parameters are settled."""
    names = set(wanted)
    return {
        name: READERS[name](name, statement.value)
        for statement in statements
        if isinstance(statement, Assignment)
        and (name := option_named(statement, parameters))
        and name in names
    }


def resolve(statements: Iterable[Statement], parameters: Sequence[str]) -> Options:
    """Options for a model with these parameters. A later value replaces an earlier one."""
    values: dict[str, Any] = {}
    bounds: dict[str, tuple[float, float]] = {}
    fixed: dict[str, float] = {}
    tied: dict[str, str] = {}
    inequalities: list[str] = []
    start: dict[str, float] = {}
    derived: dict[str, str] = {}
    for statement in statements:
        name = statement.name
        if isinstance(statement, Inequality):
            inequalities.append(_inequality(statement, parameters))
        elif isinstance(statement, Bound) and _is_formula_of(name, parameters):
            ends = ((">", statement.lower), ("<", statement.upper))
            found = (Inequality(name, s, number_text(end)) for s, end in ends if math.isfinite(end))
            inequalities += [_inequality(each, parameters) for each in found]
        elif isinstance(statement, Bound):
            _require_parameter(name, parameters, "A bound")
            lower, upper = bounds.get(name, UNBOUNDED)
            bounds[name] = max(lower, statement.lower), min(upper, statement.upper)
        elif option := option_named(statement, parameters):
            value = READERS[option](option, statement.value)
            # As bounds do, these add up, so that a warning's advice can simply be added.
            is_more = option == "exclude" and option in values
            values[option] = f"{values[option]}, {value}" if is_more else value
        elif name in parameters and _is_tie(statement, parameters):
            formula = _formula_of(statement.value, parameters, f"The tie of {name}")
            if tied.setdefault(name, formula) != formula:
                raise _set_twice(name, tied[name], formula)
        elif name in parameters:
            fixed[name] = read.number(f"The fixed value of {name}", statement.value)
        elif name.lower().startswith(START):
            _require_parameter(name[len(START) :], parameters, "A starting value")
            start[name[len(START) :]] = read.number(name, statement.value)
        else:
            derived[name] = _derived(statement, parameters)
    groups = {
        key: group(**{f.name: values.pop(f.name) for f in fields(group) if f.name in values})
        for key, group in (("controls", Controls), ("reading", ReadOptions))
    }
    named = {
        key: {name: given[name] for name in parameters if name in given}
        for key, given in (("bounds", bounds), ("fixed", fixed), ("tied", tied), ("start", start))
    }
    if values.get("shared") == ("*",):
        values["shared"] = tuple(name for name in parameters if name not in fixed | tied)
    elif "shared" in values:
        values["shared"] = tuple(map(plain_name, values["shared"]))
    if "differ" in values:
        values["differ"] = tuple(dict.fromkeys(map(plain_name, values["differ"])))
    values |= groups | named
    values["inequalities"] = tuple(dict.fromkeys(inequalities))
    options = Options(**values, derived=derived, parameters=tuple(parameters))
    _check_together(options)
    return options


def _require_parameter(name: str, parameters: Sequence[str], what: str) -> None:
    if name not in parameters:
        raise SfaError(
            f"{what} names {quoted(name)}, which is not a parameter. The model's parameters "
            f"are {listed(parameters)}.{did_you_mean(name, parameters)}"
        )


def _set_twice(name: str, one: str, other: str) -> SfaError:
    return SfaError(
        f"The options {name}={one} and {name}={other} contradict each other: a tied parameter "
        "has no other value. Remove one, or solve it for another parameter."
    )


def _is_formula_of(text: str, parameters: Sequence[str]) -> bool:
    return not is_word(text) and not _names(text).isdisjoint(parameters)


def _is_tie(statement: Assignment, parameters: Sequence[str]) -> bool:
    """Or a slip for one, such as c2=cl."""
    words = {*re.findall(r"[^\W\d]\w*", statement.value), *_names(statement.value)}
    is_near = any(nearest(word, parameters, 0.5) for word in words) or words & set(parameters)
    return constant(statement.value) is None and bool(is_near)


def _formula_of(text: str, parameters: Sequence[str], what: str) -> str:
    for name in sorted(_names(text)):
        _require_parameter(name, parameters, what)
    return read.formula(what, text)


def _inequality(statement: Inequality, parameters: Sequence[str]) -> str:
    what = f"The inequality {quoted(str(statement))}"
    if names_about(statement).isdisjoint(parameters):
        raise SfaError(
            f"{what} compares no parameters, which are {listed(parameters)}. To choose rows by "
            f"their columns, write where={statement}."
        )
    first, last = (
        _formula_of(side, parameters, what) for side in (statement.name, statement.other)
    )
    return f"{first}{statement.sign}{last}"


def names_about(statement: Statement) -> frozenset[str]:
    """The names in a bound, an inequality, or both sides of an assignment."""
    if isinstance(statement, Inequality):
        return _names(statement.name) | _names(statement.other)
    value = _names(statement.value) if isinstance(statement, Assignment) else frozenset()
    return (_names(statement.name.removeprefix(START)) or frozenset([statement.name])) | value


def error_names(texts: Iterable[str | None]) -> tuple[str, ...]:
    """The names in the values of some of the ERROR_OPTIONS."""
    formulas = (each for text in texts if text for each in read.x_errors_in(text).values())
    return names_in(*map(parse, formulas))


def _derived(statement: Assignment, parameters: Sequence[str]) -> str:
    """A new name may only define a quantity from the parameters, such as half_life=LN(2)/k."""
    name = statement.name
    is_quantity = name.lower() == "sigma_y" and _names(statement.value).intersection(parameters)
    if name.lower() in _KEYWORDS_ONLY and not is_quantity:
        raise SfaError(f"{name}= is not used in options text. {_KEYWORDS_ONLY[name.lower()]}")
    guess = did_you_mean(name.removeprefix(OPTION), [*READERS, *parameters])
    if not (names := _names(statement.value)):
        words = set(re.findall(r"[^\W\d]\w*", statement.value))
        if is_word(name) and not guess and not words.isdisjoint(parameters):
            read.formula(name, statement.value)  # says where the formula goes wrong
    if _is_formula_of(name, parameters):
        raise SfaError(
            f"{quoted(name)} cannot be set as a whole. Solve for one parameter, as in b=1-a for "
            "a+b=1."
        )
    if not is_word(name) and not names.isdisjoint(parameters):
        raise SfaError(f"{quoted(name)} cannot name a quantity. Use letters, digits and _.")
    # share=K is a slip for shared=K, not a second name for K.
    slip = statement.value in parameters and nearest(name, READERS, 0.8)
    if name.lower().startswith(OPTION) or names.isdisjoint(parameters) or slip:
        raise SfaError(
            f"{quoted(name)} is neither an option nor a parameter of the model."
            + (guess or f" The parameters are {listed(parameters)}. {_LISTING}")
        )
    for used in sorted(names):
        _require_parameter(used, parameters, f"The formula for {name}")
    return read.formula(name, statement.value)


def _check_together(options: Options) -> None:
    for name in filter(options.fixed.__contains__, options.tied):
        raise _set_twice(name, options.tied[name], number_text(options.fixed[name]))
    for name, (lower, upper) in options.bounds.items():
        if lower >= upper:
            raise SfaError(
                f"The bounds on {name} contradict each other: it must be above {lower:g} and "
                f"below {upper:g}. Correct one, or fix it with {name}=value."
            )
        for what, given in (("fixed", options.fixed), ("started", options.start)):
            if name in given and not lower <= given[name] <= upper:
                raise SfaError(
                    f"{name} is {what} at {given[name]:g}, which contradicts its bound "
                    f"{bound_text(name, lower, upper)}. Change one of them."
                )
    for name in options.shared:
        _require_parameter(name, options.parameters, "shared")
        if own := sorted(substitute(Name(name), options.known).names.difference(options.shared)):
            raise SfaError(
                f"{name} is tied to {listed(own)}, so it cannot be shared by itself. Write "
                f"shared={', '.join(own)}."
            )
    if options.weights is not None and options.sigma is not None:
        raise SfaError("Give weights (relative) or sigma (known errors), not both.")
    if options.controls.survivors > options.controls.population:
        raise SfaError(
            f"survivors ({options.controls.survivors}) cannot exceed population "
            f"({options.controls.population}). Raise population or lower survivors."
        )
