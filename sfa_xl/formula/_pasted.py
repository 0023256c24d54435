"""A function pasted from Python or MATLAB, as a plain formula.

    lambda x, a, b: a*np.exp(-b*x)        @(p, t) p(1)*exp(-p(2)*t)        p[0]*x + p[1]

An indexed name is a vector of parameters, and p[0] becomes p0. The exception is a function's x,
whose elements are its predictors, x1, x2, ... Text with more than one reading is left alone, and
the parser then says what to write.
"""

import re
from typing import NamedTuple

from sfa_xl.base import SfaError, listed
from sfa_xl.formula._spellings import find_function
from sfa_xl.formula._tokens import check_length

_NAME = r"[^\W\d]\w*"
_ASSIGNED = rf"\s*=?\s*(?:{_NAME}\s*=\s*)?"
_LAMBDA = re.compile(rf"{_ASSIGNED}lambda\s+([^:;()]+):(.*)", re.DOTALL)
_DEF = re.compile(rf"def\s+{_NAME}\s*\(([^()]*)\)\s*:\s*return\b(.*)", re.DOTALL)
_HANDLE = re.compile(rf"{_ASSIGNED}@\s*\(([^()]*)\)(.*)", re.DOTALL)
# p[0], p(1), and a matrix's column X(:,1) or X[:,0].
_INDEXED = re.compile(
    rf"(?<![\w.])({_NAME})(?:\[\s*(:\s*,)?\s*([0-9]{{1,3}})\s*\]|\(\s*(:\s*,)?\s*([0-9]{{1,3}})\s*\))"
)
_PREDICTOR = re.compile(r"(?i)x|t|x_?data|time")
# Where these languages differ from Excel, they agree with NumPy.
_AS_IN_NUMPY = re.compile(r"(?<![\w.])(log|atan2|sinc)(?=\s*\()")
_ORDER_FIRST = re.compile(r"(?<![\w.])bessel([jyik])(?=\s*\()")


class Pasted(NamedTuple):
    """`axis` is the argument that stands for the predictor, whatever its column is called."""

    formula: str
    axis: str | None = None


def pasted_formula(text: str) -> Pasted | None:
    """None if the text is no such function, and has no index."""
    check_length(text)
    text = text.strip().strip("\"'“”")
    if found := _LAMBDA.fullmatch(text) or _DEF.fullmatch(text):
        return _function(found[1], found[2], x_is_first=True)
    if found := _HANDLE.fullmatch(text):
        if re.search(r"(?<![\w.])(gammainc|betainc|lambertw\s*\([^()]*,)", found[2]):
            raise SfaError(
                "MATLAB orders the arguments of gammainc, betainc and lambertw its own way. Write "
                "GAMMA.DIST(x, a, 1, TRUE), BETA.DIST(x, a, b, TRUE) or LAMBERTW(x, branch)."
            )
        return _function(found[1], _ORDER_FIRST.sub(r"\1v", found[2]), x_is_first=False)
    # With no list of arguments, x[0] could be data, and a(2) could be twice a.
    indexes = _indexes(text)
    vectors = [name for name, used in indexes.items() if len(used) > 1 or min(used) < 2]
    vectors = [name for name in vectors if name not in ("x", "X")]
    return Pasted(_spelled(text, {name: (name, 0) for name in vectors})) if vectors else None


def _indexes(text: str) -> dict[str, set[int]]:
    """Of the names that never stand without one."""
    found: dict[str, set[int]] = {}
    for each in _INDEXED.finditer(text):
        found.setdefault(each[1], set()).add(int(each[3] or each[5]))
    bare = set(re.findall(_NAME, _INDEXED.sub(" ", text)))
    return {n: used for n, used in found.items() if n not in bare and not find_function(n)}


def _function(signature: str, body: str, *, x_is_first: bool) -> Pasted:
    arguments = [each.partition("=")[0].strip(" *") for each in signature.split(",")]
    indexes = _indexes(body)
    plain = [name for name in arguments if name not in indexes]
    likely = [name for name in plain if _PREDICTOR.fullmatch(name)]
    sliced = {each[1] for each in _INDEXED.finditer(body) if each[2] or each[4]}
    stems: dict[str, tuple[str, int]] = {}
    for name in (each for each in arguments if each in indexes):
        if name in sliced or (name in ("x", "X") and not likely):
            stems[name] = "x", int(x_is_first)  # Python counts from 0, and x1 is the first
        else:
            stems[name] = "p" if name in ("x", "X") else name, 0
    formula = _AS_IN_NUMPY.sub(r"np.\1", _spelled(body, stems)).strip()
    if any(stem == "x" for stem, _ in stems.values()):
        only_first = set(re.findall(r"\bx[0-9]+\b", formula)) == {"x1"}
        return Pasted(formula, "x1" if only_first else None)
    if not plain:
        raise SfaError(
            f"Every argument of the function ({listed(arguments)}) has an index, so none is the "
            "predictor. Call the data x, or write the formula with the columns' names."
        )
    choices = ["x"] if "x" in plain else plain[:1] if x_is_first else likely or plain[-1:]
    return Pasted(formula, choices[0])


def _spelled(text: str, stems: dict[str, tuple[str, int]]) -> str:
    """Each indexed name becomes its stem, followed by its index plus the shift."""
    taken = set(re.findall(_NAME, text))

    def name(found: re.Match[str]) -> str:
        if found[1] not in stems:
            return found[0]
        stem, shift = stems[found[1]]
        plain = f"{stem}{int(found[3] or found[5]) + shift}"
        if plain in taken:
            raise SfaError(f"The formula has both {found[0]} and {plain}. Rename one of them.")
        return plain

    return _INDEXED.sub(name, text)
