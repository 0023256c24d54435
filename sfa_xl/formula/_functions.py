"""The one table of what a formula may contain: each function's value, slope and spellings.

A primitive is computed and differentiated directly. Any other function expands into primitives.
To add a function, give it a row in FUNCTIONS: the parser, the derivatives, both evaluators and
the cell formulas all read it from there. Its name goes into cells, so it must be Excel's own, and
`prefixed` if it is a recent one. A function that Excel lacks has its row in _REWRITTEN instead,
unless rewriting would lose digits: then it says what stands for it `in_cells`.

A domain error gives NaN and an overflow gives infinity. NaN passes through comparisons and
through the test of an IF, as an error value does in Excel.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sfa_xl.formula._tree import ONE, ZERO, Apply, Node, Number, fold, remembered, walk

Compute = Callable[..., Any]

MANY = 255  # Excel's limit on the arguments of a function
_PI = Number(math.pi)


@dataclass(frozen=True)
class Primitive:
    """`compute` takes arrays. `slope(result, args, slopes of the args)` is the result's slope."""

    compute: Compute
    slope: Callable[[Node, Sequence[Node], Sequence[Node]], Node]
    on_floats: Compute | None = None  # a quicker form for one point, which may raise
    jumps: bool = False
    has_kink: bool = False


@dataclass(frozen=True)
class Function:
    """It takes from `least` to `most` arguments, and is a `primitive` or else can `expand`."""

    least: int = 1
    most: int = 1
    expand: Callable[..., Node] | None = None
    primitive: Primitive | None = None
    spellings: tuple[str, ...] = ()  # in NumPy, R and older Excel
    prefixed: bool = False  # newer than Excel 2007, so that a file stores it as _xlfn.NAME
    in_cells: Callable[..., Node] | None = None  # the same in Excel's functions
    radians: float | None = None  # if it is periodic, the phase that a unit of its argument makes


def _unary(
    compute: Compute, derivative: Callable[[Node, Node], Node], on_floats: Compute | None = None
) -> Primitive:
    """`derivative(u, f)` is that of f = compute(u)."""
    return Primitive(compute, lambda f, a, d: derivative(a[0], f) * d[0], on_floats)


def _smooth(
    compute: Compute,
    derivative: Callable[[Node, Node], Node],
    on_floats: Compute | None = None,
    **traits: Any,
) -> Function:
    return Function(primitive=_unary(compute, derivative, on_floats), **traits)


def _stepwise(compute: Compute, on_floats: Compute | None = None) -> Primitive:
    return Primitive(compute, lambda f, a, d: ZERO, on_floats, jumps=True)


def _comparison(test: Compute) -> Primitive:
    return _stepwise(
        lambda a, b: _undefined_with(np.asarray(test(a, b), dtype=float), a, b),
        lambda a, b: math.nan if math.isnan(a) or math.isnan(b) else float(test(a, b)),
    )


def _special(name: str, *leading: float) -> Compute:
    def compute(value: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*leading, value)

    return compute


def _choose(test: Any, then: Any, otherwise: Any) -> Any:
    return _undefined_with(np.where(test != 0, then, otherwise), test)


def _undefined_with(result: Any, *args: Any) -> Any:
    """NaN wherever an argument is. That is rare, and looking is quicker than choosing."""
    for arg in args:
        if (undefined := np.isnan(arg)).any():
            result = np.where(undefined, np.nan, result)
    return result


def _branch(test: Node, then: Node, otherwise: Node) -> Node:
    return then if then is otherwise else Apply("IF", test, then, otherwise)


def _power_slope(f: Node, args: Sequence[Node], slopes: Sequence[Node]) -> Node:
    base, exponent = args
    if isinstance(exponent, Number) and exponent.value >= 1:
        return base ** (exponent.value - 1) * (exponent * slopes[0])
    # At a base of zero the power is flat in both arguments, though the factors are infinite.
    return _scaled(slopes[0], exponent * base ** (exponent - ONE)) + (
        _scaled(f, Apply("LN", base)) * slopes[1]
    )


def _scaled(value: Node, factor: Node) -> Node:
    return ZERO if value is ZERO else Apply("scaled", value, factor)


def _root(u: Node) -> Node:
    return Apply("SQRT", u)


def _bell(u: Node) -> Node:
    return Apply("EXP", -(u**2)) * (2 / math.sqrt(math.pi))


def _only_positive(value: Any) -> Any:
    return np.where(value > 0, value, np.nan)


def _unsupported_slope(f: Node, args: Sequence[Node], slopes: Sequence[Node]) -> Node:
    raise NotImplementedError("third derivatives of the gamma function")


def _logarithm(value: Node, base: Node | None = None) -> Node:
    return Apply("LOG10", value) if base is None else Apply("LN", value) / Apply("LN", base)


def _normal(x: Node, mean: Node, deviation: Node, cumulative: Node) -> Node:
    width = ONE if deviation is ONE else Apply("positive", deviation)
    z = (x - mean) / width
    below = Apply("ERFC", z * -math.sqrt(0.5)) * 0.5
    density = Apply("EXP", z**2 * -0.5) / (width * math.sqrt(2 * math.pi))
    if isinstance(cumulative, Number):
        return below if cumulative.value else density
    return Apply("IF", cumulative, below, density)


def _pairwise(op: str) -> Callable[..., Node]:
    """Halves, so that hundreds of arguments make a shallow tree."""

    def combine(*args: Node) -> Node:
        half = (len(args) + 1) // 2
        return Apply(op, combine(*args[:half]), combine(*args[half:])) if args[1:] else args[0]

    return combine


def _truths(args: Sequence[Node]) -> list[Node]:
    return [Apply("<>", arg, ZERO) for arg in args]


def _extreme(
    name: str, compute: Compute, test: str, on_floats: Compute, *spellings: str
) -> Function:
    primitive = Primitive(
        compute, lambda f, a, d: _branch(Apply(test, *a), d[0], d[1]), on_floats, has_kink=True
    )
    return Function(2, MANY, _pairwise(name), primitive, spellings)


# Below this, three terms of a series are right to 12 digits; above it, so is the plain formula.
_SERIES_LIMIT = Number(1e-4)
# A series repeats its argument in the cell's text, which nested ones would blow up.
_DEEPEST_IN_A_SERIES = 20


def _series_near_zero(u: Node, second: float, third: float, elsewhere: Node) -> Node:
    if u.depth > _DEEPEST_IN_A_SERIES:
        return elsewhere
    series = u + u**2 / second + u**3 / third
    return Apply("IF", Apply("<", Apply("ABS", u), _SERIES_LIMIT), series, elsewhere)


# By Excel's name for each.
FUNCTIONS: Mapping[str, Function] = {
    "EXP": _smooth(np.exp, lambda u, f: f, math.exp),
    "LN": Function(primitive=Primitive(np.log, lambda f, a, d: d[0] / a[0], math.log)),
    "EXPM1": _smooth(
        np.expm1,
        lambda u, f: Apply("EXP", u),
        math.expm1,
        in_cells=lambda u: _series_near_zero(u, 2, 6, Apply("EXP", u) - ONE),
    ),
    "LOG1P": _smooth(
        np.log1p,
        lambda u, f: ONE / (ONE + u),
        math.log1p,
        in_cells=lambda u: _series_near_zero(u, -2, 3, Apply("LN", ONE + u)),
    ),
    "LOG10": Function(
        primitive=Primitive(np.log10, lambda f, a, d: d[0] / (a[0] * math.log(10)), math.log10)
    ),
    "SQRT": Function(
        primitive=Primitive(np.sqrt, lambda f, a, d: _scaled(d[0], Number(0.5) / f), math.sqrt)
    ),
    "ABS": Function(
        primitive=Primitive(np.abs, lambda f, a, d: Apply("SIGN", *a) * d[0], abs, has_kink=True),
        spellings=("FABS", "ABSOLUTE"),
    ),
    "SIGN": Function(primitive=_stepwise(np.sign)),
    # x-INT(x) is a sawtooth.
    "INT": Function(primitive=_stepwise(np.floor), spellings=("FLOOR",), radians=2 * math.pi),
    "ERF": _smooth(_special("erf"), lambda u, f: _bell(u)),
    "ERFC": _smooth(_special("erfc"), lambda u, f: -_bell(u)),
    "GAMMA": _smooth(_special("gamma"), lambda u, f: f * Apply("digamma", u), prefixed=True),
    "GAMMALN": _smooth(
        lambda value: _special("gammaln")(_only_positive(value)),
        lambda u, f: Apply("digamma", u),
        spellings=("LGAMMA",),
    ),
    "SIN": _smooth(np.sin, lambda u, f: Apply("COS", u), math.sin, radians=1.0),
    "COS": _smooth(np.cos, lambda u, f: -Apply("SIN", u), math.cos, radians=1.0),
    "TAN": _smooth(np.tan, lambda u, f: ONE + f**2, radians=2.0),
    "ASIN": _smooth(np.arcsin, lambda u, f: ONE / _root(ONE - u**2), spellings=("ARCSIN",)),
    "ACOS": _smooth(np.arccos, lambda u, f: -ONE / _root(ONE - u**2), spellings=("ARCCOS",)),
    "ATAN": _smooth(np.arctan, lambda u, f: ONE / (ONE + u**2), spellings=("ARCTAN",)),
    "SINH": _smooth(np.sinh, lambda u, f: Apply("COSH", u)),
    "COSH": _smooth(np.cosh, lambda u, f: Apply("SINH", u)),
    "TANH": _smooth(np.tanh, lambda u, f: Apply("COSH", u) ** -2, math.tanh),
    "ASINH": _smooth(np.arcsinh, lambda u, f: ONE / _root(u**2 + ONE), spellings=("ARCSINH",)),
    "ACOSH": _smooth(np.arccosh, lambda u, f: ONE / _root(u**2 - ONE), spellings=("ARCCOSH",)),
    "ATANH": _smooth(np.arctanh, lambda u, f: ONE / (ONE - u**2), spellings=("ARCTANH",)),
    "ATAN2": Function(
        2,
        2,
        primitive=Primitive(
            lambda x, y: np.arctan2(y, x),
            lambda f, a, d: (a[0] * d[1] - a[1] * d[0]) / (a[0] ** 2 + a[1] ** 2),
        ),
    ),
    "PI": Function(0, 0, lambda: _PI),
    "LOG": Function(1, 2, _logarithm),
    "POWER": Function(2, 2, lambda base, power: Apply("^", base, power), spellings=("POW",)),
    "MOD": Function(2, 2, lambda value, divisor: value - divisor * Apply("INT", value / divisor)),
    "RADIANS": Function(1, 1, lambda angle: angle * (math.pi / 180)),
    "DEGREES": Function(1, 1, lambda angle: angle * (180 / math.pi)),
    "MIN": _extreme(
        "MIN", np.minimum, "<=", lambda a, b: a if a < b or math.isnan(a) else b, "MINIMUM", "PMIN"
    ),
    "MAX": _extreme(
        "MAX", np.maximum, ">=", lambda a, b: a if a > b or math.isnan(a) else b, "MAXIMUM", "PMAX"
    ),
    "IF": Function(
        2,
        3,
        lambda test, then, otherwise=ZERO: Apply("IF", test, then, otherwise),
        Primitive(
            _choose,
            lambda f, a, d: _branch(a[0], d[1], d[2]),
            lambda test, a, b: test if math.isnan(test) else a if test else b,
        ),
        spellings=("WHERE", "IFELSE"),
    ),
    "AND": Function(1, MANY, lambda *args: _pairwise("MIN")(*_truths(args))),
    "OR": Function(1, MANY, lambda *args: _pairwise("MAX")(*_truths(args))),
    "NOT": Function(1, 1, lambda value: Apply("=", value, ZERO)),
    "NORM.DIST": Function(4, 4, _normal, spellings=("NORMDIST",), prefixed=True),
    "NORM.S.DIST": Function(
        2, 2, lambda z, cumulative: _normal(z, ZERO, ONE, cumulative), prefixed=True
    ),
}

PRIMITIVES: Mapping[str, Primitive] = {
    **{name: each.primitive for name, each in FUNCTIONS.items() if each.primitive},
    "+": Primitive(np.add, lambda f, a, d: d[0] + d[1], operator.add),
    "-": Primitive(np.subtract, lambda f, a, d: d[0] - d[1], operator.sub),
    "neg": Primitive(np.negative, lambda f, a, d: -d[0], operator.neg),
    "*": Primitive(np.multiply, lambda f, a, d: d[0] * a[1] + a[0] * d[1], operator.mul),
    "/": Primitive(np.divide, lambda f, a, d: d[0] / a[1] + f * (-d[1] / a[1]), operator.truediv),
    "^": Primitive(np.power, _power_slope, math.pow),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "=": _comparison(operator.eq),
    "<>": _comparison(operator.ne),
    # The rest appear only in expansions and derivatives; users cannot call them.
    "digamma": _unary(_special("digamma"), lambda u, f: Apply("trigamma", u)),
    "trigamma": Primitive(_special("polygamma", 1), _unsupported_slope),
    "defined": _stepwise(lambda value: np.isfinite(value) * 1.0),
    "positive": _unary(_only_positive, lambda u, f: ONE),
    "scaled": Primitive(
        lambda value, factor: np.where(value == 0, 0.0, value * factor),
        lambda f, a, d: _scaled(d[0], a[1]) + _scaled(a[0], d[1]),
        lambda value, factor: value * factor if value else 0.0,
    ),
}

_RENAMED = {other: name for name, each in FUNCTIONS.items() for other in each.spellings}


def _r_normal(cumulative: Node) -> Function:
    return Function(1, 3, lambda x, mean=ZERO, sd=ONE: Apply("NORM.DIST", x, mean, sd, cumulative))


# Excel's ATAN2 takes x first; everyone else's takes y first.
_Y_FIRST_ATAN2 = Function(2, 2, lambda y, x: Apply("ATAN2", x, y))
# Other languages' functions that become a formula in Excel's.
_REWRITTEN = {
    "LOG2": Function(1, 1, lambda value: Apply("LOG", value, Number(2))),
    "SQUARE": Function(1, 1, lambda value: Apply("^", value, Number(2))),
    "ARCTAN2": _Y_FIRST_ATAN2,
    "NORMSDIST": Function(1, 1, lambda z: Apply("NORM.S.DIST", z, ONE)),
    "PNORM": _r_normal(ONE),
    "DNORM": _r_normal(ZERO),
}
_PYTHON_MEANINGS = {
    "LOG": Function(1, 2, lambda *args: Apply("LN" if len(args) == 1 else "LOG", *args)),
    "ATAN2": _Y_FIRST_ATAN2,
}
_PYTHON_MODULES = ("NP.", "NUMPY.", "MATH.", "SCIPY.SPECIAL.", "SPECIAL.")


def without_module(spelling: str) -> str:
    """'np.exp' as 'exp'."""
    for module in _PYTHON_MODULES:
        if spelling[: len(module)].upper() == module:
            return spelling[len(module) :]
    return spelling


def find_function(spelling: str) -> Function | None:
    """The function that a user means; its `expand` builds the call in Excel's spelling."""
    bare = without_module(spelling)
    name = _RENAMED.get(bare.upper(), bare.upper())
    if bare != spelling and name in _PYTHON_MEANINGS:
        return _PYTHON_MEANINGS[name]
    if name in FUNCTIONS:
        known = FUNCTIONS[name]
        return Function(known.least, known.most, lambda *args: Apply(name, *args))
    return _REWRITTEN.get(name)


@remembered
def to_primitives(tree: Node) -> Node:
    """The same formula in only those operations that are evaluated and differentiated directly."""

    def expand(node: Node, args: Sequence[Node]) -> Node:
        if not isinstance(node, Apply):
            return node
        if node.op == "neg" and isinstance(args[0], Number):
            return -args[0]
        function = FUNCTIONS.get(node.op)
        return function.expand(*args) if function and function.expand else Apply(node.op, *args)

    return fold(tree, expand)


def reading_notes(*trees: Node) -> tuple[str, ...]:
    """Sentences on the readings that could surprise someone."""
    if any(node.op == "LOG" and len(node.args) == 1 for node in walk(*trees)):
        return ("LOG is the base-10 logarithm, as in Excel. Write LN for the natural one.",)
    return ()
