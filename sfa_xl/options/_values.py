"""Readers that turn the text after an option's = into its value, or say what it should be."""

import math
from collections.abc import Callable, Iterable
from itertools import accumulate

from sfa_xl.base import SfaError, did_you_mean, listed, quoted
from sfa_xl.data import ALL
from sfa_xl.formula import name_text, parse, require_real, to_text
from sfa_xl.options._statements import constant, split_outside_brackets

Reader = Callable[[str, str], object]

_WRAPPERS = ("[]", '""', "''", "“”", "‘’", "``")


def _refusal(name: str, text: str, wanted: str) -> SfaError:
    hint = " Put ; between options." if "=" in text or "<" in text or ">" in text else ""
    return SfaError(f"{name} must be {wanted}, not {quoted(text)}.{hint}")


def number(name: str, text: str) -> float:
    value = constant(text)
    if value is None or not math.isfinite(value):
        raise _refusal(name, text, "a number")
    return value


def whole(least: int, most: int = 10**12) -> Reader:
    def read(name: str, text: str) -> int:
        value = (
            int(text) if text.isascii() and text.isdigit() and len(text) < 40 else constant(text)
        )
        if value is None or not least <= value <= most or value != int(value):
            raise _refusal(name, text, f"a whole number from {least:,} to {most:,}")
        return int(value)

    return read


def replicates(name: str, text: str) -> str:
    value = constant(text)
    if label(name, text).lower() == ALL:
        return ALL
    if value is None or not 1 <= value <= 10_000 or value != int(value):
        raise _refusal(name, text, "the number of columns for each curve, or all")
    return str(int(value))


def relaxation(name: str, text: str) -> float:
    value = constant(text)
    if value is None or not 0 <= value <= 5:
        raise _refusal(name, text, "a fraction from 0 to 5, such as 0.2 or 20%")
    return value


def level(name: str, text: str) -> float:
    value = constant(text)
    if value is None or not 0 < value < 1:
        raise _refusal(name, text, "between 0 and 1, such as 0.95 or 95%")
    return value


def label(name: str, text: str) -> str:
    """A column's or a sheet's name, with or without brackets or quotes round it."""
    wrapped = len(text) > 2 and text[0] + text[-1] in _WRAPPERS
    if wrapped and text[0] == "[":  # not in [S] [mM], whose first bracket closes early
        wrapped = all(accumulate((letter == "[") - (letter == "]") for letter in text[:-1]))
    return text[1:-1] if wrapped else text


def labels(name: str, text: str) -> tuple[str, ...]:
    return tuple(label(name, part) for part in split_outside_brackets(text, ","))


def choice(choices: Iterable[str]) -> Reader:
    def read(name: str, text: str) -> str:
        word = label(name, text).lower()
        if word not in choices:
            error = _refusal(name, text, listed(choices, "or", most=30))
            raise SfaError(f"{error}{did_you_mean(word, choices)}")
        return word

    return read


def x_errors(name: str, text: str) -> str:
    """One formula, or one for each of some predictors, as in T: 0.5, P: 0.01*P."""
    pairs = ((key, formula(name, each)) for key, each in x_errors_in(text).items())
    return ", ".join(f"{name_text(key)}: {each}" if key else each for key, each in pairs)


def x_errors_in(text: str) -> dict[str, str]:
    """By the predictor that is named, or by "" if none is."""
    if len(split_outside_brackets(text, ":")) < 2:
        return {"": text}
    pairs = [split_outside_brackets(part, ":") for part in split_outside_brackets(text, ",")]
    if any(len(pair) != 2 for pair in pairs):
        raise _refusal("sigma_x", text, "a formula, or one for each x as in T: 0.5, P: 0.01*P")
    return {label("sigma_x", key): each for key, each in pairs}


def formula(name: str, text: str) -> str:
    """A formula in its standard spelling; a plain number may have a decimal comma."""
    value = constant(text)
    try:
        tree = parse(repr(value) if value is not None and math.isfinite(value) else text)
        require_real(tree, "It")
        plain = to_text(tree)
        parse(plain)  # the standard spelling can be longer or deeper, and must keep to the limits
        return plain
    except SfaError as error:
        raise SfaError(f"{name}={quoted(text)} cannot be read. {error}") from None
