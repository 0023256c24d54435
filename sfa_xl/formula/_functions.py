"""The one table of what a formula may contain: each function's value, slope and spellings.

A primitive is computed and differentiated directly. Any other function expands into primitives.
To add a function, give it a row in FUNCTIONS: the parser, the derivatives, both evaluators and
the cell formulas all read it from there. Its name goes into cells, so it must be Excel's own, and
`prefixed` if it is a recent one. One that is not `in_excel` says what stands for it `in_cells`, if
anything does. A mere other name for a formula in these functions goes into _spellings instead.

A domain error gives NaN and an overflow gives infinity. NaN passes through comparisons and
through the test of an IF, as an error value does in Excel.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sfa_xl.formula import _special as special
from sfa_xl.formula._complex import exponential
from sfa_xl.formula._special import Compute, from_scipy
from sfa_xl.formula._tree import IMAGINARY, ONE, ZERO, Apply, Node, Number, fold, remembered

Slope = Callable[[Node, Sequence[Node], Sequence[Node]], Node]

MANY = 255  # Excel's limit on the arguments of a function
_PI = Number(math.pi)


@dataclass(frozen=True)
class Primitive:
    """`compute` takes arrays. `slope(result, args, slopes of the args)` is the result's slope."""

    compute: Compute
    slope: Slope
    on_floats: Compute | None = None  # a quicker form for one point, which may raise
    jumps: bool = False
    has_kink: bool = False
    radians: float | None = None  # if it oscillates, the phase made by a unit of the first argument
    widths: tuple[int, ...] = ()  # the arguments that are in the units of the first
    least_zero: tuple[int, ...] = ()  # those that may reach 0, and cannot go below it


@dataclass(frozen=True)
class Function:
    """It takes from `least` to `most` arguments, and is a `primitive` or else can `expand`."""

    least: int = 1
    most: int = 1
    expand: Callable[..., Node] | None = None
    primitive: Primitive | None = None
    spellings: tuple[str, ...] = ()  # in NumPy, R and older Excel
    prefixed: bool = False  # newer than Excel 2007, so that a file stores it as _xlfn.NAME
    in_excel: bool = True
    in_cells: Callable[..., Node] | None = None  # the same in Excel's functions


def _unary(
    compute: Compute,
    derivative: Callable[[Node, Node], Node],
    on_floats: Compute | None = None,
    radians: float | None = None,
) -> Primitive:
    """`derivative(u, f)` is that of f = compute(u)."""
    return Primitive(
        compute, lambda f, a, d: derivative(a[0], f) * d[0], on_floats, radians=radians
    )


def _smooth(
    compute: Compute,
    derivative: Callable[[Node, Node], Node],
    on_floats: Compute | None = None,
    radians: float | None = None,
    **traits: Any,
) -> Function:
    return Function(primitive=_unary(compute, derivative, on_floats, radians), **traits)


def _stepwise(compute: Compute, on_floats: Compute | None = None) -> Primitive:
    return Primitive(compute, lambda f, a, d: ZERO, on_floats, jumps=True)


def _comparison(test: Compute) -> Primitive:
    return _stepwise(
        lambda a, b: _undefined_with(np.asarray(test(a, b), dtype=float), a, b),
        lambda a, b: math.nan if math.isnan(a) or math.isnan(b) else float(test(a, b)),
    )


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


def _tanh_slope(u: Node, f: Node) -> Node:
    """1-f^2 loses the tails, but a complex COSH that overflows has no reciprocal."""
    return ONE - f**2 if u.is_complex else Apply("COSH", u) ** -2


def _only_positive(value: Any) -> Any:
    return np.where(value > 0, value, np.nan)


def _unsupported_slope(f: Node, args: Sequence[Node], slopes: Sequence[Node]) -> Node:
    raise NotImplementedError(f"the slope of {f.op}, which would be a third derivative")


def _logarithm(value: Node, base: Node | None = None) -> Node:
    return Apply("LOG10", value) if base is None else Apply("LN", value) / Apply("LN", base)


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


def _is_calculable(node: Node, below: Sequence[Node]) -> Node:
    """Excel stops at the first error, where 1/(1+1/0) would otherwise go on to be 0."""
    if node.op == "IF":
        return below[0] * _branch(node.args[0], below[1], below[2])
    own = ONE if node.op in ("", "+", "-", "*", "neg") else Apply("defined", node)
    return math.prod(below, start=own)


def _if_error(value: Node, otherwise: Node) -> Node:
    return Apply("IF", Apply("=", fold(value, _is_calculable), ONE), value, otherwise)


def _with_differences(
    op: str, compute: Compute, places: Sequence[int], length: Compute, closed: Slope, **traits: Any
) -> dict[str, Primitive]:
    """A primitive, and those for its slopes in the `places`. `closed` has the rest of its slope."""

    def slope(f: Node, args: Sequence[Node], slopes: Sequence[Node]) -> Node:
        wanted = places if f.op == op else range(len(args))
        differenced = (Apply(f"{f.op} in {at}", *args) * slopes[at] for at in wanted)
        return sum(differenced, closed(f, args, slopes) if f.op == op else ZERO)

    found = {op: Primitive(compute, slope, **traits)}
    for place in places:
        first = special.in_argument(compute, place, length)
        found[f"{op} in {place}"] = Primitive(first, slope)
        for other in range(3):  # a stiff solver asks for these, and needs few digits
            second = special.in_argument(first, other, length)
            found[f"{op} in {place} in {other}"] = Primitive(second, _unsupported_slope)
    return found


def _bessel(
    kind: str, below: int, above: int, radians: float | None = None
) -> dict[str, Primitive]:
    def in_x(f: Node, args: Sequence[Node], slopes: Sequence[Node]) -> Node:
        return special.bessel_slope(f.op, args[0], args[1], below, above) * slopes[0]

    compute = special.bessel(kind)
    return _with_differences(f"bessel {kind}", compute, [1], np.ones_like, in_x, radians=radians)


def _bessel_functions(kind: str) -> dict[str, Function]:
    """Excel's cuts its order to a whole number. SciPy's takes any, and has it first."""
    op = f"bessel {kind.lower()}"

    def of_whole_order(x: Node, order: Node) -> Node:
        is_whole = isinstance(order, Number) and order.value >= 0 and order.value.is_integer()
        return Apply(op, x, order if is_whole else Apply("whole order", order))

    return {
        f"BESSEL{kind}": Function(2, 2, of_whole_order),
        f"{kind}V": Function(2, 2, lambda order, x: Apply(op, x, order), in_excel=False),
    }


def _voigt_derivative(part: str, order: int) -> Primitive:
    slope = partial(special.voigt_slope, part, order)
    compute = special.voigt_derivative(part, order)
    return Primitive(compute, (lambda f, a, d: slope(a, d)) if order < 3 else _unsupported_slope)


def _part(op: str, compute: Compute, *spellings: str) -> Function:
    primitive = Primitive(compute, lambda f, a, d: _part_of(op, d[0]))
    return Function(primitive=primitive, spellings=spellings)


def _part_of(op: str, value: Node) -> Node:
    return ZERO if value is ZERO else Apply(op, value)


def _logistic(u: Node) -> Node:
    return ONE / (ONE + Apply("EXP", -u))


# By Excel's name for each.
FUNCTIONS: Mapping[str, Function] = {
    "EXP": _smooth(np.exp, lambda u, f: f, math.exp, expand=exponential),
    "LN": Function(primitive=Primitive(np.log, lambda f, a, d: d[0] / a[0], math.log)),
    "EXPM1": _smooth(
        np.expm1,
        lambda u, f: Apply("EXP", u),
        math.expm1,
        in_excel=False,
        in_cells=lambda u: _series_near_zero(u, 2, 6, Apply("EXP", u) - ONE),
    ),
    "LOG1P": _smooth(
        np.log1p,
        lambda u, f: ONE / (ONE + u),
        math.log1p,
        in_excel=False,
        in_cells=lambda u: _series_near_zero(u, -2, 3, Apply("LN", ONE + u)),
    ),
    "LOG10": Function(
        primitive=Primitive(np.log10, lambda f, a, d: d[0] / (a[0] * math.log(10)), math.log10)
    ),
    "SQRT": Function(
        primitive=Primitive(np.sqrt, lambda f, a, d: _scaled(d[0], Number(0.5) / f), math.sqrt)
    ),
    "ABS": Function(
        expand=lambda u: Apply("IMABS" if u.is_complex else "ABS", u),
        primitive=Primitive(np.abs, lambda f, a, d: Apply("SIGN", *a) * d[0], abs, has_kink=True),
        spellings=("FABS", "ABSOLUTE"),
    ),
    "SIGN": Function(primitive=_stepwise(np.sign)),
    # x-INT(x) is a sawtooth.
    "INT": Function(
        primitive=replace(_stepwise(np.floor), radians=2 * math.pi), spellings=("FLOOR",)
    ),
    "ROUND": Function(2, 2, primitive=_stepwise(special.rounded)),
    "ERF": _smooth(from_scipy("erf"), lambda u, f: _bell(u)),
    "ERFC": _smooth(from_scipy("erfc"), lambda u, f: -_bell(u)),
    "GAMMA": _smooth(from_scipy("gamma"), lambda u, f: f * Apply("digamma", u), prefixed=True),
    "GAMMALN": _smooth(
        lambda value: from_scipy("gammaln")(_only_positive(value)),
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
    "TANH": _smooth(np.tanh, _tanh_slope, math.tanh),
    "COTH": Function(expand=lambda u: ONE / Apply("TANH", u), prefixed=True),
    "SECH": Function(expand=lambda u: ONE / Apply("COSH", u), prefixed=True),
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
    "IFERROR": Function(2, 2, _if_error),
    "NORM.DIST": Function(4, 4, special.normal, spellings=("NORMDIST",), prefixed=True),
    "NORM.S.DIST": Function(
        2, 2, lambda z, cumulative: special.normal(z, ZERO, ONE, cumulative), prefixed=True
    ),
    "NORM.INV": Function(3, 3, special.normal_quantile, spellings=("NORMINV",), prefixed=True),
    "NORM.S.INV": _smooth(
        from_scipy("ndtri"),
        lambda u, f: Apply("EXP", f**2 * 0.5) * math.sqrt(2 * math.pi),
        spellings=("NORMSINV", "NDTRI"),
        prefixed=True,
    ),
    "LOGNORM.DIST": Function(4, 4, special.lognormal, prefixed=True),
    "WEIBULL.DIST": Function(4, 4, special.weibull, spellings=("WEIBULL",), prefixed=True),
    "GAMMA.DIST": Function(4, 4, special.gamma, spellings=("GAMMADIST",), prefixed=True),
    "BETA.DIST": Function(4, 6, special.beta, prefixed=True),
    **{name: each for kind in "JYIK" for name, each in _bessel_functions(kind).items()},
    "EXPIT": Function(expand=_logistic, in_excel=False, in_cells=_logistic),
    "SINC": _smooth(
        special.sinc,
        lambda u, f: Apply("sinc slope", u),
        radians=1.0,
        in_excel=False,
        in_cells=lambda u: Apply("IF", Apply("=", u, ZERO), ONE, Apply("SIN", u) / u),
    ),
    "ERFCX": _smooth(from_scipy("erfcx"), lambda u, f: Apply("erfcx slope", u), in_excel=False),
    "EXPINT": _smooth(
        from_scipy("exp1"), lambda u, f: -Apply("EXP", -u) / u, spellings=("EXP1",), in_excel=False
    ),
    "LAMBERTW": Function(1, 2, lambda x, branch=ZERO: Apply("lambert", x, branch), in_excel=False),
    "VOIGT": Function(
        3,
        3,
        primitive=Primitive(
            special.voigt,
            lambda f, a, d: special.voigt_slope("real", 0, a, d),
            widths=(1, 2),
            least_zero=(1, 2),
        ),
        spellings=("VOIGT_PROFILE",),
        in_excel=False,
    ),
    "EMG": Function(
        3, 3, primitive=Primitive(special.emg, special.emg_slope, widths=(1, 2)), in_excel=False
    ),
    "COMPLEX": Function(2, 2, lambda real, imaginary: real + Apply(IMAGINARY, imaginary)),
    "IMREAL": _part("IMREAL", np.real, "REAL", "RE"),
    "IMAGINARY": _part("IMAGINARY", np.imag, "IMAG", "IM"),
    "IMCONJUGATE": _part("IMCONJUGATE", np.conj, "CONJ", "CONJUGATE"),
    "IMABS": Function(
        primitive=Primitive(np.abs, lambda f, a, d: f * _part_of("IMREAL", d[0] / a[0]))
    ),
    "IMARGUMENT": Function(
        primitive=Primitive(np.angle, lambda f, a, d: _part_of("IMAGINARY", d[0] / a[0])),
        spellings=("ANGLE", "ARG"),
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
    "digamma": _unary(from_scipy("digamma"), lambda u, f: Apply("trigamma", u)),
    "trigamma": Primitive(from_scipy("polygamma", 1), _unsupported_slope),
    "defined": _stepwise(lambda value: np.isfinite(value) * 1.0),
    "positive": _unary(_only_positive, lambda u, f: ONE),
    "nonnegative": _unary(lambda value: np.where(value < 0, np.nan, value), lambda u, f: ONE),
    IMAGINARY: Primitive(lambda value: value * 1j, lambda f, a, d: _part_of(IMAGINARY, d[0])),
    "whole order": _stepwise(special.whole_order),
    **_bessel("j", 1, -1, radians=1.0),
    **_bessel("y", 1, -1, radians=1.0),
    **_bessel("i", 1, 1),
    **_bessel("k", -1, -1),
    **_with_differences(
        "gammainc",
        from_scipy("gammainc"),
        [0],
        special.shape_length,
        lambda f, a, d: _scaled(d[1], special.gamma_density(a[1], a[0])),
    ),
    **_with_differences(
        "betainc",
        from_scipy("betainc"),
        [0, 1],
        special.shape_length,
        lambda f, a, d: _scaled(d[2], special.beta_density(a[2], a[0], a[1])),
    ),
    "lambert": Primitive(special.lambert, lambda f, a, d: d[0] / (a[0] + Apply("EXP", f))),
    "sinc slope": _unary(
        special.sinc_slope,
        lambda u, f: _branch(Apply("=", u, ZERO), Number(-1 / 3), -Apply("SINC", u) - f * 2 / u),
    ),
    "erfcx slope": _unary(special.erfcx_slope, lambda u, f: (Apply("ERFCX", u) + u * f) * 2),
    **{
        f"voigt {part} {order}": _voigt_derivative(part, order)
        for part in ("real", "imag")
        for order in range(1, 5)
    },
    "scaled": Primitive(
        lambda value, factor: np.where(value == 0, 0.0, value * factor),
        lambda f, a, d: _scaled(d[0], a[1]) + _scaled(a[0], d[1]),
        lambda value, factor: value * factor if value else 0.0,
    ),
}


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
