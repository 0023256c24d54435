"""The warning that x and y, which only their order told apart, look the wrong way round.

The rules are our own. An experimenter sets x and measures y, so x is the column with the name of
something that is set, or with values in even steps.
"""

import re

import numpy as np

from sfa_xl.base import Floats
from sfa_xl.data import Column, Dataset
from sfa_xl.fitting._headers import stem
from sfa_xl.formula import name_text
from sfa_xl.inference import FitWarning, declare

# Saved reports know this warning by its summary, so those words must stay.
MAYBE_SWAPPED = declare("maybe_swapped", "x and y may be the wrong way round.", severity=55)


def _headers(words: str) -> re.Pattern[str]:
    """One of these words, perhaps with a unit. Retention time and dose rate are other things."""
    before = r"(?:(?:log|log10|ln|elapsed|incubation|exposure|drug|substrate) ?)?"
    unit = r"(?: (?:in )?(?:[mnpuµμk]?(?:s|m|g|l|mol|gy|hz)|h|d|sec|min|hr|hour|day)s?)*"
    return re.compile(rf"{before}(?:{words}){unit}", re.IGNORECASE)


_SET = _headers(
    r"time|(?-i:t)|dose|dosage|zeit|temps|tiempo|dosis|date|wavelength|wavenumber"
    r"|(?:second|sec|minute|min|hour|hr|day|week|year)s?"
)
# These are measured as often as they are set, so they count only beside what is always measured.
_OFTEN_SET = _headers(r"conc\.?|concentration|substrate|(?-i:S)|temp\.?|temperature|ph")
_MEASURED = _headers(r"response|signal|rate|velocity|activity|absorbance|abs|od\d*|fluorescence")

# Four rounded readings, such as 2, 3, 4 and 5, are too often even by chance.
_FEWEST_LEVELS = 5
# Steps may differ by this part of their size, as those of 0, 0.33, 0.67 and 1 do.
_STEP_TOLERANCE = 0.05
# This share of the steps must be alike, which allows for a few rows that were left out.
_SHARE_ALIKE = 0.8


def swap_warnings(x: Column, y: Column, data: Dataset, by_spacing: bool) -> tuple[FitWarning, ...]:
    """Without `by_spacing`, only the headers count."""
    x_name, y_name = (re.sub(r"[_\s]+", " ", stem(each.name)) for each in (x, y))
    if _SET.fullmatch(x_name):
        return ()
    named = _SET.fullmatch(y_name) or (_OFTEN_SET.fullmatch(y_name) and _MEASURED.fullmatch(x_name))
    if not (named or by_spacing):
        return ()
    x_even, y_even = (_is_even(data.columns[each.name]) for each in (x, y))
    if named and (y_even or not x_even):
        reason = "that is the usual name of an x"
    elif by_spacing and y_even and not x_even:
        reason = "its values rise in even steps or ratios while those of x do not"
    else:
        return ()
    message = (
        f"{MAYBE_SWAPPED.summary} Only the order of the columns made {y.shown} the y, and "
        f"{reason}. To swap them, set {_choice(y.name, x.name)}. If they are right, set "
        f"{_choice(x.name, y.name)}."
    )
    return (MAYBE_SWAPPED.warning(message),)


def is_swap_message(text: str) -> bool:
    return text.startswith(MAYBE_SWAPPED.summary)


def kept_swap_warnings(message: str, x: str, y: str) -> tuple[FitWarning, ...]:
    """A saved report's warning, for as long as its columns keep their roles."""
    return (MAYBE_SWAPPED.warning(message),) if message.endswith(f" {_choice(x, y)}.") else ()


def _choice(x: str, y: str) -> str:
    return f"x={name_text(x)}; y={name_text(y)}"


def _is_even(values: Floats) -> bool:
    """In steps or in ratios, with as many replicates at each. Counts are even, but pile up."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < _FEWEST_LEVELS or np.bincount(counts).max() < _SHARE_ALIKE * len(levels):
        return False
    with np.errstate(all="ignore"):
        for scale in (levels, np.log(levels[levels > 0])):
            if len(scale) >= max(_FEWEST_LEVELS, len(levels) - 1):
                steps = np.diff(scale)
                if np.mean(abs(steps / np.median(steps) - 1) < _STEP_TOLERANCE) >= _SHARE_ALIKE:
                    return True
    return False
