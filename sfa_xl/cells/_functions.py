"""Excel's functions, beyond those on single numbers that formula/_functions.py has.

Each is made of the primitives in that table, so it has exact derivatives. In a range, an aggregate
passes over blanks, text and truth values, and one of two ranges passes over the whole pair.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cache, partial
from typing import NamedTuple

from sfa_xl.cells import _lookups
from sfa_xl.cells._syntax import (
    Expression,
)
from sfa_xl.cells._values import (
    DIVISION,
    NOT_AVAILABLE,
    VALUE,
    Array,
    Fault,
    Interpreter,
    Scalar,
    UnsupportedError,
    Value,
    caught,
    elementwise,
    in_text,
    template,
)
from sfa_xl.cells._workbook import Range
from sfa_xl.formula import FUNCTIONS, Apply, Name, Node, to_primitives

# Of their first argument, these use only where it is.
BY_ADDRESS = ("ROW", "COLUMN", "ROWS", "COLUMNS", "OFFSET")


class _Function(NamedTuple):
    """`takes` has a letter for each argument, and the last serves for any more.

    v is one value, and the function is repeated over an array of them. r is a range or an array.
    a is the same, but is worked out as in an array formula. e is left as an expression.
    """

    compute: Callable[..., Value]
    takes: str = "v"
    least: int = 1
    most: int = 255


def call(sheet: Interpreter, name: str, args: Sequence[Expression], is_array: bool) -> Value:
    function = _find(name, len(args))
    if function is None:
        raise UnsupportedError(
            f"uses {name}, which is a VBA function or one that Solve cannot calculate. No macro is "
            "ever run. Write it with ordinary functions or, if that part does not depend on the "
            "changing cells, move it to a cell of its own"
        )
    if not function.least <= len(args) <= function.most:
        raise UnsupportedError(f"gives {name} the wrong number of arguments. Correct it")
    if function.takes == "e":
        return function.compute(sheet, is_array, *args)
    if function.takes == "v":
        values = [caught(sheet.operand, arg, is_array) for arg in args]
        return elementwise(partial(function.compute, sheet), values)
    kinds = function.takes.ljust(len(args), function.takes[-1])
    values = [
        caught(sheet.operand if kind == "v" else sheet.evaluate, arg, is_array or kind == "a")
        for kind, arg in zip(kinds, args, strict=False)
    ]
    if all(type(value) is Range for value in values):
        key = name, *values
        if key not in sheet.memory:
            sheet.memory[key] = _folded(sheet, function.compute(sheet, *values))
        return sheet.memory[key]
    places = [at for at, kind in enumerate(kinds[: len(args)]) if kind == "v"]

    def with_values(*singles: Scalar) -> Value:
        given = dict(zip(places, singles, strict=True))
        found = function.compute(sheet, *(given.get(at, each) for at, each in enumerate(values)))
        is_lifted = any(type(values[at]) is list for at in places)
        return _folded(sheet, sheet.dereferenced(found, False) if is_lifted else found)

    return elementwise(with_values, [values[at] for at in places])


def _folded(sheet: Interpreter, value: Value) -> Value:
    """How an aggregate of constants came about tells nothing about the model."""
    known = sheet.graph.known[value] if type(value) is int and sheet.graph.args[value] else None
    return value if known is None else sheet.graph.number(known)


@cache
def _find(name: str, count: int) -> _Function | None:
    name = _OLD_NAMES.get(name, name)
    if name in _FUNCTIONS:
        return _FUNCTIONS[name]
    if name in _FORMULAS:
        most = max("abcd".index(each) for each in template(_FORMULAS[name]).names) + 1
        return _Function(partial(_by_formula, template(_FORMULAS[name])), "v", most, most)
    # One that Excel lacks is the user's own, in VBA; and a sheet's complex numbers are text.
    known = FUNCTIONS.get(name)
    if known is None or not known.in_excel or name.startswith(("IM", "COMPLEX")):
        return None
    tree = to_primitives(
        Apply(name, *map(Name, "abcdef"[: min(max(count, known.least), known.most)]))
    )
    return _Function(partial(_by_formula, tree), "v", known.least, known.most)


def _by_formula(tree: Node, sheet: Interpreter, *args: Scalar) -> int:
    return sheet.formula(tree, *args)


# Functions of single numbers

_OLD_NAMES = {
    **{"NORMDIST": "NORM.DIST", "POISSON": "POISSON.DIST", "BINOMDIST": "BINOM.DIST"},
    **{"WEIBULL": "WEIBULL.DIST", "EXPONDIST": "EXPON.DIST", "GAMMADIST": "GAMMA.DIST"},
    **{"STDEV": "STDEV.S", "STDEVP": "STDEV.P", "VAR": "VAR.S", "VARP": "VAR.P"},
    **{"PEARSON": "CORREL", "COVAR": "COVARIANCE.P", "GAMMALN.PRECISE": "GAMMALN"},
    **{"ERF.PRECISE": "ERF", "ERFC.PRECISE": "ERFC", "ISERR": "ISERROR"},
    **{"NORMINV": "NORM.INV", "NORMSINV": "NORM.S.INV"},
}
# The factor just above 1 keeps 2.67 whole, as Excel does, though it is stored as less.
_FORMULAS = {
    "ROUNDDOWN": "SIGN(a)*INT(ABS(a)*10^INT(b)*1.000000000000001)/10^INT(b)",
    "ROUNDUP": "-SIGN(a)*INT(-ABS(a)*10^INT(b)/1.000000000000001)/10^INT(b)",
    "SQRTPI": "SQRT(a*PI())",
    "COT": "1/TAN(a)",
    "FACT": "GAMMA(INT(a)+1)",
    "COMBIN": "INT(EXP(GAMMALN(INT(a)+1)-GAMMALN(INT(b)+1)-GAMMALN(INT(a)-INT(b)+1))+0.5)",
    "STANDARDIZE": "(a-b)/C",
    "NORMSDIST": "NORMSDIST(a)",
    "LOGNORMDIST": "LOGNORMDIST(a,b,c)",
    "EXPON.DIST": "IF(c,1-EXP(-a*B),B*EXP(-a*B))",
}
_POISSON = "EXP(a*LN(b)-b-GAMMALN(a+1))"
_BINOMIAL = "EXP(GAMMALN(b+1)-GAMMALN(a+1)-GAMMALN(b-a+1))*(MAX(c,0)^a*MAX(1-c,0)^(b-a))"


def _counted(text: str, sheet: Interpreter, count: Scalar, *args: Scalar) -> int:
    """A probability of so many events, or by its last argument of at most so many."""
    whole = sheet.apply("INT", count)
    if not sheet.constant(args[-1], "a switch"):
        return sheet.formula(template(text), whole, *args[:-1])
    counts = range(int(sheet.constant(whole, "a count")) + 1)
    sheet.count_reads(len(counts))
    numbers = (sheet.graph.number(float(each)) for each in counts)
    return _total(sheet, [sheet.formula(template(text), each, *args[:-1]) for each in numbers])


# Logic


def _if(sheet: Interpreter, is_array: bool, test: Expression, *branches: Expression) -> Value:
    def branch(at: int) -> Value:
        return caught(sheet.operand, branches[at], is_array) if at < len(branches) else False

    def chosen(value: Scalar, then: Scalar, otherwise: Scalar) -> Scalar:
        truth = sheet.truth(value)
        if isinstance(truth, bool):
            return then if truth else otherwise
        return sheet.choose(truth, then, otherwise)

    value = sheet.operand(test, is_array)
    if type(value) is list or not isinstance(truth := sheet.truth(value), bool):
        return elementwise(chosen, (value, branch(0), branch(1)))
    at = 0 if truth else 1
    return sheet.evaluate(branches[at], is_array) if at < len(branches) else False


def _ifs(sheet: Interpreter, is_array: bool, *args: Expression) -> Value:
    rest = Expression("call", "IFS" if args[2:] else "NA", args[2:])
    return _if(sheet, is_array, *args[:2], rest)


def _if_error(sheet: Interpreter, value: Scalar, otherwise: Scalar) -> Scalar:
    if sheet.is_live(value):
        return sheet.choose(sheet.apply("defined", value), value, otherwise)
    return otherwise if isinstance(value, Fault) else value


def _is_error(sheet: Interpreter, value: Scalar) -> Scalar:
    if sheet.is_live(value):
        return sheet.compare("=", sheet.apply("defined", value), None)
    return isinstance(value, Fault)


def _is_number(sheet: Interpreter, value: Scalar) -> Scalar:
    return sheet.apply("defined", value) if sheet.is_live(value) else type(value) is int


def _is_missing(_: Interpreter, value: Scalar) -> bool:
    return isinstance(value, Fault) and value.code == NOT_AVAILABLE


def _not(sheet: Interpreter, value: Scalar) -> Scalar:
    truth = sheet.truth(value)
    return not truth if isinstance(truth, bool) else sheet.compare("=", truth, None)


def _logic(op: str, sheet: Interpreter, *args: Value) -> Scalar:
    """AND is the least of its truths, and OR the greatest."""
    values = (each for arg in args for each in sheet.flat(arg))
    truths = [sheet.truth(each) for each in values if not isinstance(each, str | None)]
    if not truths:
        raise Fault(VALUE)
    deciding = op == "MAX"
    if any(each is deciding for each in truths):
        return deciding
    live = [sheet.apply("<>", each, None) for each in truths if type(each) is int]
    return sheet.apply("<>", sheet.graph.combined(op, live), None) if live else not deciding


def _let(sheet: Interpreter, is_array: bool, *args: Expression) -> Value:
    outer = sheet.local_names
    try:
        for name, tree in zip(args[:-1:2], args[1::2], strict=False):
            if name.kind != "name":
                raise Fault(VALUE)
            value = caught(sheet.evaluate, tree, True)
            sheet.local_names = {**sheet.local_names, name.value[1]: value}
        return sheet.evaluate(args[-1], is_array)
    finally:
        sheet.local_names = outer


# Aggregates


def _numbers(sheet: Interpreter, args: Sequence[Value]) -> list[int]:
    """Text and truth values count only where they are typed as arguments."""
    found = []
    for arg in args:
        is_typed = type(arg) not in (Range, list)
        values = sheet.flat(arg)
        found += [sheet.number(v) for v in values if is_typed or type(v) in (int, Fault)]
    return found


def _pairs(sheet: Interpreter, first: Value, second: Value) -> tuple[list[int], list[int]]:
    pairs = zip(*_alike(sheet, [first, second], NOT_AVAILABLE), strict=True)
    kept = [pair for pair in pairs if all(type(each) in (int, Fault) for each in pair)]
    return [sheet.number(a) for a, _ in kept], [sheet.number(b) for _, b in kept]


def _alike(sheet: Interpreter, args: Sequence[Value], code: str) -> list[list[Scalar]]:
    """Whole columns on different sheets were cut to different lengths, and are filled out again."""
    flats = [sheet.flat(arg) for arg in args]
    shapes = {arg.shape if type(arg) is Range else None for arg in args}
    longest = max(map(len, flats))
    if (len(shapes) > 1 or None in shapes) and min(map(len, flats)) < longest:
        raise Fault(code)
    return [flat + [None] * (longest - len(flat)) for flat in flats]


def _total(sheet: Interpreter, nodes: Sequence[int], op: str = "+") -> int:
    return sheet.checked(sheet.graph.combined(op, nodes or [sheet.graph.number(0.0)]))


def _sum(sheet: Interpreter, *args: Value) -> int:
    if len(args) == 1 and type(args[0]) is Range:
        shorter, last = args[0].parted()
        if (before := sheet.memory.get(("SUM", shorter))) is not None:
            return _total(sheet, [before, *_numbers(sheet, [last])])
    return _total(sheet, _numbers(sheet, args))


def _combined(op: str, sheet: Interpreter, *args: Value) -> int:
    return _total(sheet, _numbers(sheet, args), op)


def _each(sheet: Interpreter, text: str, *lists: Sequence[int]) -> list[int]:
    tree = template(text)
    return [sheet.formula(tree, *args) for args in zip(*lists, strict=True)]


def _over(sheet: Interpreter, total: int, count: int) -> int:
    if count < 1:
        raise Fault(DIVISION)
    return sheet.apply("/", total, sheet.graph.number(float(count)))


def _mean(sheet: Interpreter, nodes: Sequence[int]) -> int:
    return _over(sheet, _total(sheet, nodes), len(nodes))


def _products(sheet: Interpreter, first: Sequence[int], second: Sequence[int]) -> int:
    """The sum of the products of the deviations from the means."""
    a, b = (_each(sheet, "a-b", each, [_mean(sheet, each)] * len(each)) for each in (first, second))
    return _total(sheet, _each(sheet, "a*b", a, b))


def _of_spread(text: str, sheet: Interpreter, *args: Value) -> int:
    """The formula's a is the sum of squares about the mean, and b the count."""
    nodes = _numbers(sheet, args)
    count = sheet.graph.number(float(len(nodes)))
    return sheet.formula(template(text), _products(sheet, nodes, nodes), count)


def _of_regression(text: str, sheet: Interpreter, first: Value, second: Value) -> int:
    """The formula's a, b and c are the sums Sxy, Sxx and Syy, and d is the count."""
    y, x = _pairs(sheet, first, second)
    sums = _products(sheet, x, y), _products(sheet, x, x), _products(sheet, y, y)
    return sheet.formula(template(text), *sums, sheet.graph.number(float(len(x))))


def _intercept(sheet: Interpreter, first: Value, second: Value) -> int:
    y, x = _pairs(sheet, first, second)
    slope = _of_regression("a/b", sheet, first, second)
    return sheet.formula(template("a-b*c"), _mean(sheet, y), slope, _mean(sheet, x))


def _sum_of_pairs(text: str, sheet: Interpreter, first: Value, second: Value) -> int:
    return _total(sheet, _each(sheet, text, *_pairs(sheet, first, second)))


def _sum_product(sheet: Interpreter, *args: Value) -> int:
    rows = zip(*_alike(sheet, args, VALUE), strict=True)
    # A blank is kept as a factor of 0, so that rows with gaps have the same shape as the others.
    kept = (row for row in rows if any(type(each) in (int, Fault) for each in row))
    factors = ([sheet.number(v if type(v) in (int, Fault) else None) for v in row] for row in kept)
    return _total(sheet, [sheet.graph.combined("*", each) for each in factors])


def _count(wanted: Callable[[Scalar], bool], sheet: Interpreter, *args: Value) -> int:
    return sheet.graph.number(float(sum(wanted(v) for arg in args for v in sheet.flat(arg))))


def _median(sheet: Interpreter, *args: Value) -> int:
    nodes = _numbers(sheet, args)
    if len(nodes) == 3:  # the usual way to keep a number between two limits
        return sheet.formula(template("MAX(MIN(a,b),MIN(MAX(a,b),c))"), *nodes)
    nodes.sort(key=lambda node: sheet.constant(node, "one of many in a MEDIAN"))
    return _mean(sheet, nodes[(len(nodes) - 1) // 2 : len(nodes) // 2 + 1])


def _present_value(sheet: Interpreter, rate: Scalar, *args: Value) -> int:
    flows = _numbers(sheet, args)
    periods = [sheet.graph.number(float(at + 1)) for at in range(len(flows))]
    rates = [sheet.number(rate)] * len(flows)
    return _total(sheet, _each(sheet, "a/(1+b)^c", flows, rates, periods))


def _meets(sheet: Interpreter, value: Scalar, criterion: Scalar) -> int | bool:
    """A criterion is a value, or text such as ">0" or "ab*"."""
    op = "="
    if isinstance(criterion, str):
        given, text = re.findall(r"(?s)(<>|<=|>=|[<>=]|)(.*)", criterion)[0]
        op, number = given or op, in_text(text)
        criterion = text if number is None else sheet.graph.number(number)
    if isinstance(criterion, str) and op in ("=", "<>") and isinstance(value, str | None):
        wildcards = criterion.casefold().replace("[", "[[]")
        is_match = not criterion if value is None else fnmatchcase(value.casefold(), wildcards)
        return is_match == (op == "=")
    return sheet.compare(op, value, criterion) if type(value) is type(criterion) else op == "<>"


def _selected(sheet: Interpreter, values: Value, *tests: Value) -> tuple[int, int]:
    """The sum and the count of the numbers that pass. `tests` are ranges and criteria by turns."""
    criteria = [sheet.dereferenced(each, False) for each in tests[1::2]]
    terms, counts, one = [], [], sheet.graph.number(1.0)
    tested = _alike(sheet, [*tests[::2], *([] if values is None else [values])], VALUE)
    for row in zip(*tested, strict=True):
        passed = _logic("MIN", sheet, *map(partial(_meets, sheet), row, criteria))
        value = one if values is None else row[-1]
        if passed is not False and type(value) in (int, Fault):
            node = sheet.number(value)
            terms.append(node if passed is True else sheet.choose(sheet.number(passed), node, None))
            counts.append(sheet.number(passed))
    return _total(sheet, terms), _total(sheet, counts)


def _where(text: str, sheet: Interpreter, values: Value, *tests: Value) -> int:
    """The formula's a is the sum, and b the count."""
    return sheet.formula(template(text), *_selected(sheet, values, *tests))


def _where_one(
    text: str, sheet: Interpreter, tested: Value, test: Value, values: Value = None
) -> int:
    return _where(text, sheet, tested if values is None else values, tested, test)


def _transposed(sheet: Interpreter, value: Value) -> Array:
    return [list(column) for column in zip(*sheet.array(value), strict=True)]


def _matrix_product(sheet: Interpreter, first: Value, second: Value) -> Array:
    rows, columns = sheet.array(first), _transposed(sheet, second)
    values = (each for line in (*rows, *columns) for each in line)
    if len(rows[0]) != len(columns[0]) or any(type(each) not in (int, Fault) for each in values):
        raise Fault(VALUE)
    return [[_sum_product(sheet, [row], [column]) for column in columns] for row in rows]


_SPREADS = {"DEVSQ": "a", "VAR.S": "a/(b-1)", "VAR.P": "a/b"}
_SPREADS |= {"STDEV.S": "SQRT(a/(b-1))", "STDEV.P": "SQRT(a/b)"}
_REGRESSIONS = {"RSQ": "a^2/(b*c)", "CORREL": "a/SQRT(b*c)", "SLOPE": "a/b"}
_REGRESSIONS |= {"STEYX": "SQRT((c-a^2/b)/(d-2))", "COVARIANCE.P": "a/d", "COVARIANCE.S": "a/(d-1)"}
_PAIRED = {"SUMXMY2": "(a-b)^2", "SUMX2MY2": "a^2-b^2", "SUMX2PY2": "a^2+b^2"}

_FUNCTIONS: Mapping[str, _Function] = {
    "POISSON.DIST": _Function(partial(_counted, _POISSON), "v", 3, 3),
    "BINOM.DIST": _Function(partial(_counted, _BINOMIAL), "v", 4, 4),
    "IF": _Function(_if, "e", 2, 3),
    "IFS": _Function(_ifs, "e", 2),
    "CHOOSE": _Function(_lookups.choose, "e", 2),
    "LET": _Function(_let, "e", 3),
    "IFERROR": _Function(_if_error, "v", 2, 2),
    "IFNA": _Function(lambda sheet, a, b: b if _is_missing(sheet, a) else a, "v", 2, 2),
    "ISERROR": _Function(_is_error, most=1),
    "ISNA": _Function(_is_missing, most=1),
    "ISNUMBER": _Function(_is_number, most=1),
    "ISBLANK": _Function(lambda _, value: value is None, most=1),
    "ISTEXT": _Function(lambda _, value: isinstance(value, str), most=1),
    "N": _Function(lambda sheet, v: sheet.number(None if isinstance(v, str) else v), most=1),
    "VALUE": _Function(lambda sheet, value: sheet.number(value), most=1),
    "NA": _Function(lambda _: Fault(NOT_AVAILABLE), "v", 0, 0),
    "TRUE": _Function(lambda _: True, "v", 0, 0),
    "FALSE": _Function(lambda _: False, "v", 0, 0),
    "NOT": _Function(_not, most=1),
    "AND": _Function(partial(_logic, "MIN"), "r"),
    "OR": _Function(partial(_logic, "MAX"), "r"),
    "SUM": _Function(_sum, "r"),
    "PRODUCT": _Function(partial(_combined, "*"), "r"),
    "MIN": _Function(partial(_combined, "MIN"), "r"),
    "MAX": _Function(partial(_combined, "MAX"), "r"),
    "SUMSQ": _Function(lambda s, *args: _total(s, _each(s, "a^2", _numbers(s, args))), "r"),
    "AVERAGE": _Function(lambda sheet, *args: _mean(sheet, _numbers(sheet, args)), "r"),
    "MEDIAN": _Function(_median, "r"),
    "COUNT": _Function(partial(_count, lambda value: type(value) is int), "r"),
    "COUNTA": _Function(partial(_count, lambda value: value is not None), "r"),
    "NPV": _Function(_present_value, "vr", 2),
    **{name: _Function(partial(_of_spread, text), "r") for name, text in _SPREADS.items()},
    **{n: _Function(partial(_of_regression, text), "a", 2, 2) for n, text in _REGRESSIONS.items()},
    **{n: _Function(partial(_sum_of_pairs, text), "a", 2, 2) for n, text in _PAIRED.items()},
    "INTERCEPT": _Function(_intercept, "a", 2, 2),
    "SUMPRODUCT": _Function(_sum_product, "a"),
    "MMULT": _Function(_matrix_product, "a", 2, 2),
    "TRANSPOSE": _Function(_transposed, "a", 1, 1),
    "SUMIF": _Function(partial(_where_one, "a"), "rvr", 2, 3),
    "AVERAGEIF": _Function(partial(_where_one, "a/b"), "rvr", 2, 3),
    "SUMIFS": _Function(partial(_where, "a"), "r", 3),
    "AVERAGEIFS": _Function(partial(_where, "a/b"), "r", 3),
    "COUNTIF": _Function(lambda sheet, *tests: _where("b", sheet, None, *tests), "rv", 2, 2),
    "COUNTIFS": _Function(lambda sheet, *tests: _where("b", sheet, None, *tests), "r", 2),
    "INDEX": _Function(_lookups.index, "av", 2, 3),
    "MATCH": _Function(_lookups.match, "vav", 2, 3),
    "VLOOKUP": _Function(partial(_lookups.look_up, True), "vav", 3, 4),
    "HLOOKUP": _Function(partial(_lookups.look_up, False), "vav", 3, 4),
    "LOOKUP": _Function(partial(_lookups.look_up_beside, True), "va", 3, 3),
    "XLOOKUP": _Function(partial(_lookups.look_up_beside, False), "va", 3, 3),
    "OFFSET": _Function(_lookups.offset, "rv", 3, 5),
    "INDIRECT": _Function(_lookups.indirect, "e", 1, 1),
    "ROW": _Function(partial(_lookups.own_place, True), "e", 0, 1),
    "COLUMN": _Function(partial(_lookups.own_place, False), "e", 0, 1),
    "ROWS": _Function(partial(_lookups.size, 0), "a", 1, 1),
    "COLUMNS": _Function(partial(_lookups.size, 1), "a", 1, 1),
}
