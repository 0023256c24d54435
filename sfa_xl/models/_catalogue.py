"""The named models in _catalogue.toml, sums of their peaks, and a name in place of a formula."""

import math
import re
import tomllib
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from typing import TypeVar

import numpy as np

from sfa_xl.base import MAX_PARAMETERS, UNBOUNDED, Floats, SfaError, listed, nearest, quoted
from sfa_xl.formula import bound_text
from sfa_xl.models._model import Bounds
from sfa_xl.models._reading import pinned_source, split_pinned

Bound = TypeVar("Bound")


_PLAIN_NAME = re.compile(r"\w[\w\s‐-―−-]{0,60}")
# Prism's titles have brackets and stops too.
_NAME = re.compile(r"(?P<left>=?\s*[^=~]*[=~])?\s*(?P<name>[\w\[][\w\s‐-―−()\[\].,-]{0,80})")
_LISTING = (
    "The Help button lists them, as does the command 'sfa-xl models'; a formula has to use x or "
    "a column."
)

_MOST_SHARE = 1.5  # a normalised reading may scatter above 1
_SHAPES = ("gaussian", "lorentzian", "pseudo-voigt", "voigt", "emg", "lognormal-peak")
_NUMBER_WORDS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_COUNT = rf"[0-9]{{1,4}}|{'|'.join(_NUMBER_WORDS)}"
_PEAKS = re.compile(rf"(?:sumof)?({_COUNT})?([a-z]+?)s?(?:peaks?)?({_COUNT})?")
_LISTED_SUMS = ("3-gaussians", "4-gaussians", "2-lorentzians", "3-lorentzians", "2-pseudo-voigts")


@dataclass(frozen=True)
class Parameter:
    meaning: str
    lower: float = -math.inf
    upper: float = math.inf


@dataclass(frozen=True)
class NamedModel:
    """`same_as` names another model that draws the same curves, and `on_logs` one for log doses.

    The aliases in `any_dose` do not say which of the two they mean.
    """

    name: str
    field: str
    title: str
    formula: str
    parameters: Mapping[str, Parameter]
    aliases: tuple[str, ...] = ()
    same_as: str | None = None
    on_logs: str | None = None
    any_dose: tuple[str, ...] = ()
    is_share: bool = False

    @property
    def spaced_name(self) -> str:
        """For menus. Beside a column named substrate, substrate-inhibition is a subtraction."""
        return self.name.replace("-", " ")

    def source(self, left_side: str = "") -> str:
        """Text that defines the model without the catalogue, for a workbook to store."""
        return pinned_source(self.name, f"{left_side} {self.formula}".strip())

    def range_text(self, name: str) -> str:
        """A parameter with its natural bounds, as in 0<eta<1."""
        natural = self.parameters[name]
        if (natural.lower, natural.upper) == UNBOUNDED:
            return name
        return bound_text(name, natural.lower, natural.upper).replace(repr(math.pi), "pi")

    def bounds_with(
        self, chosen: Bounds, fixed: Mapping[str, float], starts: Mapping[str, float]
    ) -> Bounds:
        """The user's bounds, with each natural one that nothing of theirs replaces or crosses."""
        bounds = {}
        for name, natural in self.parameters.items():
            given = chosen.get(name)
            lower, upper = given or UNBOUNDED
            if name not in fixed and given != UNBOUNDED:
                start = starts.get(name, math.nan)
                if lower == -math.inf and natural.lower < upper and not start < natural.lower:
                    lower = natural.lower
                if upper == math.inf and natural.upper > lower and not start > natural.upper:
                    upper = natural.upper
            if (lower, upper) != UNBOUNDED:
                bounds[name] = lower, upper
        return bounds


@cache
def catalogue() -> Mapping[str, NamedModel]:
    text = resources.files("sfa_xl.models").joinpath("_catalogue.toml").read_text(encoding="utf-8")
    return {
        name: NamedModel(
            name,
            entry["field"],
            entry["title"],
            entry["formula"],
            {
                key: Parameter(
                    each["meaning"],
                    float(each.get("lower", -math.inf)),
                    float(each.get("upper", math.inf)),
                )
                for key, each in entry["parameters"].items()
            },
            (*entry.get("aliases", ()), *entry.get("any_dose", ())),
            entry.get("same_as"),
            entry.get("on_logs"),
            tuple(entry.get("any_dose", ())),
            entry.get("is_share", False),
        )
        for name, entry in tomllib.loads(text).items()
    }


def models_by_field() -> dict[str, list[NamedModel]]:
    """What a menu or a list offers: the catalogue, and a few of the sums of peaks."""
    fields: dict[str, list[NamedModel]] = {}
    for model in (*catalogue().values(), *map(require_model, _LISTED_SUMS)):
        fields.setdefault(model.field, []).append(model)
    return fields


def _folded(name: str) -> str:
    """Without case, accents, spaces, hyphens or underscores."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name))).casefold()


def _spellings() -> dict[str, NamedModel]:
    return {_folded(n): each for each in catalogue().values() for n in (each.name, *each.aliases)}


def formula_or_name(
    source: object, columns: Sequence[str], bind: Callable[[object], Bound]
) -> tuple[Bound, NamedModel | None]:
    """Bind the text as a formula or, only if it is no valid formula, as a model's name."""
    try:
        return bind(source), None
    except SfaError:
        match = isinstance(source, str) and _NAME.fullmatch(source.strip().strip("\"'“”"))
        if not match:
            raise
        name = match["name"].strip()
        named = find_model(name)
        if named is None:
            if re.search(r" vs\.? ", name):  # one of Prism's titles
                raise unknown_model(name) from None
            if not _PLAIN_NAME.fullmatch(name):
                raise
            words = {word.casefold() for word in re.findall(r"[^\W\d]\w*", name)}
            uses_data = not words.isdisjoint(["x", *map(str.casefold, columns)])
            if not uses_data and (similar_names(name) or len(name) > 3):
                raise unknown_model(name) from None
            raise
    return bind(named.source((match["left"] or "").lstrip("= "))), named


def find_model(name: str) -> NamedModel | None:
    bare = re.sub(r"(?i) (?:curve|fit|model|equation)$", "", name.strip())
    if model := _spellings().get(_folded(name)) or _spellings().get(_folded(bare)):
        return model
    shape, count = _peaks_asked(name)
    return _sum_of(shape, count) if shape and 0 < count <= _most_peaks(shape) else None


def _peaks_asked(name: str) -> tuple[NamedModel | None, int]:
    """The shape and the count in 3-gaussians, three gaussians or gaussians-3; 0 for no count."""
    match = _PEAKS.fullmatch(_folded(name))
    shape = match and (_spellings().get(match[2]) or _spellings().get(f"{match[2]}peak"))
    if not match or not shape or shape.name not in _SHAPES or (match[1] and match[3]):
        return None, 0
    count = match[1] or match[3] or "0"
    return shape, int(count) if count.isdigit() else _NUMBER_WORDS.index(count) + 1


def _most_peaks(shape: NamedModel) -> int:
    return (MAX_PARAMETERS - 1) // (len(shape.parameters) - 1)


def _sum_of(shape: NamedModel, count: int) -> NamedModel:
    if count == 1:
        return shape
    if (shape.name, count) == ("gaussian", 2):
        return catalogue()["two-gaussians"]
    # Of either sign, two heights could cancel and so imitate any shape.
    own = dict(shape.parameters)
    amount = next(iter(own))
    own[amount] = replace(own[amount], lower=0.0)
    baseline, term = own.pop("baseline"), shape.formula.removesuffix("+baseline")
    numbers, names = range(1, count + 1), re.compile(rf"\b({'|'.join(own)})\b")
    parameters = {
        f"{name}{number}": replace(each, meaning=f"peak {number}: {each.meaning}")
        for number in numbers
        for name, each in own.items()
    }
    return NamedModel(
        f"{count}-{shape.name}s",
        shape.field,
        f"{count} {shape.name.removesuffix('-peak')} peaks, in any order, on a flat baseline",
        "+".join([*(names.sub(rf"\g<1>{number}", term) for number in numbers), "baseline"]),
        {**parameters, "baseline": replace(baseline, meaning="y far from the peaks")},
    )


_LOGARITHM = re.compile(r"(?<![^\W_])(?i:log|lg(?![a-z])|ln(?![a-z]))(?!g[ei]|is|ic)")
# A series of dilutions spans the first ratio, and ends far above its middle, as logs do not.
_DILUTION_RANGE, _LOPSIDED = 100, 5
_LOG_GAP = -2.5  # log doses that end below this do not go on to 0


def check_shares(source: str, y: Floats) -> None:
    pinned = split_pinned(source)
    named = pinned and find_model(pinned[0])
    if named and named.is_share and y.max(initial=0) > _MOST_SHARE:
        raise SfaError(
            f"{named.name} runs from 0 to 1, but the readings reach {y.max():g}. For counts, add "
            "loss=binomial and name the totals, as in trials=Total. For percentages, use 2pl."
        )


def dose_scale_advice(source: str, column: str, x: Floats) -> str | None:
    """A sentence, if a named model wants doses and x looks like their logs, or the reverse."""
    pinned = split_pinned(source)
    named = pinned and find_model(pinned[0])
    if not named or not len(x):
        return None
    called_log = _LOGARITHM.search(column) is not None
    if named.on_logs and (x.min() < 0 or called_log):
        sign = "has negative values" if x.min() < 0 else "is named like a logarithm"
        return (
            f"{named.name} takes plain doses, but {quoted(column)} {sign}. If it holds LOG10 of "
            f"the dose, use the model {named.on_logs}."
        )
    spans = x.min() >= 0 and x.max() > _DILUTION_RANGE * x[x > 0].min(initial=math.inf)
    diluted = spans and x.max() > _LOPSIDED * np.median(x)
    plain = named.name.removesuffix("-log")
    if plain != named.name and x.max() == 0 and x[x < 0].max(initial=-math.inf) <= _LOG_GAP:
        return (
            f"{named.name} takes a 0 in {quoted(column)} for a dose of 1. If those rows have no "
            "dose, give them a logarithm well below the others, or leave them out with x<0."
        )
    if plain != named.name and diluted and not called_log:
        return (
            f"{named.name} takes LOG10 of the dose, but {quoted(column)} looks like dilutions. If "
            f"it holds plain doses, use the model {plain}."
        )
    return None


def for_log_doses(source: str, named: NamedModel) -> str | None:
    """What to fit instead if x is negative, where the name was a word such as ic50."""
    left, equals, name = source.rpartition("=")
    is_open = _folded(name) in map(_folded, named.any_dose)
    return (
        f"{left}{equals}{require_model(named.on_logs or named.name).spaced_name}"
        if is_open
        else None
    )


def require_model(name: str) -> NamedModel:
    model = find_model(name)
    if model is None:
        raise unknown_model(name)
    return model


def similar_names(name: str) -> list[str]:
    """The models whose names hold this one, or else the nearest."""
    word, spellings = _folded(name), _spellings()
    holding = [each.name for key, each in spellings.items() if len(word) > 3 and word in key]
    close = nearest(word, spellings, 0.65)
    return list(dict.fromkeys(holding)) or ([spellings[close].name] if close else [])


def unknown_model(name: str) -> SfaError:
    if shape := _peaks_asked(name)[0]:
        return SfaError(
            f"Say how many peaks there are, from 1 to {_most_peaks(shape)}, as in 3-{shape.name}s."
        )
    similar = similar_names(name)
    guess = f" Did you mean {listed(similar, 'or')}?" if similar else ""
    return SfaError(f"There is no model named {quoted(name)}.{guess} {_LISTING}")
