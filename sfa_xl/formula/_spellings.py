"""What other languages call the functions in the table, and which function a name means."""

from collections.abc import Callable

from sfa_xl.base import SfaError
from sfa_xl.formula._complex import unit_notes
from sfa_xl.formula._functions import FUNCTIONS, MANY, Function
from sfa_xl.formula._tree import IMAGINARY, ONE, ZERO, Apply, Name, Node, Number, walk

_RENAMED = {other: name for name, each in FUNCTIONS.items() for other in each.spellings}

# The functions of the first release. Any other yields to a user's own name, so that a new function
# cannot change what a model means. This list never grows.
_FIRST_RELEASE = frozenset(
    "EXP LN EXPM1 LOG1P LOG10 SQRT ABS SIGN INT ERF ERFC GAMMA GAMMALN SIN COS TAN ASIN ACOS ATAN "  # noqa: SIM905
    "SINH COSH TANH ASINH ACOSH ATANH ATAN2 PI LOG POWER MOD RADIANS DEGREES MIN MAX IF AND OR NOT "
    "NORM.DIST NORM.S.DIST LOG2 SQUARE ARCTAN2 NORMSDIST PNORM DNORM".split()
)


def _r_normal(op: str, *cumulative: Node) -> Function:
    return Function(1, 3, lambda x, mean=ZERO, sd=ONE: Apply(op, x, mean, sd, *cumulative))


def _chained(op: str) -> Function:
    def combine(*args: Node) -> Node:
        return Apply(op, combine(*args[:-1]), args[-1]) if args[1:] else args[0]

    return Function(2, MANY if op in "+*" else 2, combine)


def _on_complex(op: str, count: int = 1) -> Function:
    """Excel's IMSQRT(-1) has a value, so a real argument is first made complex."""

    def call(z: Node, *rest: Node) -> Node:
        return Apply(op, z if z.is_complex else Apply("+", z, Apply(IMAGINARY, ZERO)), *rest)

    return Function(count, count, call)


def _excels_bessel(kind: str) -> Function:
    def call(x: Node, order: Node) -> Node:
        if order.names and not x.names:  # MATLAB's besselj(0, x)
            return _scipys_bessel(kind)(x, order)
        if isinstance(order, Number) and not order.value.is_integer():
            raise SfaError(
                f"As in Excel, BESSEL{kind} takes a whole order. For the order {order.value:g}, "
                f"write {kind}V({order.value:g}, x)."
            )
        return Apply(f"BESSEL{kind}", x, order)

    return Function(2, 2, call)


def _scipys_bessel(kind: str) -> Callable[[Node, Node], Node]:
    def call(order: Node, x: Node) -> Node:
        is_whole = isinstance(order, Number) and order.value.is_integer()
        return Apply(f"BESSEL{kind}", x, order) if is_whole else Apply(f"{kind}V", order, x)

    return call


def _of_order(kind: str, order: int) -> Function:
    return Function(1, 1, lambda x: Apply(f"BESSEL{kind}", x, Number(order)))


def _in_scipy_stats(shapes: int, build: Callable[..., Node]) -> Function:
    """`build` takes x less loc, the shapes, and the scale. `scale=b` was parsed as a test."""

    def call(x: Node, *args: Node) -> Node:
        named = {a.args[0].name: a.args[1] for a in args if _is_keyword(a)}  # type: ignore[attr-defined]
        placed = [arg for arg in args if not _is_keyword(arg)]
        given = dict(zip(("loc", "scale"), placed[shapes:], strict=False)) | named
        if len(placed) < shapes or given.keys() - {"loc", "scale"}:
            raise SfaError("Give a distribution's shapes in order. Only loc and scale have names.")
        return build(x, given.get("loc", ZERO), given.get("scale", ONE), *placed[:shapes])

    return Function(1 + shapes, 3 + shapes, call)


def _is_keyword(arg: Node) -> bool:
    return arg.op == "=" and isinstance(arg.args[0], Name)


def _distributions(kind: str, flag: Node) -> dict[str, Function]:
    def from_loc(op: str, x: Node, loc: Node, *args: Node) -> Node:
        """SciPy's is 0 before `loc`, where Excel's is undefined."""
        if loc is ZERO:
            return Apply(op, x, *args, flag)
        if flag is ONE:
            return Apply(op, Apply("MAX", x - loc, ZERO), *args, flag)
        return Apply("IF", Apply(">", x, loc), Apply(op, x - loc, *args, flag), ZERO)

    def plain(op: str) -> Callable[..., Node]:
        return lambda x, loc, scale, shape: from_loc(op, x, loc, shape, scale)

    def beta(x: Node, loc: Node, scale: Node, a: Node, b: Node) -> Node:
        inside = Apply("BETA.DIST", x, a, b, flag, loc, loc + scale)
        return Apply(
            "IF", Apply("<", x, loc), ZERO, Apply("IF", Apply(">", x, loc + scale), flag, inside)
        )

    return {
        f"NORM.{kind}": _in_scipy_stats(0, lambda *args: Apply("NORM.DIST", *args, flag)),
        f"GAMMA.{kind}": _in_scipy_stats(1, plain("GAMMA.DIST")),
        f"WEIBULL_MIN.{kind}": _in_scipy_stats(1, plain("WEIBULL.DIST")),
        f"LOGNORM.{kind}": _in_scipy_stats(
            1, lambda x, loc, scale, s: from_loc("LOGNORM.DIST", x, loc, Apply("LN", scale), s)
        ),
        f"BETA.{kind}": _in_scipy_stats(2, beta),
    }


# Excel's ATAN2 takes x first; everyone else's takes y first.
_Y_FIRST_ATAN2 = Function(2, 2, lambda y, x: Apply("ATAN2", x, y))
_NORMAL_BELOW = Function(1, 1, lambda z: Apply("NORM.S.DIST", z, ONE))

# Other languages' functions that become a formula in Excel's.
_REWRITTEN = {
    "LOG2": Function(1, 1, lambda value: Apply("LOG", value, Number(2))),
    "SQUARE": Function(1, 1, lambda value: Apply("^", value, Number(2))),
    "ARCTAN2": _Y_FIRST_ATAN2,
    "NORMSDIST": _NORMAL_BELOW,
    "NDTR": _NORMAL_BELOW,
    "PNORM": _r_normal("NORM.DIST", ONE),
    "DNORM": _r_normal("NORM.DIST", ZERO),
    "QNORM": _r_normal("NORM.INV"),
    "NORM.PPF": _in_scipy_stats(0, lambda *args: Apply("NORM.INV", *args)),
    **_distributions("CDF", ONE),
    **_distributions("PDF", ZERO),
    "LOGNORMDIST": Function(3, 3, lambda *args: Apply("LOGNORM.DIST", *args, ONE)),
    "BETADIST": Function(3, 5, lambda *args: Apply("BETA.DIST", *args[:3], ONE, *args[3:])),
    "GAMMAINC": Function(2, 2, lambda a, x: Apply("GAMMA.DIST", x, a, ONE, ONE)),
    "BETAINC": Function(3, 3, lambda a, b, x: Apply("BETA.DIST", x, a, b, ONE)),
    "LOGIT": Function(1, 1, lambda p: Apply("LN", Apply("/", p, Apply("-", ONE, p)))),
    "ROUND": Function(1, 2, lambda value, digits=ZERO: Apply("ROUND", value, digits)),
    **{f"BESSEL{kind}": _excels_bessel(kind) for kind in "JYIK"},
    **{f"{kind}V": Function(2, 2, _scipys_bessel(kind)) for kind in "JYIK"},
    **{f"{kind}N": Function(2, 2, _scipys_bessel(kind)) for kind in "JYK"},
    **{"IMSUM": _chained("+"), "IMSUB": _chained("-")},
    **{"IMPRODUCT": _chained("*"), "IMDIV": _chained("/"), "IMPOWER": _on_complex("^", 2)},
    **{f"IM{op}": _on_complex(op) for op in ("SQRT", "EXP", "LN", "SIN", "COS", "SINH", "COSH")},
}

# These need their module's name. Without it, k0(T/298) is far likelier to lack a times sign.
_PYTHON_MEANINGS = {
    "LOG": Function(1, 2, lambda *args: Apply("LN" if len(args) == 1 else "LOG", *args)),
    "ATAN2": _Y_FIRST_ATAN2,
    "SINC": Function(1, 1, lambda x: Apply("SINC", Apply("*", Apply("PI"), x))),
    **{f"{kind}{order}": _of_order(kind, order) for kind in "JYIK" for order in (0, 1)},
}
_PYTHON_MODULES = ("NP.", "NUMPY.", "MATH.", "SCIPY.SPECIAL.", "SPECIAL.")
# These are modules only before a function, since a column may be called stats.mean.
_LATER_MODULES = ("CMATH.", "SCIPY.STATS.", "STATS.", "SP.SPECIAL.", "SP.", "SC.")


def without_module(spelling: str, modules: tuple[str, ...] = _PYTHON_MODULES) -> str:
    """'np.exp' as 'exp'."""
    for module in modules:
        if spelling[: len(module)].upper() == module:
            return spelling[len(module) :]
    return spelling


def find_function(spelling: str) -> Function | None:
    """The function that a user means; its `expand` builds the call in Excel's spelling."""
    bare = without_module(spelling, _PYTHON_MODULES + _LATER_MODULES)
    name = _RENAMED.get(bare.upper(), bare.upper())
    if bare != spelling and name in _PYTHON_MEANINGS:
        return _PYTHON_MEANINGS[name]
    if name in FUNCTIONS and name not in _REWRITTEN:
        known = FUNCTIONS[name]
        return Function(known.least, known.most, lambda *args: Apply(name, *args))
    return _REWRITTEN.get(name)


def is_taken(spelling: str) -> bool:
    """Whether it names a function that no state, definition or response may be called after."""
    bare = without_module(spelling).upper()
    return _RENAMED.get(bare, bare) in _FIRST_RELEASE


def reading_notes(*trees: Node) -> tuple[str, ...]:
    """Sentences on the readings that could surprise someone."""
    nodes, notes = walk(*trees), unit_notes(trees)
    if any(node.op == "LOG" and len(node.args) == 1 for node in nodes):
        notes += ("LOG is the base-10 logarithm, as in Excel. Write LN for the natural one.",)
    if any(node.op == "SINC" and Apply("PI") not in walk(node) for node in nodes):
        notes += ("SINC(x) is SIN(x)/x. For NumPy's and MATLAB's, write SINC(pi*x).",)
    return notes
